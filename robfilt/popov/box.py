"""Look at the plants in a box one by one. This finds lower bounds and counterexamples, no proof."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robfilt.core.design import Summary
from robfilt.core.errors import ModelError
from robfilt.core.filters import Filter
from robfilt.core.norms import h2_norm
from robfilt.core.plant import Plant
from robfilt.core.running import Deadline, progress
from robfilt.core.simulation import error_system
from robfilt.core.stability import require_stable
from robfilt.core.uncertainty import Intervals
from robfilt.core.validation import Array, as_instance, as_integer

MOST_VERTICES = 256
GRID = 9


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase(Summary):
    """The largest error variance that a search found. The true worst case is at least this.

    Attributes
    ----------
    variance : float
        Infinite if the plant or the filter is unstable there.
    delta : ndarray
        The parameters at which it occurs.
    """

    variance: float
    delta: Array

    def _rows(self) -> dict[str, str]:
        return {"largest variance found": f"{self.variance:.4g}", "delta": show(self.delta)}


def show(delta: Array) -> str:
    """Write parameter values for a message."""
    return "[" + ", ".join(f"{value:.4g}" for value in delta) + "]"


def require_discrete(plant: Plant) -> None:
    """Raise a `ModelError` unless `plant` is a plant in discrete time."""
    if not as_instance("plant", plant, Plant).dt:
        raise ModelError(
            "plant is continuous-time (dt=0), but rf.popov works in discrete time. Give its "
            "sample time as dt, discretise it, or use rf.polytopic.design"
        )


def require_stable_box(plant: Plant, intervals: Intervals, deadline: Deadline) -> None:
    """Raise a `ModelError` that names an unstable plant in the box, if a search finds one."""
    require_discrete(plant)
    M, _, H = as_instance("intervals", intervals, Intervals).matrices(plant.nx, plant.ny)

    def radius(delta: Array) -> float:
        deadline.remaining()
        return float(np.abs(np.linalg.eigvals(plant.A + M * delta @ H)).max())

    _, delta = search(radius, intervals, samples=32, seed=0)
    require_stable(
        f"the plant at delta = {show(delta)}",
        plant.A + M * delta @ H,
        plant.dt,
        "Every plant in the box must be stable, as no filter can mend one: narrow the intervals",
    )


def search(
    function: Callable[[Array], float], intervals: Intervals, samples: int, seed: int
) -> tuple[float, Array]:
    """Return the largest value of `function` that was found in the box, and where.

    The search tries the centre, the vertices (`MOST_VERTICES` random ones if there are more) and
    `samples` random points. From the best it then moves along one axis at a time.
    """
    lower, upper = intervals.lower, intervals.upper
    free = np.flatnonzero(upper > lower)
    generator = np.random.default_rng(as_integer("seed", seed))
    inside = generator.uniform(lower, upper, (as_integer("samples", samples), len(lower)))
    if 2 ** len(free) <= MOST_VERTICES:
        vertices = intervals.vertices()
    else:
        vertices = np.where(generator.random((MOST_VERTICES, len(lower))) < 0.5, lower, upper)
    points = np.vstack([(lower + upper) / 2, vertices, inside]) if len(free) else vertices
    values = [function(point) for point in progress(points, "searching the box")]
    largest, best = max(values), points[np.argmax(values)]
    for _ in range(3):
        before = largest
        for axis in free:
            for value in np.linspace(lower[axis], upper[axis], GRID):
                point = np.where(np.arange(len(lower)) == axis, value, best)
                if (found := function(point)) > largest:
                    largest, best = found, point
        if largest == before:
            break
    return largest, best


def variance(plant: Plant, intervals: Intervals, filter: Filter, delta: ArrayLike) -> float:
    """Return the exact error variance at one value of the parameters (the paper's Proposition 1).

    Parameters
    ----------
    plant : Plant
        In discrete time.
    intervals : Intervals
    filter : Filter
    delta : array_like
        One value for each parameter.

    Returns
    -------
    float
        The squared H2 norm from w to the error. Infinite if the plant or the filter is unstable.

    Examples
    --------
    >>> import robfilt as rf
    >>> plant = rf.Plant(A=0.5, Bw=1, Cy=1, Dyw=0, Cz=1, dt=True)
    >>> box = rf.Intervals(M=1, N=None, H=1, lower=-0.3, upper=0.3)
    >>> round(rf.popov.variance(plant, box, rf.Filter(0, 0, 0, dt=True), 0.3), 4)
    2.7778
    """
    require_discrete(plant)
    actual = as_instance("intervals", intervals, Intervals).apply(plant, delta)
    return h2_norm(error_system(actual, filter), dt=plant.dt) ** 2


def worst_case(
    plant: Plant, intervals: Intervals, filter: Filter, *, samples: int = 64, seed: int = 0
) -> WorstCase:
    """Search the box for the plant on which a filter does worst.

    The search tries every vertex (256 random ones past 8 parameters) and random interior points,
    then moves along each axis from the worst of them. No valid bound lies below what it finds.

    Parameters
    ----------
    plant, intervals, filter
        As for `variance`.
    samples, seed : int, optional
        How many interior points to draw, and the seed for them.

    Returns
    -------
    WorstCase

    Examples
    --------
    >>> import robfilt as rf
    >>> plant = rf.Plant(A=0.5, Bw=1, Cy=1, Dyw=0, Cz=1, dt=True)
    >>> box = rf.Intervals(M=1, N=None, H=1, lower=-0.3, upper=0.3)
    >>> rf.popov.worst_case(plant, box, rf.Filter(0, 0, 0, dt=True))
    WorstCase
      largest variance found  2.778
      delta                   [0.3]
    """
    as_instance("intervals", intervals, Intervals)
    found = search(
        lambda delta: variance(plant, intervals, filter, delta), intervals, samples, seed
    )
    return WorstCase(*found)
