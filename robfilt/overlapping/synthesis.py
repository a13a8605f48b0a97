"""Theorem 1: the LMIs whose solution is a resilient filter, with or without a pattern."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from robfilt import lmi
from robfilt.core.errors import InfeasibleError, ModelError, SolverError
from robfilt.core.filters import Filter
from robfilt.core.running import Deadline
from robfilt.core.validation import Array
from robfilt.overlapping.model import Model
from robfilt.overlapping.structure import Mask, Pattern

INSTEAD = 'Use design(..., method="refined"), which needs no LMI solver.'
LARGEST_DENSE = 60  # above this order, solving again in a dense frame would take minutes
WILD = 1e3  # a filter this much faster than its plant is solved for again
TAMING = (2e-3, 5e-2)  # at these shares above the optimum, in turn

Form = Callable[[Model, Mapping[str, Any]], dict[str, Any]]


class Proposal(NamedTuple):
    """A solver's filter and its optimum. Neither has been checked."""

    filter: Filter
    optimum: float


class Structure(NamedTuple):
    """Where the unknowns may differ from zero. Z must keep the filter's pattern."""

    filter: Pattern
    X: Mask
    Z: Mask

    @classmethod
    def full(cls, model: Model) -> Structure:
        """Return the structure of a central filter."""
        n, m, p = model.plant.nx, model.plant.ny, model.plant.nz
        A, B, C = (np.ones(shape, dtype=bool) for shape in ((n, n), (n, m), (p, n)))
        return cls(Pattern(A, B, C), X=A, Z=A)


def information_form(model: Model, unknowns: Mapping[str, Any]) -> dict[str, Any]:
    """Return Theorem 1 for the inverse covariance diag(X, Z) of [x; x - xf].

    It is linear in Gamma = Z Af, G = Z Bf and Cf, so Bf may be free.
    """
    plant, Ma, Na, Mf = model.plant, model.Ma, model.Na, model.Mf
    X, Z, Gamma, G, Cf = (unknowns[name] for name in ("X", "Z", "Gamma", "G", "L"))
    Ha, Hf = np.hstack([model.Ha, 0 * model.Ha]), np.hstack([model.Hf, -model.Hf])

    Q = lmi.diagonal([X, Z])
    Psi = lmi.he(lmi.stack([[X @ plant.A, 0], [Z @ plant.A - G @ plant.Cy - Gamma, Gamma]]))
    inputs = [[X @ plant.Bw, Z @ plant.Bw - G @ plant.Dyw]]
    weights = [np.eye(plant.nw)]
    if model.uncertain_plant:
        Psi = Psi + unknowns["mu_a"] * (Ha.T @ Ha)
        inputs.append([X @ Ma, Z @ Ma - G @ Na])
        weights.append(unknowns["mu_a"] * np.eye(Ma.shape[1]))
    if model.fragile_dynamics:
        Psi = Psi + unknowns["mu_f"] * (Hf.T @ Hf)
        inputs.append([0, -Z @ Mf])
        weights.append(unknowns["mu_f"] * np.eye(Mf.shape[1]))
    R = lmi.stack(list(zip(*inputs, strict=True)))
    dynamics = lmi.block([[Psi, R], [..., -lmi.diagonal(weights)]])
    C = lmi.stack([[plant.Cz - Cf, Cf]])
    return {"dynamics": dynamics, "error": _error(model, unknowns, Q, C, Hf)}


