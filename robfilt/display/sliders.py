"""One slider definition for a live kernel, the static page and the PDF."""

from __future__ import annotations

import base64
import io
import itertools
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from importlib import resources
from typing import Any

import ipywidgets
import numpy as np
from IPython.display import display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from robfilt.core.errors import InfeasibleError, ModelError, SolverError
from robfilt.display.style import COLOURS, png

_MOST_FRAMES = 200


@dataclass(frozen=True)
class Slider:
    """One control of a `Sliders`.

    Attributes
    ----------
    label : str
        Plain text, such as "ξ".
    values : sequence
        Its stops: numbers or words.
    start : optional
        The stop at which it starts. The first, by default.
    """

    label: str
    values: Sequence[Any]
    start: Any = None

    def __post_init__(self) -> None:
        if len(self.values) < 2:
            raise ModelError(f"slider {self.label!r} needs at least two values")
        if self.start is not None and _word(self.start) not in self.words:
            raise ModelError(f"slider {self.label!r} cannot start at {self.start!r}: not a value")

    @property
    def words(self) -> list[str]:
        """Its stops as they are shown."""
        return [_word(value) for value in self.values]

    @property
    def index(self) -> int:
        """The position of `start`."""
        return 0 if self.start is None else self.words.index(_word(self.start))


