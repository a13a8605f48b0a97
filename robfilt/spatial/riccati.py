"""The design in error coordinates by Riccati equations, at a cost of O(n³) a sweep.

The sweeps only propose a design. Nothing rests on their convergence, for the result is checked
like any other.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robfilt.core.design import Design
from robfilt.core.errors import SolverError
from robfilt.core.filters import Filter
from robfilt.core.running import Deadline, TimeLimitError
from robfilt.spatial.channels import SCOPE
from robfilt.spatial.tuning import Course, starting_point, tune
from robfilt.spatial.units import FLOOR, Scaled
from robfilt.spatial.worst_case import Equations, Point, Solution

_ATTEMPTS = 30
_STRONG_NOISE = 0.4  # the echo above which the end of the sweeps depends on their course
_RESTART_SWEEPS = 40  # fewer mean a large field, or a user in a hurry
# Under strong noise, the best filter often ignores a doubtful sensor, or has a very high gain.
_COURSES = (
    Course(),
    Course(trust=1e-6),
    Course(gap=0.03, caution=1e-3),
    Course(trust=1e-3, gap=0.03, caution=1e-8),
)


def design_by_riccati(scaled: Scaled, deadline: Deadline, sweeps: int | None) -> Design[Filter]:
    """Return the best design that the sweeps certify before they end or time does."""
    if sweeps is None:
        sweeps = int(np.clip(120 * (32 / len(scaled.system.A)) ** 0.7, 8, 120))
    best = None
    try:
        for design in _ever_better(scaled, deadline, sweeps):
            best = design
    except (TimeLimitError, np.linalg.LinAlgError, ArithmeticError) as error:
        if best is None:
            raise
        cause = "The time limit" if isinstance(error, TimeLimitError) else "A numerical failure"
        notes = (*best.certificate.notes, f"{cause} cut the search short.")
        return replace(best, certificate=replace(best.certificate, notes=notes))
    if best is None:
        raise SolverError(
            "the Riccati iteration found no point that passes the check. "
            "On a small grid, try method='error'"
        )
    return best


def _ever_better(scaled: Scaled, deadline: Deadline, sweeps: int) -> Iterator[Design[Filter]]:
    """Yield falling bounds, from the first course or, under strong noise, from all of them."""
    least, unit = np.inf, scaled.bound(1)
    for course in _COURSES:
        equations = Equations(scaled.system, deadline)
        tuned, echo = tune(equations, starting_point(scaled, course.trust), sweeps, course)
        design = _certify(scaled, equations, tuned, sweeps) if tuned else None
        if design and design.bound < least:
            least = design.bound
            yield design
        if sweeps < _RESTART_SWEEPS or (design and course == Course() and echo < _STRONG_NOISE):
            return
        for _, point in tuned[:: -(sweeps // 6)]:
            ceiling = min((least / unit) ** 2, 4 * point.level)
            if design := _squeeze(scaled, equations, point, ceiling, sweeps):
                least = design.bound
                yield design


def _certify(
    scaled: Scaled, equations: Equations, tuned: list[tuple[float, Point]], sweeps: int
) -> Design[Filter] | None:
    """Raise gamma until Itô's term is covered and the check passes."""
    spare, least = 0.001 + 0.1 / sweeps, min(price for price, _ in tuned)
    for attempt in range(_ATTEMPTS):
        # Of the points that this budget pays for, the earliest lies furthest from the edge.
        budget = least * (1 + spare * (1.6**attempt - 1))
        price, point = next(entry for entry in tuned if entry[0] <= budget)
        found = equations.cover(_at_level(point, point.level * budget / price), spare)
        if not isinstance(found, str):
            if design := _check(scaled, equations, found, sweeps):
                return design
            equations.slack *= 10
    return None


def _squeeze(
    scaled: Scaled, equations: Equations, point: Point, ceiling: float, sweeps: int
) -> Design[Filter] | None:
    """Bisect for the least level below `ceiling` at which the gain of `point` passes the check.

    Under strong noise, the level that a sweep predicts can be far off either way.
    """
    best, low, high = None, max(ceiling / 4, FLOOR), ceiling
    level = 0.99 * high  # most points fail here at once
    while low < level <= 0.995 * high:
        found = equations.cover(_at_level(point, level), 2e-4)
        if not isinstance(found, str) and (design := _check(scaled, equations, found, sweeps)):
            best, high = design, level
        else:
            low = level
        level = (low * high) ** 0.5
    return best


def _at_level(point: Point, level: float) -> Point:
    return replace(point, level=level, multipliers=point.multipliers * (level / point.level) ** 0.5)


def _check(
    scaled: Scaled, equations: Equations, found: Solution, sweeps: int
) -> Design[Filter] | None:
    """Return the design of `found`, if it passes the check in the user's units."""
    at = found.point
    proposal = scaled.observer(found.Af, at.L, found.X, found.Z, at.multipliers, at.level)
    note = f"Tuned in {sweeps} sweeps, which need not reach the least bound of the LMI."
    design = proposal.design(
        "gain", "riccati", "numpy", optimum=proposal.bound, scope=SCOPE, notes=(note,)
    )
    equations.deadline.remaining()
    return design