def covariance_form(model: Model, unknowns: Mapping[str, Any]) -> dict[str, Any]:
    """Return Theorem 1 for the covariance diag(X, Z) of [x - xf; xf], as in the paper's Remark 1.

    It is linear in Gamma = Af Z and L = Cf Z if Bf is given. The Kalman filter has this form.
    """
    plant, Ma, Na, Mf = model.plant, model.Ma, model.Na, model.Mf
    X, Z, Gamma, L, Bf = (unknowns[name] for name in ("X", "Z", "Gamma", "L", "Bf"))
    HaP, HfP = lmi.stack([[model.Ha @ X, model.Ha @ Z]]), lmi.stack([[0 * model.Hf, model.Hf @ Z]])

    def entering(state: Array, measurement: Array) -> Array:
        B = np.vstack([state - Bf @ measurement, Bf @ measurement])
        return B @ B.T

    A, K = plant.A - Bf @ plant.Cy, Bf @ plant.Cy
    dynamics = lmi.he(lmi.stack([[A @ X, A @ Z - Gamma], [K @ X, K @ Z + Gamma]]))
    dynamics = dynamics + entering(plant.Bw, plant.Dyw)
    reads, weights = [], []
    if model.uncertain_plant:
        dynamics = dynamics + unknowns["mu_a"] * entering(Ma, Na)
        reads.append([HaP])
        weights.append(unknowns["mu_a"] * np.eye(len(model.Ha)))
    if model.fragile_dynamics:
        dynamics = dynamics + unknowns["mu_f"] * np.kron([[1, -1], [-1, 1]], Mf @ Mf.T)
        reads.append([HfP])
        weights.append(unknowns["mu_f"] * np.eye(len(model.Hf)))
    if reads:
        dynamics = lmi.block([[dynamics, ...], [lmi.stack(reads), -lmi.diagonal(weights)]])
    CP = lmi.stack([[plant.Cz @ X, plant.Cz @ Z - L]])
    return {"dynamics": dynamics, "error": _error(model, unknowns, lmi.diagonal([X, Z]), CP, HfP)}


def _error(model: Model, unknowns: Mapping[str, Any], Q: Any, C: Any, H: Any) -> Any:
    """Return the inequality that puts W above the error's covariance, in either form."""
    W, nu, N = unknowns["W"], unknowns["nu"], model.Nf
    if not model.fragile_output:
        return -lmi.block([[W, C], [..., Q]])
    return -lmi.block(
        [
            [W - nu * (N @ N.T), C, 0],
            [..., Q, H.T],
            [..., ..., nu * np.eye(H.shape[0])],
        ]
    )


def synthesise(
    model: Model, Bf: Array | None, structure: Structure, solver: str, deadline: Deadline
) -> list[Proposal]:
    """Return the filters that the forms propose, with the least optimum first."""
    order = require_memory(model, structure, Bf)
    model.require_robust_plant()
    units = lmi.Scaling.of(model.plant)
    scaled, pattern = model.scaled(units), structure.filter
    gain = None if Bf is None else Bf * units.y_unit / units.x_unit[:, None] / units.rate
    unknowns = _unknowns(structure, gain, _unknown)
    cost = cp.trace(unknowns["W"])
    wanted = {"cost": cost} | {name: unknowns[name] for name in ("Z", "Gamma", "G", "L")}
    statuses, wild = set(), WILD * max(np.abs(scaled.plant.A).max(), 1)

    def solve(form: Form, objective: Any, inequalities: dict[str, Any]) -> Proposal | None:
        program = lmi.Problem(objective, wanted, inequalities).program()
        quick = order > LARGEST_DENSE
        optimum = lmi.minimise(program, solver=solver, time_limit=deadline, quick=quick)
        statuses.add(optimum.status)
        return _recover(form, optimum.values, pattern)

    def filters(form: Form) -> list[Proposal]:
        inequalities = form(scaled, unknowns)
        found = [solve(form, cost, inequalities)]
        if (best := found[0]) is None:
            return []
        for share in TAMING:
            if found[-1] is not None and np.abs(found[-1].filter.A).max() < wild:
                break
            # The optimum is reached only as a pole goes to infinity, so give some of it up.
            size, limit = _size_limit(form, unknowns)
            level = {"size": limit, "cost": cost / best.optimum - 1 - share}
            found.append(solve(form, size, inequalities | level))
        tame = [each for each in found[1:] if each and each.optimum < 2 * best.optimum]
        return tame if tame and tame[0].optimum < 1.01 * best.optimum else [best, *tame]

    proposals = []
    for found, optimum in (each for form in _forms(Bf) for each in filters(form)):
        filter = units.filter(found)
        filter = Filter(filter.A, filter.B if Bf is None else Bf, filter.C)
        proposals.append(Proposal(filter, optimum * units.variance_unit))
    if proposals:
        return sorted(proposals, key=lambda proposal: proposal.optimum)
    # With a full X there is a solution whenever the plant is quadratically stable.
    if statuses == {"infeasible"} and not structure.X.all():
        raise InfeasibleError(
            "the expanded plant has no block-diagonal Lyapunov matrix: its subsystems are too "
            f"strongly coupled, or too uncertain. {INSTEAD}"
        )
    raise SolverError(f"{solver} gave no filter. Try another solver. {INSTEAD}")