class Sliders:
    """A figure that is redrawn as sliders move. Make it a cell's last value to show it.

    In a live kernel it is ipywidgets, and each new setting is computed. Where the environment
    has ``ROBFILT_STATIC=1``, as in the book's build, every setting is drawn beforehand, and the
    page needs no kernel and no network.

    Parameters
    ----------
    axes : callable
        Returns a new figure and its axes, as `figure` does, with the limits, the labels and all
        else that no slider changes. It is called once. The limits stay as it leaves them.
    draw : callable
        ``draw(axes, **setting)`` adds what depends on the sliders, and returns a line of plain
        text to go under the picture. If it raises `InfeasibleError` or `SolverError`, the
        picture says so.
    description : str
        What the figure shows, for a reader who cannot see it.
    **sliders : Slider
        One for each keyword of `draw`.

    Examples
    --------
    >>> from robfilt.display import Slider, Sliders, figure
    >>> def axes():
    ...     canvas, ax = figure()
    ...     ax.set(xlim=(0, 1), ylim=(0, 2))
    ...     return canvas, ax
    >>> def draw(ax, slope):
    ...     ax.plot([0, 1], [0, slope])
    ...     return f"The line ends at {slope}."
    >>> line = Sliders(axes, draw, "A line through the origin.", slope=Slider("slope", [1, 2]))
    >>> line.frame(slope=2)[1]
    'The line ends at 2.'
    """

    def __init__(
        self,
        axes: Callable[[], tuple[Figure, Any]],
        draw: Callable[..., str | None],
        description: str,
        **sliders: Slider,
    ) -> None:
        if not sliders:
            raise ModelError("Sliders needs at least one Slider, given by keyword")
        self.draw, self.description, self.sliders = draw, description, sliders
        self._figure, self._axes = axes()
        self._canvas = FigureCanvasAgg(self._figure)
        self._canvas.draw()
        # From here on nothing may move the axes or their limits.
        self._figure.set_layout_engine("none")
        self._limits = {ax: (ax.get_xlim(), ax.get_ylim()) for ax in self._figure.axes}
        self._fixed = set(self._artists())

    def frame(self, **setting: Any) -> tuple[Image.Image, str]:
        """Return the picture and its caption at one setting."""
        caption = self._redraw(setting)
        self._canvas.draw()
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB"), caption

    def widget(self) -> ipywidgets.VBox:
        """Return the live form: the sliders, then the picture, then its caption."""
        controls = {
            name: ipywidgets.SelectionSlider(
                options=list(zip(slider.words, slider.values, strict=True)),
                index=slider.index,
                description=slider.label,
                continuous_update=False,
                style={"description_width": "initial"},
            )
            for name, slider in self.sliders.items()
        }
        picture = ipywidgets.Image(format="webp", layout={"max_width": "100%", "width": "800px"})
        caption = ipywidgets.HTML()

        def update(_: Any = None) -> None:
            try:
                image, text = self.frame(**{name: each.value for name, each in controls.items()})
            except Exception as error:
                # A widget hides exceptions, and the old picture must not pass for the new one.
                picture.value, caption.value = b"", escape(f"{type(error).__name__}: {error}")
                raise
            picture.value, caption.value = _webp(image), escape(text)

        update()
        for control in controls.values():
            control.observe(update, "index")
        return ipywidgets.VBox([*controls.values(), picture, caption])

    def html(self) -> str:
        """Return the static form, which holds a picture for every setting."""
        sliders = self.sliders.values()
        settings = list(itertools.product(*(slider.values for slider in sliders)))
        if len(settings) > _MOST_FRAMES:
            raise ModelError(
                f"{len(settings)} settings are too many for a page: {_MOST_FRAMES} fit"
            )
        frames = []
        for setting in settings:
            image, caption = self.frame(**dict(zip(self.sliders, setting, strict=True)))
            frames.append(
                [f"data:image/webp;base64,{base64.b64encode(_webp(image)).decode()}", caption]
            )
        data = json.dumps({"words": [slider.words for slider in sliders], "frames": frames})
        controls = "".join(
            f'<label><span>{escape(slider.label)}</span><input type="range" autocomplete="off" '
            f'aria-label="{escape(slider.label)}" min="0" max="{len(slider.values) - 1}" '
            f'value="{slider.index}"><output></output></label>'
            for slider in sliders
        )
        files = resources.files(__package__)
        data = data.replace("<", r"\u003c")  # or a caption could close the script element
        return (
            f'<div class="robfilt-sliders"><style>{(files / "sliders.css").read_text()}</style>'
            f'{controls}<img alt="{escape(self.description)}" width="{image.width}" '
            f'height="{image.height}"><p aria-live="polite"></p>'
            f'<script type="application/json">{data}</script>'
            f"<script>{(files / 'sliders.js').read_text()}</script></div>"
        )

    def _ipython_display_(self) -> None:
        bundle: dict[str, Any] = {"text/plain": f"Figure: {self.description}"}
        if os.environ.get("ROBFILT_STATIC") == "1":
            bundle["text/html"] = self.html()
            self._redraw({name: each.values[each.index] for name, each in self.sliders.items()})
            bundle["image/png"] = png(self._figure)  # the still that the PDF takes
        else:
            bundle = self.widget()._repr_mimebundle_() | bundle
        display(bundle, raw=True)

    def _artists(self) -> list[Any]:
        artists = [*self._figure.texts, *self._figure.legends]
        for ax in self._limits:
            artists += [*ax.lines, *ax.collections, *ax.patches, *ax.images, *ax.texts, *ax.artists]
            artists += filter(None, [ax.get_legend()])
        return artists

    def _redraw(self, setting: dict[str, Any]) -> str:
        for artist in self._artists():
            if artist not in self._fixed:
                artist.remove()
        for ax in self._limits:
            ax.set_prop_cycle(None)
            ax.containers.clear()
        try:
            caption = self.draw(self._axes, **setting) or ""
        except (InfeasibleError, SolverError) as error:
            verdict = "infeasible" if isinstance(error, InfeasibleError) else "not certified"
            where = ", ".join(f"{self.sliders[k].label} = {_word(v)}" for k, v in setting.items())
            box = {"facecolor": "white", "edgecolor": COLOURS["red"], "boxstyle": "round,pad=0.6"}
            self._figure.text(0.5, 0.55, f"{verdict} at\n{where}", ha="center", size=12, bbox=box)
            caption = f"{verdict.capitalize()}: {error}"
        for ax, (xlim, ylim) in self._limits.items():
            ax.set(xlim=xlim, ylim=ylim)
        return caption


def _word(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float | np.floating) else str(value)


def _webp(image: Image.Image) -> bytes:
    """Compress a frame. A plot looks the same in 128 colours, at a third of the bytes."""
    buffer = io.BytesIO()
    palette = image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    palette.save(buffer, "webp", lossless=True, method=1)
    return buffer.getvalue()
