"""The LMIs: design in error coordinates, and analysis of a given filter."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from robfilt import lmi
from robfilt.core.balance import state_scales
from robfilt.core.filters import Filter
from robfilt.core.validation import Array
from robfilt.lmi import block, he, stack
from robfilt.spatial.channels import Channels
from robfilt.spatial.model import Model
from robfilt.spatial.units import Scaled


def _supply(system: Channels, order: int, level: Any, multipliers: Any) -> Any:
    """Return the form ``sum(multipliers (u² - d²)) - level |w|²`` in (x, filter state, v)."""
    inputs = system.B.shape[1]
    v = np.eye(inputs, len(system.A) + order + inputs, len(system.A) + order)
    w, d = v[: system.nw], v[system.nw :]
    if not len(d):
        return -level * (w.T @ w)
    u = np.hstack([system.Cu, np.zeros((len(d), order)), system.Du])
    E = cp.diag(multipliers)
    return u.T @ E @ u - d.T @ E @ d - level * (w.T @ w)


def _multipliers(system: Channels, shares: Array | None) -> tuple[Any, dict[str, Any]]:
    """Return the multipliers and their signs: free, or `shares` of one scalar for each kind."""
    count = len(system.owners)
    if not count:
        return np.zeros(1), {}
    if shares is None:
        free = cp.Variable(count)
        return free, {f"multiplier {i} > 0": -free[i] for i in range(count)}
    clips = np.arange(count) < len(system.saturating)
    kinds = [(cp.Variable(), shares * kind) for kind in (clips, ~clips) if kind.any()]
    signs = {f"multiplier {i} > 0": -scalar for i, (scalar, _) in enumerate(kinds)}
    return sum(scalar * share for scalar, share in kinds), signs


def paper_shares(scaled: Scaled) -> Array:
    """Return what the paper's scalars ε1 and ε2 are multiplied by, to give our multipliers."""
    system = scaled.system
    radius = (1 - scaled.field.sector[system.saturating]) / 2
    return np.r_[radius**2, np.ones(len(system.failing))]


def error_problem(system: Channels) -> lmi.Problem:
    """Return the design LMI for ``V = x' X x + (x - xf)' Z (x - xf)``, W = Z Af and Y = Z Bf."""
    A, B, Cy, Dy, Cz = system.A, system.B, system.Cy, system.Dy, system.Cz
    n = len(A)
    X, Z = cp.Variable((n, n), symmetric=True), cp.Variable((n, n), symmetric=True)
    W, Y, level = cp.Variable((n, n)), cp.Variable((n, len(Cy))), cp.Variable()
    multipliers, signs = _multipliers(system, None)
    plant = he(X @ A) + system.ito(X + Z, cp.multiply)
    dissipation = block([
        [plant,              ...,               X @ B],
        [Z @ A - W - Y @ Cy, he(W) + Cz.T @ Cz, Z @ B - Y @ Dy],
        [...,                ...,               0],
    ]) + _supply(system, n, level, multipliers)  # fmt: skip
    variables = {"X": X, "Z": Z, "W": W, "Y": Y, "multipliers": multipliers, "level": level}
    inequalities = {"dissipation": dissipation, "X > 0": -X, "Z > 0": -Z, **signs}
    return lmi.Problem(level, variables, inequalities)


def scale_filter(scaled: Scaled, filter: Filter) -> tuple[Filter, Array]:
    """Return `filter` in the scaled units, and the units of the joint state ``[x; xf]``."""
    units = scaled.units
    A, B = filter.A / units.rate, filter.B * units.y_unit / units.rate
    C, D = filter.C / units.z_unit, filter.D * units.y_unit / units.z_unit
    d = state_scales(A, B, C)
    # Balancing leaves a common factor open. Choose it to make the output about 1 in size.
    d = d / (np.abs(C * d).max() or 1 / (np.abs(B / d[:, None]).max() or 1))
    return Filter(A * d / d[:, None], B / d[:, None], C * d, D), np.r_[units.x_unit, d]


