"""One filter for every plant in a polytope."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from robfilt import lmi
from robfilt.baselines import polytopic_conditions as conditions
from robfilt.core.design import Design
from robfilt.core.errors import InfeasibleError, ModelError, SolverError
from robfilt.core.filters import Filter
from robfilt.core.plant import Plant
from robfilt.core.running import Deadline, TimeLimitError, progress
from robfilt.core.stability import require_stable
from robfilt.core.validation import as_instance, as_option
from robfilt.lmi.problem import Values
from robfilt.lmi.solvers import solver_name

__all__ = ["design"]

_MOST_VERTICES = 256
_FLOOR = {"gain": 1e-5, "variance": 1e-8}
_SCOPE = {
    "common": "every plant in the polytope, even one that moves in it arbitrarily fast",
    "vertex": "every constant plant in the polytope, but not one that moves in it",
}


def design(
    plants: Iterable[Plant],
    measure: str = "variance",
    lyapunov: str = "common",
    *,
    solver: str = "auto",
    time_limit: float | Deadline | None = None,
) -> Design[Filter]:
    """Design one filter whose error is bounded on every convex combination of some plants.

    Parameters
    ----------
    plants : iterable of Plant
        The vertices, at most 256, with the same sizes, states and time base. Any of their
        matrices may differ. Every plant in the polytope must be stable.
    measure : {"variance", "gain"}, optional
        The error variance under unit white noise, or the energy gain from w to the error. For
        "variance" the filter is strictly proper: in discrete time, a one-step predictor.
    lyapunov : {"common", "vertex"}, optional
        With one Lyapunov matrix for all, the bound holds even if the plant moves in the
        polytope. With one at each vertex it is no higher, and often far lower, but the plant
        must be constant. In continuous time "vertex" also searches over one scalar, which takes
        about ten more solves.
    solver : str, optional
        "auto" (Clarabel), "SCS", "CLARABEL" or another solver that cvxpy knows.
    time_limit : float, optional
        In seconds.

    Returns
    -------
    Design
        The filter has as many states as a plant, but they do not estimate x. The certificate's
        matrices belong to the state ``[x; x - xf]``, and each margin is the least over the
        vertices.

    Raises
    ------
    ModelError
        If the plants do not match, a vertex or their mean is unstable, or the problem is too large.
    InfeasibleError
        If Lyapunov matrices of this kind cannot prove the polytope stable.
    SolverError
        If the numerics give out, or time does.

    Examples
    --------
    >>> import robfilt as rf
    >>> plants = [rf.Plant(a, Bw=[1, 0], Cy=1, Dyw=[0, 1], Cz=1) for a in (-1, -2)]
    >>> round(rf.polytopic.design(plants).optimum, 3)
    0.414
    """
    as_option("measure", measure, ("variance", "gain"))
    as_option("lyapunov", lyapunov, ("common", "vertex"))
    solver, deadline = solver_name(solver), Deadline(time_limit)
    task = _Task(_as_vertices(plants, measure, lyapunov), measure, solver, deadline)
    common = lyapunov == "common"
    if not task.is_provably_stable(common):
        raise InfeasibleError(
            "no common Lyapunov matrix proves the polytope stable. If the plant is constant, "
            "use lyapunov='vertex'. Otherwise shrink the polytope"
            if common
            else "a Lyapunov matrix at each vertex does not prove the polytope stable, and it "
            "may hold an unstable plant. Shrink the polytope"
        )
    if common or task.plants[0].dt:
        return task.certify(lyapunov)
    return task.search()


class _Task:
    """The vertices in the user's units and in the solver's, and what is asked of them."""

    def __init__(self, plants: list[Plant], measure: str, solver: str, deadline: Deadline) -> None:
        self.plants, self.measure, self.deadline = plants, measure, deadline
        self.options: dict[str, Any] = {"solver": solver, "time_limit": deadline}
        self.scaling = scaling = lmi.Scaling.of(_typical(plants))
        self.scaled = [scaling.plant(plant) for plant in plants]
        self.unit = scaling.gain_unit if measure == "gain" else scaling.variance_unit

    def is_provably_stable(self, common: bool) -> bool:
        program = conditions.stability(self.scaled, common, self.deadline)
        if lmi.minimise(program, quick=True, **self.options).status == "solved":
            return True
        # A first-order solver takes a barely stable polytope for an unstable one, so a refusal
        # needs the word of an interior-point solver.
        careful = lmi.minimise(program, solver="CLARABEL", time_limit=self.deadline)
        return careful.status != "infeasible"

    def program(self, lyapunov: str, lag: float) -> lmi.Program:
        common = lyapunov == "common"
        return conditions.synthesis(self.scaled, self.measure, common, self.deadline, lag)

    def certify(self, lyapunov: str, lag: float = 0) -> Design[Filter]:
        return lmi.certify(
            self.program(lyapunov, lag),
            self.verify,
            measure=self.measure,
            method=lyapunov,
            to_bound=lambda level: self.unit * level,
            scope=_SCOPE[lyapunov],
            floor=_FLOOR[self.measure],
            **self.options,
        )

    def verify(self, values: Values) -> lmi.Candidate[Filter]:
        scaling, level = self.scaling, values["level"]
        Af, Bf = (np.linalg.solve(values["K"], values[name]) for name in ("KAf", "KBf"))
        filter = scaling.filter(Filter(Af, Bf, values["Cf"], values["Df"], self.plants[0].dt))
        weight = level if self.measure == "gain" else 1
        if "G" in values:
            variables = {
                "P": np.array([scaling.storage(P / weight) for P in values["P"]]),
                "G": scaling.storage(values["G"] / weight) / scaling.rate,
                "F": scaling.storage(values["F"] / weight),
            }
            if self.measure == "variance":
                variables["W"] = self.unit * values["W"]
        elif self.measure == "gain":
            variables = {"P": scaling.storage(values["P"] / weight)}
        else:
            X = np.linalg.inv(values["P"])
            variables = {"X": scaling.covariance((X + X.T) / 2)}
        bound = self.unit * level
        inequalities = conditions.analysis(self.plants, filter, self.measure, bound, variables)
        return lmi.Candidate(filter, bound, inequalities, variables)

    def search(self) -> Design[Filter]:
        """Choose the lag of the continuous conditions. At lag 0 they become the common ones."""
        levels: dict[float, float] = {}

        def level(log_lag: float) -> float:
            if log_lag not in levels:
                program = self.program("vertex", np.exp(log_lag))
                floor = _FLOOR[self.measure]
                levels[log_lag] = lmi.minimise(program, floor=floor, **self.options).value
            return levels[log_lag]

        # The grid follows the poles, so the units of time do not move it.
        rates = np.abs([np.linalg.eigvals(plant.A) for plant in self.scaled])
        grid, step = np.linspace(
            np.log(0.03 / rates.max()), np.log(3 / rates.min()), 5, retstep=True
        )
        best = min(progress(grid, "lag"), key=level)
        for reach in (step / 2, step / 4):
            best = min((best, best - reach, best + reach), key=level)

        found: list[Design[Filter]] = []
        failures: list[SolverError] = []

        def attempt(lyapunov: str, lag: float = 0) -> None:
            try:
                found.append(self.certify(lyapunov, lag))
            except TimeLimitError:
                raise
            except SolverError as error:
                failures.append(error)

        for log_lag in sorted(levels, key=level)[:2]:
            if not found:
                attempt("vertex", np.exp(log_lag))
        if self.is_provably_stable(common=True):
            attempt("common")
        if not found:
            raise failures[0]
        return replace(min(found, key=lambda each: each.bound), method="vertex")


def _as_vertices(plants: Any, measure: str, lyapunov: str) -> list[Plant]:
    """Return `plants` as a list, or say why no filter can be designed for them."""
    if not isinstance(plants, Iterable):
        raise ModelError(f"plants must be a list of Plant, not a {type(plants).__name__}")
    plants = [as_instance(f"plants[{i}]", plant, Plant) for i, plant in enumerate(plants)]
    if not plants:
        raise ModelError("plants is empty")
    first = plants[0]
    instead = "Reduce the model, or describe a box by rf.Intervals and use rf.popov.design."
    if len(plants) > _MOST_VERTICES:
        raise ModelError(f"{len(plants)} vertices are too many: {_MOST_VERTICES} fit. {instead}")
    order = first.nx * (4 if first.dt or lyapunov == "vertex" else 2) + first.nw + first.nz
    lmi.require_size([order, 2 * first.nx + first.nz] * len(plants), instead)
    reason = "A filter that does not know the plant cannot cancel a growing state"
    for i, plant in enumerate(plants):
        if _sizes(plant) != _sizes(first):
            raise ModelError(f"plants[{i}] is {plant}, but plants[0] is {first}")
        require_stable(f"plants[{i}]", plant.A, plant.dt, reason)
        if measure == "variance" and not plant.dt and plant.Dzw.any():
            raise ModelError(
                f"Dzw of plants[{i}] puts white noise into z, so the error variance is infinite. "
                "Use measure='gain'"
            )
    require_stable("the mean of the plants", _typical(plants).A, first.dt, reason)
    return plants


def _sizes(plant: Plant) -> tuple[float, ...]:
    return plant.nx, plant.nw, plant.ny, plant.nz, plant.dt


def _typical(plants: Sequence[Plant]) -> Plant:
    """Return a plant with the mean A, and other entries whose sizes do not cancel in a mean."""

    def entries(name: str) -> Any:
        values = np.array([getattr(plant, name) for plant in plants])
        return np.copysign(np.abs(values).mean(axis=0), values.mean(axis=0))

    others = {name: entries(name) for name in ("Bw", "Cy", "Dyw", "Cz", "Dzw")}
    return replace(plants[0], A=np.mean([plant.A for plant in plants], axis=0), **others)
