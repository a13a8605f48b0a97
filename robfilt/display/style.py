"""One look for every figure, legible without colour."""

from __future__ import annotations

import io
from typing import Any

import matplotlib as mpl
from IPython.display import display
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

#: The Okabe-Ito colours, which stay distinct under colour blindness.
COLOURS = {
    "blue": "#0072B2",
    "red": "#D55E00",
    "green": "#009E73",
    "purple": "#CC79A7",
    "orange": "#E69F00",
    "sky": "#56B4E9",
    "grey": "#6B6B6B",
    "black": "#000000",
}

#: Line styles by role, for ``ax.plot(x, y, **LINES["ours"])``. No two differ by colour alone.
LINES: dict[str, dict[str, Any]] = {
    "ours": {"color": COLOURS["blue"], "linestyle": "-"},
    "paper": {"color": COLOURS["red"], "linestyle": "--"},
    "baseline": {"color": COLOURS["green"], "linestyle": "-."},
    "other": {"color": COLOURS["purple"], "linestyle": (0, (5, 1, 1, 1, 1, 1))},
    "truth": {"color": COLOURS["black"], "linestyle": "-", "linewidth": 1.0},
    "limit": {"color": COLOURS["grey"], "linestyle": ":"},
}

WIDTH = 7.2
DPI = 110


def use_style() -> None:
    """Apply the book's style to all later matplotlib figures."""
    roles = [LINES[role] for role in ("ours", "paper", "baseline", "other", "limit")]
    cycle = cycler(
        color=[role["color"] for role in roles], linestyle=[role["linestyle"] for role in roles]
    )
    mpl.rcParams.update(
        {
            "axes.grid": True,
            "axes.prop_cycle": cycle,
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": 10,
            "font.size": 10,
            "grid.color": "#E8E8E8",
            "image.cmap": "viridis",
            "legend.fontsize": 9,
            "legend.frameon": False,
            "lines.linewidth": 1.7,
        }
    )


def figure(rows: int = 1, columns: int = 1, *, height: float = 3.0, **options: Any) -> Any:
    """Return a figure as wide as the page, and its axes.

    Parameters
    ----------
    rows, columns : int, optional
        The grid of axes.
    height : float, optional
        In inches.
    **options
        For ``Figure.subplots``.

    Returns
    -------
    figure : matplotlib.figure.Figure
        Unknown to pyplot, so nothing appears until `show` is called.
    axes : Axes or array of Axes
    """
    canvas = Figure(figsize=(WIDTH, height), dpi=DPI, layout="constrained")
    return canvas, canvas.subplots(rows, columns, **options)


def png(canvas: Figure) -> bytes:
    """Return a figure as a PNG file's bytes."""
    buffer = io.BytesIO()
    canvas.savefig(buffer, format="png", dpi=1.5 * DPI)
    return buffer.getvalue()


def show(canvas: Figure, description: str) -> None:
    """Display a figure in a notebook.

    Parameters
    ----------
    canvas : matplotlib.figure.Figure
    description : str
        What it shows, for a reader who cannot see it. The book makes this the alt text.
    """
    display({"image/png": png(canvas), "text/plain": f"Figure: {description}"}, raw=True)
