"""The observer form that the Kalman and nominal H-infinity filters share."""

from __future__ import annotations

from robfilt.core.filters import Filter
from robfilt.core.plant import Plant
from robfilt.core.validation import Array
from robfilt.lmi import Rounded, rounded


def observer(plant: Plant, L: Array, Df: Array) -> Filter:
    """Return the copy of the plant that corrects its state by `L` and its estimate by `Df`."""
    return Filter(plant.A - L @ plant.Cy, L, plant.Cz - Df @ plant.Cy, Df, plant.dt)


def observer_error(plant: Plant, filter: Filter) -> tuple[Rounded, Rounded, Rounded, Rounded]:
    """Return an observer's error system, whose state is ``x - xf``.

    The plant's own state drops out, so the plant may be unstable.
    """
    L, Df = rounded(filter.B), rounded(filter.D)
    return (
        plant.A - L @ plant.Cy,
        plant.Bw - L @ plant.Dyw,
        plant.Cz - Df @ plant.Cy,
        plant.Dzw - Df @ plant.Dyw,
    )
