"""The book's Sphinx extension: static sliders, notebooks dressed as MyST, no kernel scripts."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from dress import dress
from on_paper import adapt
from sphinx.application import Sphinx


def _dress_notebook(app: Sphinx, docname: str, source: list[str]) -> None:
    if Path(app.env.doc2path(docname)).suffix == ".ipynb":
        source[0] = json.dumps(dress(json.loads(source[0]), docname))


def _drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    """Remove sphinx-thebe's scripts, which are emitted twice and need the network."""

    def wanted(script: Any) -> bool:
        return "thebe" not in f"{script.filename} {script.attributes.get('body', '')}".lower()

    context["script_files"][:] = filter(wanted, context["script_files"])


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the extension. The notebooks' kernels inherit the environment set here."""
    os.environ.update(ROBFILT_STATIC="1", ROBFILT_PROGRESS="0")
    app.connect("source-read", _dress_notebook)
    app.connect("doctree-resolved", adapt)
    app.connect("html-page-context", _drop_thebe, priority=900)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