def _recover(form: Form, values: Mapping[str, Any], pattern: Pattern) -> Proposal | None:
    """Undo the change of variables. None means that there is no point, or that Z is singular."""
    if not values:
        return None
    Z, Gamma, L = values["Z"], values["Gamma"], values["L"]
    try:
        if form is information_form:
            A, C = np.linalg.solve(Z, Gamma), L
        else:
            A, C = np.linalg.solve(Z, Gamma.T).T, np.linalg.solve(Z, L.T).T
        filter = Filter(*pattern.keep(A, np.linalg.solve(Z, values["G"]), C))
    except (np.linalg.LinAlgError, ModelError):
        return None
    return Proposal(filter, float(values["cost"]))


def _size_limit(form: Form, unknowns: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return a new unknown, and an LMI that keeps it above the norm of Af."""
    Gamma = unknowns["Gamma"] if form is information_form else unknowns["Gamma"].T
    size, I = cp.Variable(), np.eye(Gamma.shape[0])
    return size, -lmi.block([[unknowns["Z"], Gamma, I], [..., size * I, 0], [..., ..., size * I]])


def _forms(Bf: Array | None) -> list[Form]:
    """Each form ties xf to x in its own way, and a given Bf may suit either."""
    return [information_form] if Bf is None else [information_form, covariance_form]


def _unknowns(structure: Structure, Bf: Array | None, make: Callable[..., Any]) -> dict[str, Any]:
    """Name the unknowns of both forms, each made from its mask."""
    pattern, one = structure.filter, np.ones((1, 1), dtype=bool)
    Z = make(structure.Z, symmetric=True)
    return {
        "X": make(structure.X, symmetric=True),
        "Z": Z,
        "Gamma": make(pattern.A),
        "Bf": Bf,
        "G": make(pattern.B) if Bf is None else Z @ Bf,
        "L": make(pattern.C),
        "W": make(np.ones((len(pattern.C),) * 2, dtype=bool), symmetric=True),
        **{name: make(one)[0, 0] for name in ("mu_a", "mu_f", "nu")},
    }


def _unknown(mask: Mask, symmetric: bool = False) -> Any:
    """Return a matrix with one scalar unknown for each free entry, and exact zeros elsewhere."""
    rows, columns = np.nonzero(np.triu(mask) if symmetric else mask)
    count = len(rows)
    places = (np.ravel_multi_index((rows, columns), mask.shape), np.arange(count))
    scatter = sparse.csr_array((np.ones(count), places), shape=(mask.size, count))
    matrix = cp.reshape(scatter @ cp.Variable(count), mask.shape, order="C")
    return lmi.he(matrix) if symmetric else matrix


def require_memory(model: Model, structure: Structure, Bf: Array | None) -> int:
    """Refuse LMIs whose dense blocks are too large, and return the order of the largest LMI."""
    lmi.require_size([int(structure.X.sum(axis=1).max())], INSTEAD)
    random = np.random.default_rng(0)

    def trial(mask: Mask, symmetric: bool = False) -> Array:
        matrix = mask * random.uniform(1, 2, mask.shape)
        return lmi.he(matrix) if symmetric else matrix

    order = 0
    for form in _forms(Bf):
        matrices = form(model, _unknowns(structure, Bf, trial)).values()
        lmi.require_size([size for each in matrices for size in _cliques(each != 0)], INSTEAD)
        order = max(order, *map(len, matrices))
    return order


def _cliques(linked: Mask) -> list[int]:
    """Return the orders of the dense blocks into which a solver splits a sparse LMI.

    They are the largest cliques that are met while eliminating by least degree.
    """
    neighbours = {i: set(np.flatnonzero(row).tolist()) | {i} for i, row in enumerate(linked)}
    cliques: list[set[int]] = []
    while neighbours:
        node = min(neighbours, key=lambda i: len(neighbours[i]))
        clique = neighbours.pop(node)
        if not any(clique <= earlier for earlier in cliques):
            cliques.append(clique)
        if len(clique) > len(neighbours):
            break  # all that is left lies in this clique
        for other in clique - {node}:
            neighbours[other] |= clique
            neighbours[other].remove(node)
    return [len(clique) for clique in cliques]
