"""Design a scheduled filter: problem (29), and its delay-dependent successors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from robfilt import lmi
from robfilt.core.design import Claim, Design
from robfilt.core.errors import InfeasibleError, ModelError, SolverError
from robfilt.core.validation import as_integer, as_option
from robfilt.lpv.basis import Term
from robfilt.lpv.condition import Variables
from robfilt.lpv.filter import ScheduledFilter
from robfilt.lpv.generation import Generator
from robfilt.lpv.plant import Plant
from robfilt.lpv.task import FLOOR, Task, first_success, units

_METHODS = ("auto", "paper", "krasovskii", "summation", "switched")


def design(
    plant: Plant,
    delay: tuple[int, int] | int,
    method: str = "auto",
    *,
    basis: Sequence[Term] | None = None,
    grid: int | None = None,
    rate: ArrayLike | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
) -> Design[ScheduledFilter]:
    """Design a filter that is told rho but not the delay, with a bound on its energy gain.

    Parameters
    ----------
    plant : Plant
        It must be stable.
    delay : (int, int) or int
        The least and the greatest delay, between which it may jump at every step. With 0, or
        with a plant that has no delayed terms, every method is the paper's Corollary 2.
    method : {"auto", "paper", "krasovskii", "summation", "switched"}, optional
        "krasovskii", or "paper", is the paper's Theorem 3, which sees only the width of the
        range of delays. "summation" adds sums of increments, which helps when the state moves
        little during the delay; its size is the same for any delay. "switched" stacks the past
        states; it is the tightest, but its cost grows steeply with the delay. "auto" takes the
        tightest that is quick at this size.
    basis : sequence of str or callable, optional
        The functions of rho on which the filter and P depend, as for `ScheduledFilter`. The
        constant "1" is always included. By default the rest are "rho1", "rho2" and so on.
        ``["1"]`` gives a filter that needs no rho.
    grid : int, optional
        Points for each parameter. The LMI is imposed on every pair of this grid and of one with
        half the spacing, which proves nothing between the points. By default a plant and basis
        that are polynomials (see `Plant`) are certified on the whole box, and any other gets a
        grid of a size that suits the number of parameters.
    rate : float or sequence, optional
        The most that each parameter can change in one step. By default it may jump anywhere.
    solver : str, optional
        "auto", "SCS", "CLARABEL" or another solver that cvxpy knows.
    time_limit : float, optional
        In seconds.

    Returns
    -------
    Design
        With ``measure="gain"``, a `ScheduledFilter` of the plant's order, and a `Certificate`
        whose `whole_box` says whether the bound holds everywhere or on a grid only. The bound
        assumes that plant and filter start at rest.

    Raises
    ------
    ModelError
        If an argument is malformed, or the problem is too large for memory.
    InfeasibleError
        If the plant is found unstable, or the method's conditions have no solution.
    SolverError
        If the numerics give out, or time does.

    Notes
    -----
    A design is refused at once if its LMIs would need over 4 GB. With one disturbance and one
    estimate, "paper" reaches that at 18 states for one parameter and 13 for two, and "switched"
    at the delays 1..13 for the book's plant. At most 2,000,000 pairs are checked. For more,
    reduce the model, or use a smaller basis or a coarser grid.

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.lpv import plant
    >>> design = rf.lpv.design(plant(), delay=(1, 2), method="paper")
    >>> round(design.bound, 2), design.certificate.whole_box
    (0.89, True)
    """
    as_option("method", method, _METHODS)
    task = Task(plant, delay, basis, grid, rate, solver, time_limit)
    # Theorem 3 is Theorem 2, with its slack, after a change of variables.
    methods = task.methods("slack" if method in ("paper", "krasovskii") else method, plant.nx)
    task.require_stable()
    return first_success(methods, lambda name: _Synthesis(task, name).certify())


def as_printed(
    plant: Plant,
    delay: tuple[int, int] | int,
    *,
    grid: int = 9,
    basis: Sequence[Term] | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
) -> Claim[ScheduledFilter]:
    """Solve Theorem 3 at the points of a grid alone, as the paper's Remark 2 proposes.

    Parameters
    ----------
    plant, delay, grid, basis, solver, time_limit
        As for `design`.

    Returns
    -------
    Claim
        Not a guarantee: nothing has been checked, and the plant may do anything between points.

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.lpv import plant
    >>> round(rf.lpv.as_printed(plant(), delay=1, grid=3).claimed, 2)
    0.73
    """
    grid = as_integer("grid", grid, least=2)
    task = Task(plant, delay, basis, grid, None, solver, time_limit, printed=True)
    synthesis = _Synthesis(task, "slack")
    generator = Generator(synthesis.family)
    optimum = lmi.minimise(
        generator.start(), solver=solver, time_limit=task.deadline, floor=FLOOR, cuts=generator.cuts
    )
    if optimum.status == "infeasible":
        raise InfeasibleError("Theorem 3 has no solution. Narrow the range of delays or the box")
    if not np.isfinite(optimum.value):
        raise SolverError(f"{task.solver} found no solution of Theorem 3. Try another solver")
    try:
        filter = synthesis.filter(generator.variables(optimum.values))
    except (np.linalg.LinAlgError, ModelError) as error:
        raise SolverError("no filter can be recovered, because U is singular") from error
    flaw = "The LMI is imposed at the points of a grid, which proves nothing between them."
    return Claim(filter, optimum.value * synthesis.scaling.z_unit, "gain", flaw)


class _Synthesis:
    """One method's design problem, on the plant brought to size 1."""

    def __init__(self, task: Task, method: str) -> None:
        self.task, plant = task, task.plant
        self.method = "krasovskii" if method == "slack" else method
        self.scaling = units(task.samples, plant.nx)
        x, y, z = self.scaling.x_unit, self.scaling.y_unit, self.scaling.z_unit
        self.functional = task.functional(method, x, x)
        step, measured, target = (part * np.r_[x, x, np.ones(plant.nw)] for part in task.samples)
        condition = self.functional.synthesis(plant.ny)
        self.family = task.family(condition, step / x[:, None], target / z, measured / y[:, None])

    def filter(self, v: Variables) -> ScheduledFilter:
        """Recover the filter as in (28), in the plant's own units."""
        x, y, z = self.scaling.x_unit, self.scaling.y_unit, self.scaling.z_unit
        Af, Bf = np.linalg.solve(v["U"].T, v["Af"]), np.linalg.solve(v["U"].T, v["Bf"])
        matrices = x[:, None] * Af / x, x[:, None] * Bf / y, z * v["Cf"] / x, z * v["Df"] / y
        A, B, C, D = map(self.task.unmix, matrices)
        return ScheduledFilter(A, B, C, D, self.task.basis, self.task.plant.box, self.task.plant.dt)

    def certify(self) -> Design[ScheduledFilter]:
        """Solve, and confirm the analysis condition for the filter that comes out."""
        analysis, z_unit = self.functional.analysis(), self.scaling.z_unit

        def verify(v: Variables, gamma: float) -> lmi.Candidate[ScheduledFilter]:
            recovered = self.functional.recover(v)
            return self.task.candidate(self.filter(v), analysis, recovered, gamma, z_unit)

        return self.task.certify(self.family, verify, self.method, z_unit)
