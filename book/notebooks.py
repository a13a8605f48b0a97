"""Keep the notebooks: edit them as text, refresh their outputs, preview one, or hand them out."""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient

BOOK = Path(__file__).resolve().parent
ROOT = BOOK.parent
_KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
_HIDDEN_IN_LAB = {"prose", "folded", "solution"}
_TAUGHT = {"foundations", "papers", "course"}


def all_notebooks() -> list[Path]:
    """Return the book's notebooks."""
    return sorted(path for path in BOOK.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def refresh(path: Path, source: Path | None = None) -> None:
    """Run a notebook, or its text form `source`, and store it with text outputs only."""
    notebook = jupytext.read(source or path)
    notebook.metadata = {"kernelspec": _KERNEL}
    os.environ["ROBFILT_PROGRESS"] = "0"
    os.environ.pop("ROBFILT_STATIC", None)
    resources = {"metadata": {"path": str(path.parent)}}
    NotebookClient(notebook, timeout=900, coalesce_streams=True, resources=resources).execute()
    notebook.metadata = {"kernelspec": _KERNEL, "language_info": {"name": "python"}}
    for index, cell in enumerate(notebook.cells):
        tags = cell.metadata.get("tags", [])
        cell.id, cell.metadata = f"cell-{index}", {"tags": tags} if tags else {}
        if _HIDDEN_IN_LAB.intersection(tags):
            cell.metadata["jupyter"] = {"source_hidden": True}
        for output in cell.get("outputs", []):
            if "data" in output:
                output.data = {k: v for k, v in output.data.items() if k.startswith("text/")}
                output.metadata = {}
    nbformat.write(nbformat.from_dict(notebook), path)


def without_solutions(path: Path) -> nbformat.NotebookNode:
    """Return a notebook as students get it."""
    notebook = nbformat.read(path, as_version=4)
    notebook.cells = [c for c in notebook.cells if "solution" not in c.metadata.get("tags", [])]
    for cell in notebook.cells:
        if "check" in cell.metadata.get("tags", []):
            cell.metadata.tags.append("raises-exception")  # so that "Run All" goes on past it
            cell.metadata["jupyter"] = {"source_hidden": True}
            cell.outputs, cell.execution_count = [], None
    return notebook


def write_student_copy(folder: Path) -> None:
    """Write the chapters without solutions into a new `folder`."""
    if folder.exists():  # it may hold a student's answers
        raise FileExistsError(f"{folder} exists already: move it away, or name another folder")
    for path in all_notebooks():
        if path.parent.name in _TAUGHT:
            target = folder / path.relative_to(BOOK)
            target.parent.mkdir(parents=True, exist_ok=True)
            nbformat.write(without_solutions(path), target)
    shutil.copy(BOOK / "references.bib", folder)


def preview(path: Path) -> Path:
    """Build one page alone, and return its HTML file. Links to other pages are left dead."""
    page = path.resolve().relative_to(ROOT).with_suffix("")
    folder = ROOT / "_build" / "preview" / page.name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    toc = folder / "_toc.yml"
    chapters = "chapters:\n- file: book/reference/bibliography\n"
    toc.write_text(f"format: jb-book\nroot: {page.as_posix()}\n{chapters}", encoding="utf-8")
    command = ["build", str(ROOT), "--toc", str(toc), "--path-output", str(folder), "-q"]
    subprocess.run([Path(sys.executable).with_name("jupyter-book"), *command], check=True)
    return folder / "_build" / "html" / page.with_suffix(".html")


def main() -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    command = commands.add_parser("refresh", help="run notebooks and store their text outputs")
    command.add_argument("notebooks", nargs="*", type=Path, help="all of them, by default")
    for name, about in (("text", "write a notebook as a script"), ("store", "run and store one")):
        command = commands.add_parser(name, help=about)
        command.add_argument("notebook", type=Path)
        command.add_argument("script", type=Path, help="a .py file in jupytext's percent format")
    commands.add_parser("preview", help="build one page").add_argument("notebook", type=Path)
    command = commands.add_parser("student", help="write the notebooks without solutions")
    command.add_argument("folder", nargs="?", type=Path, default=ROOT / "_build" / "student")
    arguments = parser.parse_args()
    if arguments.command == "refresh":
        for path in arguments.notebooks or all_notebooks():
            refresh(path)
    elif arguments.command == "text":
        notebook = jupytext.read(arguments.notebook)
        notebook.metadata["jupytext"] = {"cell_metadata_filter": "tags,-all"}
        jupytext.write(notebook, arguments.script, fmt="py:percent")
    elif arguments.command == "store":
        refresh(arguments.notebook, arguments.script)
    elif arguments.command == "student":
        try:
            write_student_copy(arguments.folder)
        except FileExistsError as error:
            sys.exit(str(error))
        print(f"The students' notebooks are in {arguments.folder}")
    else:
        print(preview(arguments.notebook))


if __name__ == "__main__":
    main()
