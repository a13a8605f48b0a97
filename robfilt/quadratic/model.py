"""A plant with a quadratic term, and the system that it forms with a filter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robfilt.core.balance import lyapunov
from robfilt.core.errors import ModelError
from robfilt.core.filters import Filter, QuadraticFilter
from robfilt.core.plant import Plant
from robfilt.core.simulation import require_match
from robfilt.core.validation import Array, as_instance, as_matrix
from robfilt.lmi import Scaling, stack


@dataclass(frozen=True, eq=False)
class Model:
    """The plant ``x' = A x + Aq kron(x, x) + Bw w``."""

    plant: Plant
    Aq: Array

    @classmethod
    def checked(cls, plant: Plant, Aq: ArrayLike) -> Model:
        """Return the model, or a `ModelError` that names the argument at fault."""
        if as_instance("plant", plant, Plant).dt:
            raise ModelError(f"plant must be continuous (dt=0), but has dt={plant.dt}")
        return cls(plant, as_matrix("Aq", Aq, plant.nx, plant.nx**2))

    def scaled(self, scaling: Scaling) -> Model:
        """Return the model in the units of `scaling`."""
        return Model(scaling.plant(self.plant), self.Aq * _quadratic_unit(scaling))

    def natural_weight(self) -> Array:
        """Return weights that undo the states' units: one over each state's variance."""
        scaling = Scaling.of(self.plant)
        scaled = scaling.plant(self.plant)
        variances = np.diag(lyapunov(scaled.A, scaled.Bw @ scaled.Bw.T))
        return 1 / (np.where(variances > 1e-9, variances, 1) * scaling.x_unit**2)

    def accept(self, filter: Filter) -> QuadraticFilter:
        """Return `filter`, which must fit this plant, with a zero Aq if it is linear."""
        require_match(self.plant, filter)
        return QuadraticFilter(filter.A, filter.B, filter.C, filter.D, Aq=getattr(filter, "Aq", 0))

    def joint(self, Af: Any, Bf: Any, Cf: Any, Df: Any) -> tuple[Any, Any, Any, Any]:
        """Return the linear part of the error system, whose state is ``[x; xf]``."""
        plant = self.plant
        return (
            stack([[plant.A, 0], [Bf @ plant.Cy, Af]]),
            stack([[plant.Bw], [Bf @ plant.Dyw]]),
            stack([[plant.Cz - Df @ plant.Cy, -Cf]]),
            plant.Dzw - Df @ plant.Dyw,
        )


def rescale(filter: QuadraticFilter, scaling: Scaling) -> QuadraticFilter:
    """Return a filter of the scaled model in the user's units."""
    linear = scaling.filter(filter)
    Aq = filter.Aq / _quadratic_unit(scaling)
    return QuadraticFilter(linear.A, linear.B, linear.C, linear.D, Aq=Aq)


def _quadratic_unit(scaling: Scaling) -> Array:
    x = scaling.x_unit
    return np.kron(x, x) / x[:, None] / scaling.rate
