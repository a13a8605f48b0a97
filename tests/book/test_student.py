"""The students' notebooks, run in a live kernel. nbval shows that the solutions pass."""

import json

import nbformat
import pytest

from book.notebooks import write_student_copy
from tests.book.pages import CHAPTERS, read, run_live, tagged


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("handout") / "student"
    write_student_copy(folder)
    return folder


@pytest.fixture(scope="module", params=CHAPTERS)
def page(request):
    return request.param


@pytest.fixture(scope="module")
def handed_out(folder, page):
    """The notebook after "Run All", which raises if any cell but a check fails."""
    path = folder / f"{page.removeprefix('book/')}.ipynb"
    return run_live(nbformat.read(path, as_version=4), path.parent)


def test_no_solution_is_handed_out(page, handed_out):
    solutions = {cell.source for cell in tagged(read(page), "solution")}
    assert solutions and solutions.isdisjoint(cell.source for cell in handed_out.cells)


def test_each_check_fails_on_the_blank_and_says_why(handed_out):
    checks = tagged(handed_out, "check")
    assert checks
    for cell in checks:
        errors = [output for output in cell.outputs if output.output_type == "error"]
        assert [error.ename for error in errors] == ["AssertionError"], cell.source
        assert len(errors[0].evalue.split()) >= 4, cell.source


def test_each_live_slider_redraws(handed_out):
    moves = json.loads(handed_out.cells[-1].outputs[-1].text)
    assert moves and all(changed for _, changed, _ in moves), moves


def test_a_folder_that_may_hold_answers_is_left_alone(folder):
    with pytest.raises(FileExistsError, match="exists already"):
        write_student_copy(folder)
