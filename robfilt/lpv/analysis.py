"""Bound the gain of a given filter: Theorems 1 and 2, and their delay-dependent successors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from robfilt.core.design import Design
from robfilt.core.filters import Filter
from robfilt.core.validation import as_option
from robfilt.lpv.basis import Term
from robfilt.lpv.filter import ScheduledFilter
from robfilt.lpv.plant import Plant, Samples
from robfilt.lpv.simulation import as_scheduled, error_matrices
from robfilt.lpv.task import Task, first_success, units

_METHODS = ("auto", "paper", "krasovskii", "slack", "scheduled-slack", "summation", "switched")


def analyse(
    plant: Plant,
    filter: ScheduledFilter | Filter,
    delay: tuple[int, int] | int,
    method: str = "auto",
    *,
    basis: Sequence[Term] | None = None,
    grid: int | None = None,
    rate: ArrayLike | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
) -> Design[ScheduledFilter]:
    """Certify a bound on the energy gain of a given filter's error.

    Parameters
    ----------
    plant : Plant
    filter : ScheduledFilter or Filter
        Of any order.
    delay : (int, int) or int
        As for `design`. With 0, Theorems 1 and 2 become Corollaries 1 and 2.
    method : str, optional
        "krasovskii", or "paper", is Theorem 1. "slack" is Theorem 2, with its constant W, and
        may give a higher bound. "scheduled-slack" lets W depend on rho(k+1), which makes the
        two equivalent. "summation", "switched" and "auto" are as for `design`.
    basis : sequence of str or callable, optional
        The functions of rho on which P depends. Affine by default.
    grid, rate, solver, time_limit
        As for `design`. With a `rate`, "krasovskii" and "scheduled-slack" use a grid, because
        their products of rho(k) with rho(k+1) make the vertices inexact.

    Returns
    -------
    Design
        With ``measure="gain"``.

    Raises
    ------
    ModelError, InfeasibleError, SolverError
        As for `design`.

    Examples
    --------
    With no filter at all, the error is z itself.

    >>> import robfilt as rf
    >>> def matrices(rho):
    ...     return {"A": 0.5 * rho[0], "Bw": 1, "Cy": 1, "Cz": 1}
    >>> plant = rf.lpv.Plant(matrices, box=[(-1, 1)])
    >>> round(rf.lpv.analyse(plant, rf.Filter(0, 0, 0, dt=True), delay=0).optimum, 3)
    2.0
    """
    as_option("method", method, _METHODS)
    method = "krasovskii" if method == "paper" else method
    given = as_scheduled(plant, filter)
    products = method in ("krasovskii", "scheduled-slack")
    task = Task(
        plant, delay, basis, grid, rate, solver, time_limit, filter=given, products=products
    )
    task.require_stable()
    step, target = (
        part.value for part in error_matrices(task.samples, given, task.cover.now.nodes)
    )
    scaling = units(Samples(step, target, target), plant.nx)
    joint, z_unit = scaling.x_unit, scaling.z_unit
    x, xf = np.split(joint, [plant.nx])
    inputs = np.r_[joint, x, np.ones(plant.nw)]

    def attempt(name: str) -> Design[ScheduledFilter]:
        condition = task.functional(name, x, xf).analysis()
        family = task.family(condition, step * inputs / joint[:, None], target * inputs / z_unit)
        return task.certify(
            family,
            lambda v, gamma: task.candidate(given, condition, v, gamma, z_unit),
            name,
            z_unit,
        )

    return first_success(task.methods(method, len(xf)), attempt)
