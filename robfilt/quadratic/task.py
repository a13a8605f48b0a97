"""One quadratic problem: scaled, compiled once for every xi, and verified in the user's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from robfilt import lmi
from robfilt.core.balance import power_of_two
from robfilt.core.filters import QuadraticFilter
from robfilt.core.norms import hinf_norm
from robfilt.core.running import Deadline
from robfilt.core.validation import Array
from robfilt.lmi.problem import Values
from robfilt.quadratic import conditions
from robfilt.quadratic.liftings import Full, Gram, Printed
from robfilt.quadratic.model import Model, rescale
from robfilt.quadratic.search import best_xi

LIFTINGS = {"sos": Gram, "lifted": Full, "finsler": Full, "printed": Printed}


@dataclass(frozen=True, eq=False)
class Choice:
    """A multiplier ``xi * v' diag(weight, weight) v``, and the solver's gamma² for it."""

    level: float
    xi: float
    weight: Array


class Task:
    """The design of a filter by `method`, or the analysis of `given`.

    `size` is a guess at gamma, and `floor` the gamma at which to stop.
    """

    def __init__(
        self,
        model: Model,
        method: str,
        *,
        linear: bool = False,
        given: QuadraticFilter | None = None,
        size: float,
        floor: float,
    ) -> None:
        self.model, self.given, n = model, given, model.plant.nx
        _require_size(model, method, given is None)
        self.lifting = LIFTINGS[method](n)
        scaling = lmi.Scaling.of(model.plant)
        if method in ("finsler", "printed") and given is None:
            # Theorem 5 has one K for v and for dv/dt, so the unit of time is part of it.
            scaling = replace(scaling, rate=1.0)
        if method == "printed":  # its n copies of P do not follow a change of the states' units
            scaling = replace(scaling, x_unit=np.ones(n))
        self.scaling = replace(scaling, z_unit=float(power_of_two(size * scaling.rate**0.5)))
        self.floor = (floor / self.scaling.gain_unit) ** 2
        self._s, scaled = cp.Parameter(n), model.scaled(self.scaling)
        if given is not None:
            unit_filter = rescale(given, _inverse(self.scaling))
            self._problem = conditions.analysis(scaled, unit_filter, self.lifting, self._s)
        else:
            build = conditions.direct if method in ("sos", "lifted") else conditions.theorem_5
            self._problem = build(scaled, self.lifting, self._s, linear)

    def program(self, xi: float, weight: Array) -> lmi.Program:
        """Return the LMIs for one multiplier."""
        s = xi * weight * self.scaling.x_unit**2 / self.scaling.rate
        return self._problem.program({self._s: s})

    def gain(self, level: float) -> float:
        """Return the gamma, in the user's units, of a value of the objective."""
        return self.scaling.gain_unit * float(np.sqrt(level))

    def limit(self, weight: Array) -> float:
        """Return the xi from which even the linearised plant has no solution.

        The inequality bounds the gain from w to ``sqrt(xi * weight) * x`` by 1.
        """
        plant = self.model.plant
        return (hinf_norm((plant.A, plant.Bw, np.diag(np.sqrt(weight)), 0)) or 1.0) ** -2

    def search(self, weight: Array, solver: str, deadline: Deadline) -> list[Choice]:
        """Return the feasible choices that a search over xi meets, best first."""

        def level(xi: float) -> float:
            program = self.program(xi, weight)
            return lmi.minimise(program, solver=solver, time_limit=deadline, floor=self.floor).value

        found = best_xi(level, self.limit(weight), self.floor)
        return [Choice(value, xi, weight) for value, xi in found]

    def candidate(self, values: Values, xi: float, weight: Array) -> lmi.Candidate[QuadraticFilter]:
        """Recover the filter, and state Proposition 2 for it in the user's units."""
        filter = self.given or rescale(conditions.recover(values), self.scaling)
        P, gamma = self.scaling.storage(values["P"]), self.gain(values["level"])
        variables = {"P": P, "xi": xi, "weight": weight}
        if isinstance(self.lifting, Gram):
            units = self.lifting.units(self.scaling.x_unit)
            variables["gram"] = values["free"] * self.scaling.rate / units
        level = lmi.rounded(gamma) * gamma
        inequalities = conditions.inequalities(
            self.model,
            filter,
            self.lifting,
            lmi.rounded(P),
            xi * weight,
            level,
            variables.get("gram"),
        )
        return lmi.Candidate(filter, gamma, inequalities, variables)


def _inverse(scaling: lmi.Scaling) -> lmi.Scaling:
    return lmi.Scaling(1 / scaling.x_unit, 1 / scaling.y_unit, 1 / scaling.z_unit, 1 / scaling.rate)


def _require_size(model: Model, method: str, is_design: bool) -> None:
    n, signals = model.plant.nx, model.plant.nw + model.plant.nz
    if method == "sos":
        lmi.require_size([2 * n + n * (2 * n + 1) + signals], "Use method='lifted'.")
    elif method == "lifted" or not is_design:
        # The solver splits this arrow-shaped LMI into one block for each copy of P.
        lmi.require_size([4 * n + signals] * 2 * n, "Reduce the model to fewer states.")
    else:
        products = (2 if method == "printed" else 4) * n**2
        lmi.require_size([4 * n + products + signals], "Use design(..., method='lifted').")
