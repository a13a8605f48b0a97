"""Adapt the assembled book to print, where nothing can be folded."""

from __future__ import annotations

from docutils import nodes
from sphinx.application import Sphinx


def adapt(app: Sphinx, tree: nodes.document, docname: str) -> None:
    """Leave out plotting code and checks, and make the opening page one unnumbered chapter."""
    if app.builder.format != "latex":
        return
    for cell in list(tree.findall(nodes.container)):
        folded = "cell_input" in cell["classes"] and "tag_folded" in cell.parent["classes"]
        if folded or "tag_check" in cell["classes"]:
            cell.parent.remove(cell)
    opening = next(tree.findall(nodes.section))
    heading = r"\chapter*{Overview}\markboth{Overview}{Overview}"
    opening.insert(1, nodes.raw("", heading, format="latex"))
    for section in [child for child in opening.children if isinstance(child, nodes.section)]:
        title, *body = section.children
        section.replace_self([nodes.rubric("", "", *title.children), *body])
