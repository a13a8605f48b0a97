from functools import cache

import pytest

import robfilt as rf
from robfilt.examples import lpv as example


@pytest.fixture(scope="session")
def designed():
    """Return the design for the book's plant with delays 1..most, computed once."""
    return cache(lambda method, most: rf.lpv.design(example.plant(), (1, most), method))
