"""Installed outside the checkout, from a wheel or a git URL, the package runs the how-to."""

import json
import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# An editable install could supply, unnoticed, a module that the installed copy lacks.
ORIGINS = """
import os, sys
for name, module in list(sys.modules.items()):
    if name.partition(".")[0] == "robfilt":
        assert module.__file__.startswith(os.environ["PYTHONPATH"]), module.__file__
"""


def run(*command, cwd, **variables):
    # Under a git hook, GIT_DIR and its like would point git at the real repository.
    environment = {name: value for name, value in os.environ.items() if name[:4] != "GIT_"}
    environment |= {"PYTHONUTF8": "1", **variables}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8", timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(action, *arguments, cwd):
    """Run pip for robfilt alone, with no network if a recent setuptools is at hand."""
    found = [int(each.version.split(".")[0]) for each in metadata.distributions(name="setuptools")]
    offline = ["--no-build-isolation", "--no-index"] if found and found[0] >= 77 else []
    options = ["--no-deps", "--no-cache-dir", "--disable-pip-version-check", *offline]
    run(sys.executable, "-m", "pip", action, *options, *arguments, cwd=cwd)


def package_files(folder):
    files = (path for path in (folder / "robfilt").rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in files if "__pycache__" not in path.parts}


def how_to():
    """Return the chapter's open cells as a script, and what the chapter shows that they print."""
    notebook = json.loads((ROOT / "book/course/own_plant.ipynb").read_text(encoding="utf-8"))
    code = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    cells = [cell for cell in code if not cell["metadata"].get("tags")]
    printed = "".join("".join(output["text"]) for cell in cells for output in cell["outputs"])
    return "\n".join("".join(cell["source"]) for cell in cells), printed


@pytest.fixture
def source(tmp_path):
    """A copy to build from, since a build leaves litter beside its source."""
    copy = tmp_path / "source"
    shutil.copytree(
        ROOT / "robfilt", copy / "robfilt", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def wheel(source):
    pip("wheel", "--wheel-dir", "dist", ".", cwd=source)
    (built,) = (source / "dist").glob("robfilt-*-py3-none-any.whl")
    return str(built)


def git_url(source):
    if shutil.which("git") is None:
        pytest.skip("git is not installed")
    settings = {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
    author = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
    for command in (("init",), ("add", "."), (*author, "commit", "-m", "Copy the package")):
        run("git", *command, cwd=source, **settings)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("route", [wheel, git_url])
def test_the_installed_package_runs_the_how_to(route, source, tmp_path):
    target = tmp_path / "installed"
    pip("install", "--no-compile", "--target", str(target), route(source), cwd=tmp_path)
    assert package_files(target) == package_files(source)

    script, printed = how_to()
    assert "rf.polytopic.design" in script
    (tmp_path / "how_to.py").write_text(script + ORIGINS, encoding="utf-8")
    assert run(sys.executable, "how_to.py", cwd=tmp_path, PYTHONPATH=str(target)) == printed
