"""The inequalities for a polytope of plants: those that are solved, and those that are checked.

The joint state is ``[x; x - xf]``. There a common Lyapunov matrix can be taken as block diagonal,
and a slack matrix as block triangular, at no loss. Only their last block K then meets the filter,
so the inequalities are linear in ``K Af`` and ``K Bf``. Each is convex in the plant and its
Lyapunov matrix together, so it holds on the polytope if it holds at the vertices.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from robfilt import lmi
from robfilt.core.filters import Filter
from robfilt.core.plant import Plant
from robfilt.lmi import block, he, rounded, stack
from robfilt.lmi.problem import Values


def stability(plants: Sequence[Plant], common: bool) -> lmi.Problem:
    """Return the test on A alone that has a solution exactly when the design conditions do."""
    n, dt = plants[0].nx, plants[0].dt
    P = first = cp.Variable((n, n), symmetric=True)
    G, F = cp.Variable((n, n)), cp.Variable((n, n))
    inequalities = {} if not common else {"P > 0": np.eye(n) - P}
    for i, A in enumerate(plant.A for plant in plants):
        if common:
            growth = A.T @ P @ A - P if dt else he(P @ A)
        else:
            P = cp.Variable((n, n), symmetric=True) if i else first
            growth = _slack_growth(P, G, F, G @ A, F @ A, dt)
            inequalities[f"P > 0 at {i}"] = np.eye(n) - P
        # The test is homogeneous, so a margin of I loses nothing and rules out P = 0.
        inequalities[f"decay at {i}"] = growth + np.eye(growth.shape[0])
    return lmi.Problem(cp.trace(first), {}, inequalities)


def synthesis(plants: Sequence[Plant], measure: str, common: bool, lag: Any = None) -> lmi.Problem:
    """Return the design conditions.

    In continuous time a Lyapunov matrix at each vertex needs a `lag`: the time by which the last
    block of the slack F is multiplied to give that of G.
    """
    n, ny, nz, dt = plants[0].nx, plants[0].ny, plants[0].nz, plants[0].dt
    KAf, KBf, Cf = cp.Variable((n, n)), cp.Variable((n, ny)), cp.Variable((nz, n))
    Df = cp.Variable((nz, ny)) if measure == "gain" else np.zeros((nz, ny))
    K, level = cp.Variable((n, n), symmetric=common), cp.Variable()
    variables = {"K": K, "KAf": KAf, "KBf": KBf, "Cf": Cf, "Df": Df, "level": level}
    last = np.eye(2 * n, n, -n)
    inequalities = {}
    if common:
        first = np.eye(2 * n, n) @ cp.Variable((n, n), symmetric=True)
        P = variables["P"] = cp.hstack([first, last @ K])
        inequalities["P > 0"] = -P
    else:
        G1, F1 = cp.Variable((2 * n, n)), cp.Variable((2 * n, n))
        g, f = (1, 0) if dt else (lag, 1)
        G = variables["G"] = cp.hstack([G1, g * (last @ K)])
        F = variables["F"] = cp.hstack([F1, f * (last @ K)])
    noise = np.eye(plants[0].nw) * (level if measure == "gain" else 1)

    for i, plant in enumerate(plants):
        # The two block rows of the joint [A, B], the second times K.
        upper = stack([[plant.A, np.zeros((n, n)), plant.Bw]])
        measured = stack([[plant.Cy, np.zeros((ny, n)), plant.Dyw]])
        state = np.eye(n, upper.shape[1]) - np.eye(n, upper.shape[1], n)
        lower = last @ (K @ upper - KBf @ measured - KAf @ state)
        output = stack([[plant.Cz, np.zeros((nz, n)), plant.Dzw]]) - Df @ measured - Cf @ state
        if common:
            supply = _common_supply(P, first @ upper + lower, noise, dt)
        else:
            P = variables[f"P{i}"] = cp.Variable((2 * n, 2 * n), symmetric=True)
            supply = _slack_supply(
                P, G, F, G1 @ upper + g * lower, F1 @ upper + f * lower, noise, dt
            )
        if measure == "gain":
            inequalities[f"gain at {i}"] = _gain(supply, output, level)
            if not common:
                inequalities[f"P > 0 at {i}"] = -P
        else:
            W = variables[f"W{i}"] = cp.Variable((nz, nz), symmetric=True)
            inequalities[f"covariance at {i}"] = supply
            inequalities[f"output at {i}"] = _output(P, W, output, plant)
            inequalities[f"trace at {i}"] = cp.trace(W) - level
    return lmi.Problem(level, variables, inequalities)


def analysis(
    plants: Sequence[Plant], filter: Filter, measure: str, bound: float, variables: Values
) -> dict[str, Any]:
    """Return the inequalities that prove `bound` for `filter`, each stacked over the vertices.

    The `variables` are a certificate's: X or P if the Lyapunov matrix is common. Otherwise they
    are a stack P, the slacks G and F, and for the variance a stack W.
    """
    each = []
    for i, plant in enumerate(plants):
        system = A, B, C, D = _joint(plant, filter)
        if "X" in variables:
            found = lmi.variance_inequalities(system, variables["X"], bound, plant.dt)
        elif "G" not in variables:
            found = lmi.gain_inequalities(system, variables["P"], bound, plant.dt)
        else:
            P, G, F = rounded(variables["P"][i]), rounded(variables["G"]), rounded(variables["F"])
            AB, CD = stack([[A, B]]), stack([[C, D]])
            supply = _slack_supply(P, G, F, G @ AB, F @ AB, np.eye(plant.nw), plant.dt)
            if measure == "gain":
                found = {"dissipation": _gain(supply, CD, rounded(bound) * bound), "P > 0": -P}
            else:
                W = rounded(variables["W"][i])
                output = _output(P, W, CD, plant)
                found = {"covariance": supply, "output": output, "trace": W.trace() - bound}
        each.append(found)
    return {
        name: lmi.Rounded([at[name].value for at in each], [at[name].error for at in each])
        for name in each[0]
    }


def _joint(plant: Plant, filter: Filter) -> tuple[Any, Any, Any, Any]:
    """Return the error system with the state ``[x; x - xf]``, and its rounding errors."""
    Af, Bf, Cf, Df = map(rounded, (filter.A, filter.B, filter.C, filter.D))
    return (
        stack([[plant.A, 0], [plant.A - Bf @ plant.Cy - Af, Af]]),
        stack([[plant.Bw], [plant.Bw - Bf @ plant.Dyw]]),
        stack([[plant.Cz - Df @ plant.Cy - Cf, Cf]]),
        plant.Dzw - Df @ plant.Dyw,
    )


def _common_supply(P: Any, PAB: Any, noise: Any, dt: float) -> Any:
    """Return a matrix that is negative if ``x' P x`` grows by less than ``w' noise w``."""
    PA, PB = PAB[:, : P.shape[0]], PAB[:, P.shape[0] :]
    if not dt:
        return block([[he(PA), PB], [..., -noise]])
    return block([
        [-P,  PA,  PB],
        [..., -P,  0],
        [..., ..., -noise],
    ])  # fmt: skip


def _slack_growth(P: Any, G: Any, F: Any, GA: Any, FA: Any, dt: float) -> Any:
    """Return the growth of ``x' P x`` as a form in ``[v; x]``, with ``v = A x`` adjoined."""
    if dt:
        return block([[P - he(G), GA - F.T], [..., he(FA) - P]])
    return block([[-he(G), P + GA - F.T], [..., he(FA)]])


def _slack_supply(P: Any, G: Any, F: Any, GAB: Any, FAB: Any, noise: Any, dt: float) -> Any:
    """Return `_common_supply` after Finsler's lemma, so that P no longer multiplies the plant."""
    n = P.shape[0]
    growth = _slack_growth(P, G, F, GAB[:, :n], FAB[:, :n], dt)
    return block([[growth, stack([[GAB[:, n:]], [FAB[:, n:]]])], [..., -noise]])


def _gain(supply: Any, CD: Any, weight: Any) -> Any:
    """Add ``|e|² / weight`` to a supply, whose last columns belong to the state and w."""
    size, (nz, used) = supply.shape[0], CD.shape
    error = CD @ np.eye(used, size, size - used)
    return block([[supply, error.T], [..., -weight * np.eye(nz)]])


def _output(P: Any, W: Any, CD: Any, plant: Plant) -> Any:
    """Return a matrix that is negative if ``C inv(P) C' + D D' < W``."""
    n = P.shape[0]
    if not plant.dt:
        return block([[-W, CD[:, :n]], [..., -P]])
    return block([
        [-W,  CD[:, :n], CD[:, n:]],
        [..., -P,        0],
        [..., ...,       -np.eye(plant.nw)],
    ])  # fmt: skip
