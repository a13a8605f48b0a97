"""Design a robust predictor for a box of plants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from robfilt import lmi
from robfilt.baselines import polytopic
from robfilt.baselines.kalman import kalman
from robfilt.core.design import Design
from robfilt.core.errors import ModelError
from robfilt.core.filters import Filter
from robfilt.core.plant import Plant
from robfilt.core.running import Deadline
from robfilt.core.uncertainty import Intervals
from robfilt.core.validation import as_instance, as_option
from robfilt.lmi.solvers import solver_name
from robfilt.popov import circle, continuation, lifted
from robfilt.popov.box import require_discrete, require_stable_box
from robfilt.popov.choice import QUICK, tightest
from robfilt.popov.model import Model

METHODS = ("auto", "paper", "continuation", "circle", "lifted", "partial", "vertex")
MOST_VERTEX_CHANNELS = 8


def design(
    plant: Plant,
    intervals: Intervals,
    method: str = "auto",
    *,
    complex_channels: Sequence[int] = (),
    solver: str = "auto",
    time_limit: float | None = None,
) -> Design[Filter]:
    """Design a one-step predictor with a certified error variance on every plant in a box.

    Parameters
    ----------
    plant : Plant
        In discrete time, with unit white noise as w. The two noises may be correlated.
    intervals : Intervals
        The k constant real parameters of A and Cy. The bounds need not be symmetric or hold
        zero, and an interval of zero width is a known value. Every plant in the box must be stable.
    method : str, optional
        ``"auto"``
            "lifted" for up to 12 real parameters, and "partial" past that. On a small plant
            "circle" is solved too, and the lower bound wins. If that gives no design, "vertex"
            and then "paper" are tried.
        ``"lifted"``
            One convex problem, with a Lyapunov function that is quadratic in the parameters. Its
            LMIs have the order n + 2k, and the filter has n + k states.
        ``"partial"``
            The same, with only the 12 strongest parameters in the Lyapunov function.
        ``"paper"`` or ``"continuation"``
            Song and Collins's Popov-Tsypkin bound, with their N kept nonnegative, minimised by
            BFGS as the box grows. The filter has n states, and the result has a `history`.
        ``"circle"``
            The same bound with N = 0, which is convex. The filter has n states.
        ``"vertex"``
            `rf.polytopic.design` on the 2^k vertices, for k up to 8. The filter has n states.
    complex_channels : sequence of int, optional
        Parameters that stand for a complex number, or for any stable linear system, in the disc
        that has their interval as its diameter (the paper's Remark 1).
    solver : str, optional
        "auto" (Clarabel), "SCS", "CLARABEL" or another solver that cvxpy knows.
    time_limit : float, optional
        In seconds.

    Returns
    -------
    Design
        With ``measure="variance"`` and a strictly proper filter. Only for "paper" does the
        filter's state estimate x. With no uncertainty it is `rf.kalman`'s, by any method.

    Raises
    ------
    ModelError
        If the plant is in continuous time, a search finds an unstable plant in the box, or the
        LMIs would need over 4 GB. With n states, that is at about n + 2k = 100 for "lifted",
        n + k = 55 for "paper", and 4n + k = 125 for "circle".
    InfeasibleError
        If the method cannot prove the whole box stable.
    SolverError
        If no answer passes the check, or time runs out.

    Examples
    --------
    >>> import robfilt as rf
    >>> plant = rf.Plant(A=0.5, Bw=[1, 0], Cy=1, Dyw=[0, 1], Cz=1, dt=True)
    >>> box = rf.Intervals(M=1, N=None, H=1, lower=-0.2, upper=0.3)
    >>> [round(rf.popov.design(plant, box, method).bound, 2) for method in ("paper", "auto")]
    [1.65, 1.37]
    """
    as_option("method", method, METHODS)
    solver, deadline = solver_name(solver), Deadline(time_limit)
    require_discrete(plant)
    model = Model.of(plant, as_instance("intervals", intervals, Intervals), complex_channels)
    first, uncertain = lifted.default(model), model.H.value.any()
    if uncertain:
        _require_size(model, first if method == "auto" else method)
    require_stable_box(plant, intervals, deadline)
    if not uncertain:
        known = kalman(model.plant(), time_limit=deadline.remaining())
        note = "No parameter is uncertain, so this is the Kalman predictor."
        known = replace(known, certificate=replace(known.certificate, notes=(note,)))
        has_history = method in ("paper", "continuation")
        return continuation.ContinuationDesign(**vars(known)) if has_history else known

    def attempt(name: str) -> Design[Filter]:
        _require_size(model, name)
        if name in ("lifted", "partial"):
            return lifted.design(model, name, solver, deadline)
        if name == "circle":
            return circle.design(model, solver, deadline)
        if name == "vertex":
            return _vertex(plant, intervals, model, solver, deadline)
        return continuation.design(model, solver, deadline)

    if method != "auto":
        return attempt(method)
    if 4 * plant.nx + len(model.radius) + plant.nw <= QUICK:
        return tightest(attempt, (first, "circle"), ("vertex", "paper"))
    return tightest(attempt, (first,), ("vertex", "paper"))


def _require_size(model: Model, method: str) -> None:
    """Refuse a problem by the orders of its LMIs, before any work is done on it."""
    (n, k), (ny, nw), real = model.M.shape, model.Dyw.shape, int(model.real.sum())
    if method in ("lifted", "partial"):
        order = n + (real if method == "lifted" else min(real, lifted.MOST_LIFTED))
        instead = "method='partial', or " * (order > n + lifted.MOST_LIFTED)
        lmi.require_size([order + k, order + k, order + ny], f"Use {instead}a smaller model.")
    else:
        sizes = [4 * n + k + nw] if method in ("circle", "vertex") else [2 * n + k + real] * 2
        lmi.require_size(sizes, "Use method='auto', whose LMIs are the smallest.")


def _vertex(
    plant: Plant, intervals: Intervals, model: Model, solver: str, deadline: Deadline
) -> Design[Filter]:
    count = len(model.channels)
    if not model.real.all():
        raise ModelError("method='vertex' takes no complex_channels: a disc has no vertices")
    if count > MOST_VERTEX_CHANNELS:
        raise ModelError(
            f"method='vertex' takes up to {MOST_VERTEX_CHANNELS} parameters, and these {count} "
            f"have {2**count:,} vertices. Use method='auto'"
        )
    upper = intervals.lower.copy()
    upper[model.channels] = intervals.upper[model.channels]
    plants = [intervals.apply(plant, delta) for delta in replace(intervals, upper=upper).vertices()]
    found = polytopic.design(
        plants, measure="variance", lyapunov="vertex", solver=solver, time_limit=deadline
    )
    return replace(found, method="vertex")
