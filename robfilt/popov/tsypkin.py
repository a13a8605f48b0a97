"""Theorem 2 as an LMI: the Popov-Tsypkin bound on the variance of an uncertain loop.

The paper's multipliers H and N are `sector` and `popov` here. Each real channel has one state of
memory, the last output of the adjoint system, and these states come first in Q.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from robfilt import lmi
from robfilt.core.design import Design
from robfilt.core.filters import Filter
from robfilt.core.running import Deadline
from robfilt.core.validation import Array
from robfilt.popov.model import FLOOR, RELAX, Model, Scaled


def augment(loop: Model, memory: Any) -> tuple[Any, Any, Any, Any, Any, Any]:
    """Return Aa, Ba, Ca, Da, Ea and Sa of the paper, with delta measured from its lower end.

    `memory` marks the channels that have a Popov term.
    """
    count = int(memory.sum())
    identity = np.eye(count + loop.A.shape[0])
    past, now = identity[:count], identity[count:]
    Sa = past.T @ np.eye(len(memory))[memory]
    Ba, Ca = now.T @ loop.M, loop.H @ now
    Aa = now.T @ loop.A @ now + Ba @ Sa.T - Ba * loop.radius @ Ca
    return Aa, Ba, Ca, now.T @ loop.Bw, loop.Cz @ now, Sa


def dissipation(loop: Model, memory: Any, Q: Any, Sector: Any, Popov: Any) -> tuple[Any, Any]:
    """Return the matrix whose Schur complement is the Riccati equation, and the output's bound."""
    Aa, Ba, Ca, Da, Ea, Sa = augment(loop, memory)
    S = Ba @ Sector + (Ba - Sa) @ Popov
    R = Sector @ np.diag(1 / loop.radius)
    matrix = lmi.block([
        [Aa @ Q @ Aa.T - Q + Da @ Da.T, Aa @ Q @ Ca.T + S],
        [...,                           Ca @ Q @ Ca.T - R],
    ])  # fmt: skip
    return matrix, Ea @ Q @ Ea.T + loop.Dzw @ loop.Dzw.T


def candidate(
    model: Model, filter: Filter, J: Array, variables: Mapping[str, Any]
) -> lmi.Candidate[Filter]:
    """State Theorem 2 for a filter, with Q, sector and popov in the user's units."""
    Q, sector, popov = variables["Q"], variables["sector"], variables["popov"]
    Q = (Q + Q.T) / 2
    memory = model.real & (len(Q) > sum(J.shape))
    multipliers = (lmi.rounded(np.diag(each)) for each in (sector, popov))
    matrix, output = dissipation(model.close(filter, J), memory, lmi.rounded(Q), *multipliers)
    total = output.trace()
    bound = float((total.value + 4 * total.error).item()) * (1 + 1e-12) + 1e-300
    # A Popov term may be absent. One that is present needs its memory, and must be positive.
    signs = np.where(popov == 0, 1.0, popov * memory)
    inequalities = {
        "dissipation": matrix,
        "trace": total - bound,
        "Q > 0": -Q,
        "popov >= 0": -np.diag(signs),
    }
    kept = {"Q": Q, "sector": sector, "popov": popov, "channels": model.channels, "J": J}
    return lmi.Candidate(filter, bound, inequalities, kept)


def unscale(scaled: Scaled, values: Mapping[str, Any]) -> dict[str, Array]:
    """Return Q, sector and popov in the user's units. The states may be those of ``[x; e]``."""
    x, real = scaled.scaling.x_unit, scaled.model.real
    past = scaled.v_unit[real] if np.any(values["remembers"]) else np.zeros(0)
    unit = np.r_[past, np.tile(x, (len(values["Q"]) - len(past)) // len(x))]
    return {
        "Q": values["Q"] * np.outer(unit, unit),
        "sector": values["sector"] * scaled.multiplier_unit,
        "popov": values["popov"] * scaled.multiplier_unit,
    }


def program(loop: Model, typical: float, *, popov: bool, signed: bool = False) -> lmi.Program:
    """Minimise the bound over Q and the multipliers. `signed` frees the Popov term, as printed."""
    k, memory = len(loop.radius), loop.real & popov
    size = len(loop.A) + int(memory.sum())
    lmi.require_size([size + k, size], "Use fewer states or parameters.")
    Q, sector = cp.Variable((size, size), symmetric=True), cp.Variable(k)
    inequalities = {"Q > 0": -Q}
    term: Any = np.zeros(k)
    if memory.any():
        free = cp.Variable(int(memory.sum()))
        term = np.eye(k)[:, memory] @ free
        if not signed:
            inequalities |= {f"popov {i} > 0": -free[i] for i in range(free.size)}
    matrix, output = dissipation(loop, memory, Q, cp.diag(sector), cp.diag(term))
    variables = {"Q": Q, "sector": sector, "popov": term, "remembers": float(memory.any())}
    inequalities["dissipation"] = matrix
    return lmi.Problem(cp.trace(output) / typical, variables, inequalities).program()


def analyse(
    model: Model, filter: Filter, method: str, solver: str, deadline: Deadline
) -> Design[Filter]:
    """Certify a given filter with the best multipliers. "circle" leaves the Popov term out."""
    J = model.tracking(filter)
    scaled = Scaled.of(model.close(filter, J))
    typical = scaled.typical_variance(filtered=False)
    return lmi.certify(
        program(scaled.model, typical, popov=method != "circle"),
        lambda values: candidate(model, filter, J, unscale(scaled, values)),
        measure="variance",
        method=method,
        to_bound=lambda value: value * typical * scaled.scaling.variance_unit,
        scope=model.scope,
        relax=RELAX,
        solver=solver,
        time_limit=deadline,
        floor=FLOOR,
    )
