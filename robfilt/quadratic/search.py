"""The search for the scalar xi, at each value of which the conditions are LMIs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize

from robfilt.core.running import progress

# Shares of the largest possible xi, the likeliest first. The window narrows as Aq grows.
PROBES = (0.35, 0.2, 0.5, 0.1, 0.7, 0.28, 0.42, 0.6, 0.15, 0.85, 0.03, 0.24, 0.31, 0.38, 0.46, 1e-3)


class _GoodEnoughError(Exception):
    """Ends the search from inside scipy's."""


def best_xi(
    level: Callable[[float], float], limit: float, floor: float
) -> list[tuple[float, float]]:
    """Look for the xi below `limit` of least ``level(xi)``, which is infinite where infeasible.

    Returns the feasible ``(level, xi)`` that were seen, best first. It stops on reaching `floor`.
    """
    seen = {limit: np.inf}

    def cost(xi: float) -> float:
        if xi not in seen:
            seen[xi] = level(xi)
            bar.update()
        if seen[xi] <= 1.001 * floor:
            raise _GoodEnoughError
        return min(seen[xi], 1e30)

    with progress(None, "search for xi") as bar, suppress(_GoodEnoughError):
        if any(cost(share * limit) < 1e30 for share in PROBES):
            _descend(cost, seen)
    return sorted((value, xi) for xi, value in seen.items() if value < np.inf)


def _descend(cost: Callable[[float], float], seen: dict[float, float]) -> None:
    best = min(seen, key=cost)
    # Where Aq is small the best xi is too, so walk down until the level rises or settles.
    while best == min(seen):
        gain = 1 - cost(best / 2) / cost(best)
        if 0 <= gain < 2e-3:
            return
        best = min(seen, key=cost)
    below, above = max(xi for xi in seen if xi < best), min(xi for xi in seen if xi > best)
    if cost(best) < min(cost(below), cost(above)):
        optimize.minimize_scalar(cost, bracket=(below, best, above), tol=0.02)
