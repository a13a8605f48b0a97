"""The public calls: design a filter, analyse one, or evaluate the paper's printed condition."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from robfilt import lmi
from robfilt.baselines.hinf import hinf_filter
from robfilt.core.design import Claim, Design
from robfilt.core.errors import InfeasibleError, ModelError, SolverError
from robfilt.core.filters import Filter, QuadraticFilter
from robfilt.core.norms import hinf_norm
from robfilt.core.plant import Plant
from robfilt.core.running import Deadline, TimeLimitError
from robfilt.core.simulation import error_system
from robfilt.core.stability import require_stable
from robfilt.core.validation import Array, as_matrix, as_option, as_positive
from robfilt.quadratic.model import Model
from robfilt.quadratic.task import Choice, Task

_SCOPE = "disturbances of energy at most 1, from a zero state"
_SMALLER_W = "Scale Bw, Dyw and Dzw down: the disturbance, of energy 1, may be too strong for Aq"


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticDesign(Design[QuadraticFilter]):
    """A `Design` whose guarantee is regional."""

    @property
    def region(self) -> Array:
        """The P of the ellipsoid ``[x; xf]' P [x; xf] <= 1``.

        With no disturbance, every state in it returns to 0. From a zero state, no disturbance
        of energy at most 1 leaves it.
        """
        return self.certificate.variables["P"]

    @property
    def xi(self) -> float:
        """The scalar of the multiplier."""
        return self.certificate.variables["xi"]

    @property
    def weight(self) -> Array:
        """The multiplier's weight on each state."""
        return self.certificate.variables["weight"]


def design(
    plant: Plant,
    Aq: ArrayLike,
    xi: float | None = None,
    linear: bool = False,
    method: str = "auto",
    *,
    weight: ArrayLike | None = None,
    floor: float | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
) -> QuadraticDesign:
    """Design an H-infinity filter for ``x' = A x + Aq kron(x, x) + Bw w``.

    The bound holds from a zero state for every disturbance of energy at most 1. So the units of
    w matter: for an energy E, multiply `Bw`, `Dyw` and `Dzw` by its root.

    Parameters
    ----------
    plant : Plant
        The linear part: continuous, with a stable `A`.
    Aq : array_like
        The quadratic part, n by n².
    xi : float, optional
        The scalar of the multiplier ``xi * sum(weight * (x² + xf²))``. Searched for by default.
    linear : bool, optional
        Whether to leave the quadratic term out of the filter.
    method : {"auto", "sos", "lifted", "paper", "finsler"}, optional
        "sos" is the sum-of-squares design. "lifted" is its cheaper form without the Gram
        freedom. "auto" takes the first up to 4 states, and the second beyond. "paper", or
        "finsler", is the paper's Theorem 5 with its lifting repaired. That theorem depends on
        the unit of time.
    weight : array_like, optional
        One positive number for each state. The paper's ones, the default, tie `xi` to the
        states' units. So a search also tries weights that undo the units, except in the paper's
        method.
    floor : float, optional
        The gamma at which to stop. By default there is one only if the linearised plant's
        optimum is 0. It is then 2% of the gain from w to z, which keeps the filter well
        conditioned.
    solver : str, optional
        "auto", "SCS", "CLARABEL" or another solver that cvxpy knows.
    time_limit : float, optional
        In seconds.

    Returns
    -------
    QuadraticDesign
        With ``measure="gain"``, a `QuadraticFilter`, and the `region`, `xi` and `weight`.

    Raises
    ------
    ModelError
        For a malformed argument, an unstable `A`, or a problem too large for the method.
    InfeasibleError
        If the conditions have no solution at `xi`, or at any value tried.
    SolverError
        If the numerics give out, or time does.

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.quadratic import lorenz
    >>> plant, Aq = lorenz(rho=4)
    >>> round(rf.quadratic.design(plant, Aq, xi=0.5, linear=True).bound, 2)
    0.22
    """
    deadline, model = Deadline(time_limit), _stable_model(plant, Aq)
    method, choices = _method(method, plant), _multiplier(plant, xi, weight)
    size = hinf_norm((plant.A, plant.Bw, plant.Cz, plant.Dzw)) or 1.0
    # No filter beats the linearised plant's optimum, since the disturbance may be small.
    least = hinf_filter(plant, solver=solver, time_limit=deadline).optimum
    if floor is None:
        floor = 0.02 * size if least < 2e-4 * size else 0.0
    else:
        floor = as_positive("floor", floor)
    guess = max(least, floor, size / 10)
    task = Task(model, method, linear=bool(linear), size=guess, floor=floor)
    return _certify(task, method, *choices, solver, deadline)


def analyse(
    plant: Plant,
    Aq: ArrayLike,
    filter: Filter,
    xi: float | None = None,
    method: str = "auto",
    *,
    weight: ArrayLike | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
) -> QuadraticDesign:
    """Certify the gain of a given filter on a quadratic plant.

    Parameters
    ----------
    plant, Aq, xi, weight, solver, time_limit
        As for `design`.
    filter : Filter or QuadraticFilter
        Stable, with as many states as the plant.
    method : {"auto", "sos", "lifted", "paper", "finsler"}, optional
        The last three are the same here: the paper's Proposition 2, repaired.

    Returns
    -------
    QuadraticDesign

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.quadratic import PRINTED_FILTERS, lorenz
    >>> rf.quadratic.analyse(*lorenz(rho=3.5), PRINTED_FILTERS["linear"], xi=0.39).bound < 1
    True
    """
    deadline, model = Deadline(time_limit), _stable_model(plant, Aq)
    method, choices = _method(method, plant), _multiplier(plant, xi, weight)
    return _certify(_analysis(model, method, filter), method, *choices, solver, deadline)


