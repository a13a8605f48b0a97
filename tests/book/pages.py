"""Where the book's pages are, and how to run one of its notebooks."""

from pathlib import Path

import nbformat
import yaml
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[2]
HTML = ROOT / "_build" / "html"

_toc = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))
PAGES = [_toc["root"], *(each["file"] for part in _toc["parts"] for each in part["chapters"])]
NOTEBOOKS = [page for page in PAGES if (ROOT / f"{page}.ipynb").exists()]
PAPERS = [page for page in PAGES if "/papers/" in page]
CHAPTERS = [page for page in NOTEBOOKS if "/reference/" not in page and page != _toc["root"]]

# Run at the end of a notebook, this prints how long each live slider took, and if it redrew.
MOVE_SLIDERS = """
def _move_sliders():
    import gc, json, time, ipywidgets
    moves = []
    for box in [each for each in gc.get_objects() if type(each) is ipywidgets.VBox]:
        *controls, picture, caption = box.children
        for control in controls:
            before, first, start = bytes(picture.value), control.index, time.perf_counter()
            control.index = first - 1 if first else 1
            changed = bytes(picture.value) not in (before, b"")
            moves.append([control.description, changed, time.perf_counter() - start])
            control.index = first
    print(json.dumps(moves))
_move_sliders()
"""


def read(page):
    return nbformat.read(ROOT / f"{page}.ipynb", as_version=4)


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def run_live(notebook, folder):
    """Run a notebook in a live kernel, with one more cell that moves its sliders."""
    notebook.cells.append(nbformat.v4.new_code_cell(MOVE_SLIDERS, id="move-sliders"))
    resources = {"metadata": {"path": str(folder)}}
    return NotebookClient(notebook, timeout=900, resources=resources).execute()