def analysis_problem(
    system: Channels, filter: Filter, shares: Array | None, *, common_noise: bool = False
) -> lmi.Problem:
    """Return Theorem 1 with a full P, over all the faults at once."""
    A, B, C, D = system.joined(filter)
    n, order = len(system.A), len(filter.A)
    P, level = cp.Variable((n + order, n + order), symmetric=True), cp.Variable()
    multipliers, signs = _multipliers(system, shares)
    noise = ito_term(system, P[:n, :n], common_noise)
    error = stack([[C, D]])
    dissipation = block([
        [he(P @ A) + lmi.diagonal([noise, np.zeros((order, order))]), P @ B],
        [...,                                                         0],
    ]) + error.T @ error + _supply(system, order, level, multipliers)  # fmt: skip
    variables = {"P": P, "multipliers": multipliers, "level": level}
    return lmi.Problem(level, variables, {"dissipation": dissipation, "P > 0": -P, **signs})


def ito_term(system: Channels, S: Any, common_noise: bool) -> Any:
    """Return Itô's term for one Brownian motion a node, or for one that all nodes share."""
    if common_noise:
        return system.ito(S, lambda S, mask: S)
    return system.ito(S, cp.multiply)


def theorem_2(scaled: Scaled, *, printed: bool) -> lmi.Problem:
    """Return inequality (21), as printed or with its sign and its Itô term put right."""
    plant, field = scaled.field.plant(), scaled.field
    A, G, C, D, H = plant.A, plant.Bw, plant.Cy, plant.Dyw, plant.Cz
    n, Iy, Iw = plant.nx, np.eye(plant.ny), np.eye(plant.nw)
    Lambda = np.diag(field.sector)
    F0, F1 = np.diag(field.high + field.low) / 2, np.diag(field.high - field.low) / 2
    Q1, Q2 = cp.Variable((n, n), symmetric=True), cp.Variable((n, n), symmetric=True)
    Y, e1, e2, level = cp.Variable((n, plant.ny)), cp.Variable(), cp.Variable(), cp.Variable()
    state = he(Q1 @ A) + ito_term(scaled.system, Q1, printed) + H.T @ H - e1 * (C.T @ Lambda @ C)
    copy = he(Q2 @ A) + H.T @ H
    sector = (-1 if printed else 1) * e1 * (C.T @ (Lambda + Iy) / 2)
    Xi = block([
        [state, -H.T @ H, sector,   Q1 @ G,      0,        0],
        [...,   copy,     Y @ F0,   Y @ F0 @ D,  Y @ F1,   0],
        [...,   ...,      -e1 * Iy, 0,           0,        e2 * Iy],
        [...,   ...,      ...,      -level * Iw, 0,        e2 * D.T],
        [...,   ...,      ...,      ...,         -e2 * Iy, 0],
        [...,   ...,      ...,      ...,         ...,      -e2 * Iy],
    ])  # fmt: skip
    variables = {"Q1": Q1, "Q2": Q2, "Y": Y, "e1": e1, "e2": e2, "level": level}
    return lmi.Problem(level, variables, {"(21)": Xi, "Q1 > 0": -Q1, "Q2 > 0": -Q2})


def paper_filter(scaled: Scaled, Q2: Array, Y: Array) -> Filter:
    """Return filter (9) in the user's units: a copy of the drift, driven by y through (23)."""
    L = scaled.units.filter(Filter(scaled.system.A, np.linalg.solve(Q2, Y), scaled.system.Cz)).B
    return Filter(scaled.original.A, L, scaled.original.Cz)


def theorem_2_orders(model: Model, nodes: int) -> list[int]:
    """Return the orders of the LMIs of `theorem_2`, for a stack of this many nodes."""
    states, channels = nodes * len(model.B), sum(len(sensor.C) for sensor in model.sensors)
    return [2 * states + nodes * model.G.shape[1] + 3 * channels, states, states]
