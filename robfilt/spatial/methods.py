"""Design a filter for a field, or certify a given one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from robfilt import lmi
from robfilt.core.design import Design
from robfilt.core.errors import ModelError, SolverError
from robfilt.core.filters import Filter
from robfilt.core.running import Deadline
from robfilt.core.stability import require_stable
from robfilt.core.validation import as_instance, as_integer, as_option
from robfilt.lmi.problem import Values
from robfilt.lmi.solvers import solver_name
from robfilt.spatial import convex
from robfilt.spatial.channels import SCOPE, input_count
from robfilt.spatial.exact import require_fit
from robfilt.spatial.model import Model
from robfilt.spatial.riccati import design_by_riccati
from robfilt.spatial.units import FLOOR, Scaled

_QUICK_ORDER = 40  # an LMI up to this order takes about a second
_RICCATI_MEMORY = 8e9
_USE_RICCATI = "Use method='riccati', which needs no SDP."


def design(
    model: Model,
    method: str = "auto",
    *,
    solver: str = "auto",
    time_limit: float | None = None,
    sweeps: int | None = None,
) -> Design[Filter]:
    """Design a filter whose expected error energy is below ``bound²`` times the energy of w.

    The bound holds from a zero initial state, for every sensor gain in its interval, and for
    saturation that stays in its sector. See `sector_range` for the readings that this covers.

    Parameters
    ----------
    model : Model
        Mean-square stable.
    method : {"auto", "error", "riccati", "paper"}, optional
        "error" solves an LMI in the coordinates ``(x, x - xf)``, with a free filter and two
        multipliers for each channel. "riccati" tunes the same condition through Riccati
        equations, at O(n³) a sweep. It usually ends within 1% of the LMI, but on a few very
        noisy fields it ends far above. "paper" is the paper's Theorem 2 with its errata
        applied, which cannot beat the filter that outputs zero. "auto" is "error" up to about
        12 states, and "riccati" beyond.
    solver : str, optional
        "auto", "SCS", "CLARABEL" or another solver that cvxpy knows. "riccati" needs none.
    time_limit : float, optional
        In seconds.
    sweeps : int, optional
        For "riccati". By default 120 up to 32 states, falling to 17 at 512 and 8 at 2,048.
        With 40 or more, a field with strong noise gets four runs, and the best is kept.

    Returns
    -------
    Design
        With ``measure="gain"``. The filter maps the stacked y to the stacked z. The certificate
        holds P, for the state ``[x; xf]``, and the multipliers: first one for each channel that
        saturates, then one for each whose gain is uncertain. Where the infimum is 0, the design
        stops at about 1e-3 of the zero filter's gain.

    Raises
    ------
    ModelError
        If the field is not mean-square stable, or too large for the method.
    SolverError
        If the numerics give out, or time does.

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.spatial import paper_model
    >>> round(rf.spatial.design(paper_model()).optimum, 3)
    0.03
    >>> round(rf.spatial.design(paper_model(), method="paper").optimum, 3)
    0.036
    """
    as_instance("model", model, Model)
    as_option("method", method, ("auto", "error", "riccati", "paper"))
    solver_name(solver)
    deadline = Deadline(time_limit)
    states = model.nodes * len(model.B)
    order = 2 * states + input_count(model)
    if method == "auto":
        method = "error" if order <= _QUICK_ORDER and sweeps is None else "riccati"
    if method == "riccati":
        return _riccati(model, order, deadline, sweeps)
    if sweeps is not None:
        raise ModelError(f"sweeps applies to method='riccati', not to {method!r}")
    if method == "paper":
        return _paper(model, solver, deadline)
    lmi.require_size([order, states, states], _USE_RICCATI)
    scaled = Scaled.of(model, deadline)

    def verify(values: Values) -> lmi.Candidate[Filter]:
        X, Z, level = values["X"], values["Z"], values["level"]
        Af, Bf = np.linalg.solve(Z, values["W"]), np.linalg.solve(Z, values["Y"])
        return scaled.observer(Af, Bf, X, Z, _multipliers(scaled, values), level)

    return _certify(convex.error_problem(scaled.system), verify, scaled, "error", solver, deadline)


def analyse(
    model: Model,
    filter: Filter,
    method: str = "auto",
    *,
    solver: str = "auto",
    time_limit: float | None = None,
) -> Design[Filter]:
    """Certify the gain of a given filter, over all the faults and saturations of `model`.

    This is the paper's Theorem 1, with Itô's term for independent noises.

    Parameters
    ----------
    model : Model
        Mean-square stable.
    filter : Filter
        Stable, linear and in continuous time, of any order, from the stacked y to the stacked z.
    method : {"auto", "channels", "paper"}, optional
        "channels", which "auto" picks, has two multipliers for each measured channel. "paper"
        has two in all, so its bound depends on the units of one channel against another.
    solver, time_limit
        As for `design`.

    Returns
    -------
    Design
        With the given filter.

    Raises
    ------
    ModelError
        If the field or the filter is unstable, or the LMI is too large.
    SolverError
        If the numerics give out, or time does.

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.spatial import paper_model
    >>> zero = rf.Filter(A=-1, B=[[0, 0, 0, 0]], C=[[0], [0], [0], [0]])
    >>> round(rf.spatial.analyse(paper_model(), zero).optimum, 4)
    0.0358
    """
    shared = as_option("method", method, ("auto", "channels", "paper")) == "paper"
    deadline = Deadline(time_limit)
    require_fit(model, filter)
    states = model.nodes * len(model.B) + len(filter.A)
    lmi.require_size([states + input_count(model), states], "Use rf.spatial.fixed_gain.")
    require_stable("filter.A", filter.A)
    scaled = Scaled.of(model, deadline, one_y_unit=shared)
    inner, joint = convex.scale_filter(scaled, filter)
    shares = convex.paper_shares(scaled) if shared else None

    def verify(values: Values) -> lmi.Candidate[Filter]:
        P = scaled.units.gain_unit**2 * values["P"] / np.outer(joint, joint)
        return scaled.candidate(filter, P, _multipliers(scaled, values), values["level"])

    problem = convex.analysis_problem(scaled.system, inner, shares)
    return _certify(problem, verify, scaled, "paper" if shared else "channels", solver, deadline)


def _riccati(model: Model, order: int, deadline: Deadline, sweeps: int | None) -> Design[Filter]:
    if sweeps is not None:
        sweeps = as_integer("sweeps", sweeps, least=1)
    memory = 160.0 * order**2  # the final check holds about 20 matrices of this order
    if memory > _RICCATI_MEMORY:
        raise ModelError(
            f"the grid is too large: its dense matrices need about {memory / 1e9:,.0f} GB of "
            f"memory, and the limit is {_RICCATI_MEMORY / 1e9:.0f} GB. Use a coarser grid."
        )
    try:
        with np.errstate(all="ignore"):
            return design_by_riccati(Scaled.of(model, deadline), deadline, sweeps)
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise SolverError(f"the Riccati iteration broke down: {error}") from error


def _paper(model: Model, solver: str, deadline: Deadline) -> Design[Filter]:
    lmi.require_size(convex.theorem_2_orders(model, model.nodes), _USE_RICCATI)
    scaled = Scaled.of(model, deadline, one_y_unit=True)
    counts = [len(scaled.system.saturating), len(scaled.system.failing)]

    def verify(values: Values) -> lmi.Candidate[Filter]:
        filter = convex.paper_filter(scaled, values["Q2"], values["Y"])
        P = scaled.storage(linalg.block_diag(values["Q1"], values["Q2"]))
        multipliers = np.repeat([values["e1"], values["e2"]], counts) * convex.paper_shares(scaled)
        return scaled.candidate(filter, P, multipliers, values["level"])

    problem = convex.theorem_2(scaled, printed=False)
    return _certify(problem, verify, scaled, "paper", solver, deadline)


def _multipliers(scaled: Scaled, values: Values) -> Any:
    """Return the solver's multipliers, less the placeholder of a field that needs none."""
    return values["multipliers"][: len(scaled.system.owners)]


def _certify(
    problem: lmi.Problem,
    verify: Callable[[Values], lmi.Candidate[Filter]],
    scaled: Scaled,
    method: str,
    solver: str,
    deadline: Deadline,
) -> Design[Filter]:
    # A mean-square stable field always has a solution, so every failure is the solver's.
    return lmi.certify(
        problem.program(),
        verify,
        measure="gain",
        method=method,
        to_bound=scaled.bound,
        scope=SCOPE,
        solver=solver,
        time_limit=deadline,
        floor=FLOOR,
    )
