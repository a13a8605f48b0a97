"""The package as a whole: the direction of its imports, and the README's example."""

import ast
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAPERS = dict.fromkeys(["quadratic", "lpv", "popov", "overlapping", "spatial"], 3)
LAYERS = {"core": 0, "lmi": 1, "baselines": 2, **PAPERS, "examples": 4, "display": 4}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (f"{prefix}{alias.name}".split(".") for alias in node.names)


def test_imports_point_one_way():
    edges = {
        (path.parent.name, name[1])
        for path in ROOT.glob("robfilt/*/*.py")
        for name in imports(path)
        if name[0] == "robfilt" and name[1] != path.parent.name
    }
    assert edges and [edge for edge in edges if LAYERS[edge[0]] <= LAYERS[edge[1]]] == []


def test_importing_the_package_loads_nothing_optional():
    code = "import sys, robfilt; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "robfilt.quadratic" in loaded
    assert {"matplotlib", "ipywidgets", "IPython", "control", "slycot", "dask"}.isdisjoint(loaded)


def test_the_readme_example_prints_what_it_says(capsys):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    exec(code, {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert promised and capsys.readouterr().out.splitlines() == promised
