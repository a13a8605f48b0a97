"""Bound the error variance of a given filter over a box of plants."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from robfilt import lmi
from robfilt.core.design import Claim, Design
from robfilt.core.errors import InfeasibleError, ModelError, SolverError
from robfilt.core.filters import Filter
from robfilt.core.plant import Plant
from robfilt.core.running import Deadline
from robfilt.core.simulation import require_match
from robfilt.core.stability import require_stable
from robfilt.core.uncertainty import Intervals
from robfilt.core.validation import Array, as_array, as_option
from robfilt.popov import lifted, riccati, tsypkin
from robfilt.popov.box import require_discrete, require_stable_box
from robfilt.popov.choice import QUICK, tightest
from robfilt.popov.model import RELAX, Model, Scaled


def analyse(
    plant: Plant,
    intervals: Intervals,
    filter: Filter,
    method: str = "auto",
    *,
    complex_channels: Sequence[int] = (),
    solver: str = "auto",
    time_limit: float | None = None,
) -> Design[Filter]:
    """Certify a filter's error variance on every plant in a box.

    Parameters
    ----------
    plant, intervals, complex_channels, solver, time_limit
        As for `design`.
    filter : Filter
        Stable, and of any order.
    method : {"auto", "lifted", "partial", "paper", "circle"}, optional
        The bound of that method of `design`. With the filter given, each is an LMI. "paper" is
        the one that starts the paper's algorithm. "auto" takes the lower of "lifted" and "paper".

    Returns
    -------
    Design
        With `filter` itself. For "paper" and "circle", the certificate holds the paper's H and N
        as "sector" and "popov", one for each parameter that it lists in "channels".

    Raises
    ------
    ModelError, InfeasibleError, SolverError
        As for `design`.

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.popov import flight
    >>> plant, box = flight()
    >>> round(rf.popov.analyse(plant, box, rf.kalman(plant).filter, "paper").optimum, 4)
    0.1081
    """
    as_option("method", method, ("auto", "lifted", "partial", "paper", "circle"))
    deadline = Deadline(time_limit)
    model = _model(plant, intervals, filter, complex_channels, deadline)

    def attempt(name: str) -> Design[Filter]:
        theory = tsypkin if name in ("paper", "circle") else lifted
        return theory.analyse(model, filter, name, solver, deadline)

    if method != "auto":
        return attempt(method)
    if plant.nx + len(filter.A) + 2 * len(model.radius) <= QUICK:
        return tightest(attempt, (lifted.default(model), "paper"), ())
    return tightest(attempt, (lifted.default(model),), ("paper",))


def riccati_bound(
    plant: Plant,
    intervals: Intervals,
    filter: Filter,
    sector: ArrayLike,
    popov: ArrayLike = 0,
    *,
    complex_channels: Sequence[int] = (),
) -> Design[Filter]:
    """Certify a filter with given multipliers, by the Riccati equation of Theorem 2.

    Parameters
    ----------
    plant, intervals, filter, complex_channels
        As for `analyse`.
    sector, popov : array_like
        The diagonals of the paper's H > 0 and N >= 0, or one number for all parameters.

    Returns
    -------
    Design

    Raises
    ------
    ModelError
        If a multiplier has the wrong sign, or a complex channel has a Popov term.
    InfeasibleError
        If the equation has no solution for these multipliers.
    SolverError
        If its solution does not pass the check.

    Examples
    --------
    >>> import robfilt as rf
    >>> plant = rf.Plant(A=0.5, Bw=1, Cy=1, Dyw=0, Cz=1, dt=True)
    >>> box = rf.Intervals(M=1, N=None, H=1, lower=-0.3, upper=0.3)
    >>> round(rf.popov.riccati_bound(plant, box, rf.Filter(0, 0, 0, dt=True), 2.2).bound, 2)
    2.78
    """
    model = _model(plant, intervals, filter, complex_channels, Deadline())
    sector = _diagonal("sector", sector, intervals)[model.channels]
    popov = _diagonal("popov", popov, intervals)[model.channels]
    if (sector <= 0).any():
        raise ModelError("sector must be positive")
    if (popov < 0).any():
        raise ModelError("popov must not be negative: Theorem 2 is false for N < 0")
    if popov[~model.real].any():
        raise ModelError("popov must be 0 on a complex channel")
    J = model.tracking(filter)
    scaled = Scaled.of(model.close(filter, J))
    multipliers = sector / scaled.multiplier_unit, popov / scaled.multiplier_unit
    optimum = None
    for candidate in riccati.candidates(model, scaled, scaled.model, filter, J, *multipliers):
        optimum = optimum or candidate.bound
        found = candidate.design("variance", "paper", "numpy", optimum=optimum, scope=model.scope)
        if found is not None:
            return found
    if optimum is None:
        raise InfeasibleError(
            "the Riccati equation has no solution for these multipliers. "
            "rf.popov.analyse(..., method='paper') finds the best ones"
        )
    raise SolverError("the Riccati solution does not pass the check: it is about to be lost")


def as_printed(
    plant: Plant,
    intervals: Intervals,
    filter: Filter,
    *,
    solver: str = "auto",
    time_limit: float | None = None,
) -> Claim[Filter]:
    """Return the least "bound" of Theorem 2 with N of either sign, as printed. It can be false.

    The matrix Ca is the corrected ``[0 C0]``, so that this shows the one flaw alone.

    Parameters
    ----------
    plant, intervals, filter, solver, time_limit
        As for `analyse`.

    Returns
    -------
    Claim

    Examples
    --------
    The true worst variance here is 2.778.

    >>> import robfilt as rf
    >>> from robfilt.examples.popov import counterexample
    >>> plant, box = counterexample()
    >>> round(rf.popov.as_printed(plant, box, rf.Filter(0, 0, 0, dt=True)).claimed, 3)
    1.29
    """
    deadline = Deadline(time_limit)
    model = _model(plant, intervals, filter, (), deadline)
    scaled = Scaled.of(model.close(filter, model.tracking(filter)))
    typical = scaled.typical_variance(filtered=False)
    program = tsypkin.program(scaled.model, typical, popov=True, signed=True)
    found = lmi.minimise(program, solver=solver, time_limit=deadline)
    if found.status == "infeasible":
        raise InfeasibleError(f"the printed conditions have no solution. {RELAX}")
    if not found.values:
        raise SolverError("the solver failed on the printed conditions")
    claimed = found.value * typical * scaled.scaling.variance_unit
    flaw = "Theorem 2 needs N >= 0, and here N may be negative"
    return Claim(filter, claimed, "variance", flaw, tsypkin.unscale(scaled, found.values))


def _model(
    plant: Plant,
    intervals: Intervals,
    filter: Filter,
    complex_channels: Sequence[int],
    deadline: Deadline,
) -> Model:
    require_discrete(plant)
    require_match(plant, filter)
    lmi.require_size([plant.nx + len(filter.A)] * 2, "Use rf.popov.worst_case, which only samples.")
    require_stable_box(plant, intervals, deadline)
    require_stable("filter", filter.A, filter.dt)
    return Model.of(plant, intervals, complex_channels)


def _diagonal(name: str, value: ArrayLike, intervals: Intervals) -> Array:
    array, count = as_array(name, value), len(intervals.lower)
    if array.shape not in ((), (count,)):
        raise ModelError(f"{name} must be a number or have {count} entries, not {array.shape}")
    return np.broadcast_to(array, count)
