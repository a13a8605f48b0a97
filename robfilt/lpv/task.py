"""What a design and an analysis share: the checked request, and the check of their answer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from robfilt import lmi
from robfilt.core import design as results
from robfilt.core.design import Design
from robfilt.core.errors import InfeasibleError, ModelError, SolverError
from robfilt.core.plant import Plant as FixedPlant
from robfilt.core.running import Deadline, TimeLimitError
from robfilt.core.stability import is_stable
from robfilt.core.validation import Array, as_integer
from robfilt.lmi.problem import Values
from robfilt.lmi.solvers import solver_name
from robfilt.lpv import basis as bases
from robfilt.lpv.box import as_delay, as_rate, spread
from robfilt.lpv.condition import Condition, Point, Variables
from robfilt.lpv.cover import grid_cover, polynomial_cover
from robfilt.lpv.filter import ScheduledFilter
from robfilt.lpv.functionals import Functional, Summation, Switched
from robfilt.lpv.generation import INSTEAD, Family, Generator
from robfilt.lpv.plant import Plant, Samples, as_plant
from robfilt.lpv.simulation import delay_line, error_matrices
from robfilt.lpv.theorems import Krasovskii

FLOOR = 1e-5
_SLACKS = {"krasovskii": "none", "slack": "constant", "scheduled-slack": "scheduled"}
# The time of a solve grows like the count of LMIs times the fifth power of their order.
_QUICK = 3e8


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(results.Certificate):
    """The evidence for a bound, and where it holds.

    A scheduled variable, such as P, has its term for each basis function along its first axis.
    The other attributes are those of `robfilt.Certificate`.

    Attributes
    ----------
    whole_box : bool
        True if the bound is proved for every rho in the box, and False if on a grid only.
    pairs : int
        How many pairs (rho(k), rho(k+1)) were checked, not counting those of the finer grid.
    solved : int
        How many instances of the LMI the solver needed to see.
    basis : tuple
        The basis functions of the scheduled variables.
    """

    whole_box: bool = False
    pairs: int = 0
    solved: int = 0
    basis: bases.Basis = ()


class Task:
    """A plant with its delays and basis, sampled on the pairs at which the LMI is imposed.

    Parameters
    ----------
    plant, delay, basis, grid, rate, solver, time_limit
        As for `design`.
    filter : ScheduledFilter, optional
        The filter to analyse. A design's filter has the same basis as P.
    products : bool, optional
        Whether the LMI multiplies functions of rho(k) by functions of rho(k+1).
    printed : bool, optional
        Whether to use the grid alone, as Remark 2 does.
    """

    def __init__(
        self,
        plant: Plant,
        delay: Any,
        basis: Any,
        grid: int | None,
        rate: Any,
        solver: str,
        time_limit: float | None,
        *,
        filter: ScheduledFilter | None = None,
        products: bool = False,
        printed: bool = False,
    ) -> None:
        self.deadline, self.solver = Deadline(time_limit), solver_name(solver)
        self.plant, box = as_plant(plant), plant.box
        self.delay, self.basis = as_delay(delay), bases.with_constant(basis, box)
        grid = None if grid is None else as_integer("grid", grid, least=2)
        steps = as_rate(rate, box)
        slow = bool((steps < box[:, 1] - box[:, 0]).any())
        own = bases.degrees(self.basis, box)
        cover = None
        if grid is None and not (products and slow):
            found = plant._degrees(), own, bases.degrees(filter.basis, box) if filter else own
            if all(each is not None for each in found):
                (step, measured, target), _, gains = found
                # The filter multiplies y, so the degrees of those two add up.
                degrees = np.max([step, target, own, gains + measured], axis=0)
                cover = polynomial_cover(box, steps, degrees, own)
        affine = own is not None and own.max() <= 1
        self.cover = cover or grid_cover(box, steps, grid, affine, finer=not printed)
        self.scope = "delays {}..{}; ".format(*self.delay) + self.cover.scope
        if slow:
            self.scope += f"; steps of rho up to {', '.join(f'{step:g}' for step in steps)}"
        self.samples = plant._sample(self.cover.now.nodes, self.deadline)
        if not any(part[..., plant.nx : 2 * plant.nx].any() for part in self.samples):
            self.delay = (0, 0)  # nothing reads the delayed state
        self.now = bases.evaluate(self.basis, self.cover.now.nodes)
        self.following = bases.evaluate(self.basis, self.cover.following.nodes)
        self.mix = bases.orthogonaliser(self.now)

    def methods(self, method: str, nf: int) -> list[str]:
        """Return the methods to try. For "auto", those that are quick, the tightest first."""
        paper = ["slack"]
        if method != "auto":
            return [method]
        if self.delay == (0, 0):
            return paper
        names = [name for name in ("switched", "summation") if self._work(name, nf) <= _QUICK]
        return names + paper

    def functional(self, method: str, x: Array, xf: Array) -> Krasovskii | Functional:
        """Return the functional of a method, for states in these units."""
        order, count = self._size(method, len(xf))
        lmi.require_size([order] * count, INSTEAD)
        arguments = x, xf, self.plant.nw, self.plant.nz, self.delay
        if method in _SLACKS or self.delay == (0, 0):
            self._require_small_delayed_term(method)
            return Krasovskii(*arguments, _SLACKS.get(method, "constant"))
        return {"switched": Switched, "summation": Summation}[method](*arguments)

    def _size(self, method: str, nf: int) -> tuple[int, int]:
        """Return the order of the LMI, and about how many instances the solver will be given."""
        plant, (least, most) = self.plant, self.delay
        lags = {"switched": most, "summation": bool(least) + 2 * (most > least)}.get(method, 1)
        cases = most - least + 1 if method == "switched" else 1
        count = min(len(self.cover.stages[0]), 4 * self.mix.shape[1] + 4) * cases
        return (2 + lags) * plant.nx + 2 * nf + plant.nw + plant.nz, min(count, 10_000)

    def _work(self, method: str, nf: int) -> float:
        order, count = self._size(method, nf)
        return count * float(order) ** 5

    def family(
        self, condition: Condition, step: Any, target: Any, measured: Any = None, raw: bool = False
    ) -> Family:
        """Return a condition on the whole cover, in the solver's basis or the `raw` one."""
        mix = np.eye(len(self.basis)) if raw else self.mix
        now, following = (list((at @ mix).T[..., None, None]) for at in (self.now, self.following))
        terms = [] if measured is None else [weight * measured for weight in now]
        return Family(
            condition, self.cover, Point(now, following, step, target, terms), self.deadline
        )

    def unmix(self, terms: Array) -> Array:
        """Return the terms of a scheduled matrix in the user's basis, from the solver's."""
        return np.tensordot(self.mix, terms, axes=1)

    def candidate(
        self,
        filter: ScheduledFilter,
        condition: Condition,
        values: Variables,
        gamma: float,
        z_unit: float,
    ) -> lmi.Candidate[ScheduledFilter]:
        """State the analysis `condition` for this very filter, in the plant's own units."""
        variables = {
            name: (self.unmix(values[name]) if each.scheduled else values[name])
            * (gamma * z_unit**2 / each.units())
            for name, each in condition.unknowns.items()
        }
        step, target = error_matrices(self.samples, filter, self.cover.now.nodes)
        family = self.family(condition, step, target, raw=True)
        bound = gamma * z_unit
        return lmi.Candidate(filter, bound, family.worst(variables, bound), variables)

    def certify(
        self,
        family: Family,
        verify: Callable[[Variables, float], lmi.Candidate[ScheduledFilter]],
        method: str,
        z_unit: float,
    ) -> Design[ScheduledFilter]:
        """Solve a family by constraint generation, and return what `verify` confirms."""
        generator = Generator(family)

        def check(values: Values) -> lmi.Candidate[ScheduledFilter]:
            generator.rejected = values["gamma"]
            return verify(generator.variables(values), values["gamma"])

        design = lmi.certify(
            generator.start(),
            check,
            measure="gain",
            method=method,
            to_bound=lambda gamma: gamma * z_unit,
            scope=self.scope,
            relax=self._advice(method),
            solver=self.solver,
            time_limit=self.deadline,
            floor=FLOOR,
            cuts=generator.cuts,
        )
        plain = design.certificate
        certificate = Certificate(
            **{field.name: getattr(plain, field.name) for field in fields(plain)},
            whole_box=self.cover.whole_box,
            pairs=len(self.cover.stages[0]),
            solved=len(generator.chosen),
            basis=self.basis,
        )
        return replace(design, certificate=certificate)

    def _advice(self, method: str) -> str:
        delays = "the range of delays, {}..{}, or ".format(*self.delay)
        advice = f"Narrow {delays * (self.delay[0] < self.delay[1])}the box"
        advice += "; bound the rate of rho; or enlarge the basis."
        if method in _SLACKS and self.delay != (0, 0):
            advice += ' method="summation" and method="switched" are tighter.'
        elif method == "summation" and self.delay != (0, 0):
            advice += ' method="switched" is tighter, but its cost grows steeply with the delay.'
        return advice

    def _require_small_delayed_term(self, method: str) -> None:
        """Refute the paper's conditions where they would prove an unstable matrix stable.

        They allow any multiple of x(k), up to the root of the number of delays, for x(k - d).
        A solver cannot tell this from a numerical failure if the plant is slow.
        """
        n, root = self.plant.nx, (self.delay[1] - self.delay[0] + 1) ** 0.5
        points = spread(self.plant.box, 9)
        for rho, step in zip(points, self.plant._sample(points).step, strict=True):
            for factor in (root, -root):
                if not is_stable(step[:, :n] + factor * step[:, n : 2 * n], True):
                    matrix = f"A {'+' if factor > 0 else '-'} {root:.3g} Ad"
                    raise InfeasibleError(
                        f"the paper's conditions need {matrix} to be stable, but at "
                        f"rho = {rho.tolist()} it is not. {self._advice(method)}"
                    )

    def require_stable(self) -> None:
        """Name a constant rho and delay that make the plant unstable, if a quick look finds one."""
        n, points = self.plant.nx, spread(self.plant.box, 9)
        for rho, step in zip(points, self.plant._sample(points).step, strict=True):
            for delay in {*self.delay}:
                if n * (delay + 1) <= 120 and not is_stable(delay_line(step, n, n, delay)[0], True):
                    raise InfeasibleError(
                        f"the plant is unstable at rho = {rho.tolist()} with a constant delay of "
                        f"{delay}, and the conditions need a stable plant. Narrow the box or the "
                        "range of delays"
                    )


