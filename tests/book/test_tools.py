"""The Markdown conversion and the PDF's checks."""

import subprocess
import sys

from book import pdf
from book._ext.dress import dress


def dressed(*sources):
    cells = [{"cell_type": "markdown", "source": source, "metadata": {}} for source in sources]
    return [cell["source"] for cell in dress({"cells": cells}, "book/a_page")["cells"]]


def test_a_tagged_equation_is_linked_from_prose_only():
    equation, prose = dressed("$$\nx = 1 \\tag{Q1}\n$$", "By (Q1), not (Q2), `f(Q1)` or $g(Q1)$.")
    assert "(a-page-q1)=" in equation
    assert prose == "By {ref}`(Q1) <a-page-q1>`, not (Q2), `f(Q1)` or $g(Q1)$."


def test_a_solution_is_folded_and_a_citation_is_cited():
    box, prose = dressed("**Solution.** It is 2.", "See [Song](../references.bib#popov).")
    assert ":class: solution dropdown" in box and "It is 2." in box
    assert prose == "See Song {cite}`popov`."


def test_the_pdf_names_what_is_missing(tmp_path):
    command = [sys.executable, pdf.__file__]
    result = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert result.returncode == 1
    assert "xelatex" in result.stderr and "texlive-xetex" in result.stderr


def test_the_pdf_check_finds_overruns_and_lost_characters():
    wide = r"Overfull \hbox (31.2pt too wide) detected at line 9"
    slight = r"Overfull \hbox (0.4pt too wide) in paragraph at lines 3--4"
    lost = "Missing character: There is no ξ in font cmr10!"
    assert pdf.faults("\n".join([slight, wide, lost])) == [wide, lost]