def as_printed(
    plant: Plant,
    Aq: ArrayLike,
    xi: float | None = None,
    linear: bool = False,
    *,
    filter: Filter | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
) -> Claim[QuadraticFilter]:
    """Solve the paper's Theorem 5, or its Proposition 2, as printed. Neither proves its bound.

    Parameters
    ----------
    plant, Aq, xi, linear, solver, time_limit
        As for `design`.
    filter : Filter or QuadraticFilter, optional
        A filter to analyse by Proposition 2, in place of designing one.

    Returns
    -------
    Claim
        Its `variables` are "P" and "xi".

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.quadratic import lorenz
    >>> round(rf.quadratic.as_printed(*lorenz(rho=4), xi=0.41).claimed, 2)
    0.69
    """
    deadline, model = Deadline(time_limit), _stable_model(plant, Aq)
    xi, ones = _multiplier(plant, xi, None)[0], np.ones(plant.nx)
    if filter is None:
        size = hinf_norm((plant.A, plant.Bw, plant.Cz, plant.Dzw)) or 1.0
        task = Task(model, "printed", linear=bool(linear), size=size, floor=1e-4 * size)
    else:
        task = _analysis(model, "printed", filter)
    if xi is None:
        xi = _search(task, [ones], solver, deadline)[0].xi
    program = task.program(xi, ones)
    optimum = lmi.minimise(program, solver=solver, time_limit=deadline, floor=task.floor)
    if optimum.status == "infeasible":
        raise InfeasibleError(f"the printed condition has no solution. {_other_xi(task, xi, ones)}")
    if not np.isfinite(optimum.value):
        raise SolverError(f"the solver failed on the printed condition at xi = {xi:.4g}")
    found = task.candidate(optimum.values, xi, ones)
    flaw = "the proof bounds the quadratic term by an inequality that fails on the ellipsoid"
    return Claim(found.filter, found.bound, "gain", flaw, {"P": found.variables["P"], "xi": xi})


def _stable_model(plant: Plant, Aq: ArrayLike) -> Model:
    model = Model.checked(plant, Aq)
    require_stable("A", plant.A, reason="Write the plant about a stable equilibrium")
    return model


def _method(method: str, plant: Plant) -> str:
    as_option("method", method, ("auto", "sos", "lifted", "paper", "finsler"))
    return {"auto": "sos" if plant.nx <= 4 else "lifted", "paper": "finsler"}.get(method, method)


def _multiplier(
    plant: Plant, xi: float | None, weight: ArrayLike | None
) -> tuple[float | None, Array | None]:
    weights = None if weight is None else as_matrix("weight", weight, 1, plant.nx)[0]
    if weights is not None and (weights <= 0).any():
        raise ModelError(f"weight must be positive, not {weights}")
    return None if xi is None else as_positive("xi", xi), weights


def _analysis(model: Model, method: str, filter: Filter) -> Task:
    given, n = model.accept(filter), model.plant.nx
    if len(given.A) != n:
        raise ModelError(f"filter must have the plant's {n} states, but has {len(given.A)}")
    require_stable("filter.A", given.A)
    size = hinf_norm((model.plant.A, model.plant.Bw, model.plant.Cz, model.plant.Dzw)) or 1.0
    least = hinf_norm(error_system(model.plant, given))
    return Task(model, method, given=given, size=max(least, size / 10), floor=1e-3 * least)


def _search(task: Task, weights: list[Array], solver: str, deadline: Deadline) -> list[Choice]:
    found: list[Choice] = []
    for weight in weights:
        found = sorted(found + task.search(weight, solver, deadline), key=lambda each: each.level)
        if found and found[0].level <= 1.001 * task.floor:
            break
    if not found:
        # Solving one in full tells infeasible conditions from a solver that fails on them all.
        found = [Choice(np.inf, 0.35 * task.limit(weights[-1]), weights[-1])]
    return found


def _other_xi(task: Task, xi: float, weight: Array) -> str:
    return (
        f"Try another xi than {xi:.4g}, below {task.limit(weight):.3g}, or None to search. "
        f"If a search fails too: {_SMALLER_W}"
    )


def _certify(
    task: Task,
    method: str,
    xi: float | None,
    weight: Array | None,
    solver: str,
    deadline: Deadline,
) -> QuadraticDesign:
    weights = [np.ones(task.model.plant.nx) if weight is None else weight]
    if xi is not None:
        choices, relax = [Choice(np.inf, xi, weights[0])], _other_xi(task, xi, weights[0])
    else:
        natural = task.model.natural_weight()
        spread = natural.max() / natural.min()
        if weight is None and method != "finsler" and spread > 2:
            # Equal weights are hopeless for states of very different sizes.
            weights = [natural] if spread > 1e4 else [*weights, natural]
        choices = _search(task, weights, solver, deadline)
        relax = f"No xi that the search tried has one. {_SMALLER_W}"
    errors: list[Exception] = []
    for choice in choices[:3]:
        try:
            found = lmi.certify(
                task.program(choice.xi, choice.weight),
                partial(task.candidate, xi=choice.xi, weight=choice.weight),
                measure="gain",
                method=method,
                to_bound=task.gain,
                scope=_SCOPE,
                relax=relax,
                solver=solver,
                time_limit=deadline,
                floor=task.floor,
            )
        except TimeLimitError:
            raise
        except (InfeasibleError, SolverError) as error:
            errors.append(error)
        else:
            return QuadraticDesign(**vars(found))
    raise errors[0]