def first_success(methods: Sequence[str], attempt: Callable[[str], Any]) -> Any:
    """Try each method in turn. If all fail, the first one's reason is the one that counts."""
    errors: list[Exception] = []
    for method in methods:
        # The paper's functional is a special case of each of the others.
        if method == "slack" and any(isinstance(error, InfeasibleError) for error in errors):
            break
        try:
            return attempt(method)
        except TimeLimitError:
            raise
        except (InfeasibleError, SolverError, ModelError) as error:
            errors.append(error)
    raise errors[0]


def units(samples: Samples, nx: int) -> lmi.Scaling:
    """Return units that suit every sample, from a plant that has their largest entries.

    The first `nx` states are the ones that are also read with a delay.
    """
    states = samples.step.shape[1]
    parts = []
    for part in samples:
        now, past, noise = np.hsplit(np.abs(part).max(axis=0), [states, states + nx])
        parts += [now + past @ np.eye(nx, states), noise]
    A, Bw, Cy, Dyw, Cz, Dzw = parts
    # Without its signs a stable matrix may come out just stable, with a huge false variance.
    A = A * 0.9 / max(np.abs(np.linalg.eigvals(A)).max(), 0.9)
    return lmi.Scaling.of(FixedPlant(A, Bw, Cy, Dyw, Cz, Dzw, dt=True))
