"""What every test needs, those in docstrings and notebooks too."""

import os

# Imported here, or pytest's importlib mode could run a module twice and split its classes.
import robfilt  # noqa: F401

os.environ["ROBFILT_PROGRESS"] = "0"
