"""The design without a Popov term (the paper's N = 0), which is one convex problem."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from robfilt import lmi
from robfilt.core.design import Design
from robfilt.core.filters import Filter
from robfilt.core.running import Deadline
from robfilt.popov import tsypkin
from robfilt.popov.model import FLOOR, RELAX, Model, Scaled


def design(model: Model, solver: str, deadline: Deadline) -> Design[Filter]:
    """Minimise Theorem 2's bound over the filter and the sector multiplier together."""
    n, k = model.M.shape
    scaled = Scaled.of(model)
    typical = scaled.typical_variance(filtered=True)

    def verify(values: dict[str, Any]) -> lmi.Candidate[Filter]:
        Af, Bf = (np.linalg.solve(values["Z"], values[name]) for name in "FG")
        filter = scaled.scaling.filter(Filter(Af, Bf, values["Cf"], dt=model.dt))
        Q = lmi.diagonal([np.linalg.inv(values[name]) for name in "XZ"])
        found = {"Q": Q, "sector": 1 / values["T"], "popov": np.zeros(k), "remembers": False}
        return tsypkin.candidate(model, filter, np.eye(n), tsypkin.unscale(scaled, found))

    return lmi.certify(
        _program(scaled.model, typical),
        verify,
        measure="variance",
        method="circle",
        to_bound=lambda value: value * typical * scaled.scaling.variance_unit,
        scope=model.scope,
        relax=RELAX,
        solver=solver,
        time_limit=deadline,
        floor=FLOOR,
    )


def _program(m: Model, typical: float) -> lmi.Program:
    """Write the theorem in ``P = Q⁻¹ = diag(X, Z)``, with ``F = Z Af`` and ``G = Z Bf``."""
    (n, nw), ny, nz = m.Bw.shape, len(m.Cy), len(m.Cz)
    X, Z, W = (cp.Variable((size, size), symmetric=True) for size in (n, n, nz))
    F, G, Cf = cp.Variable((n, n)), cp.Variable((n, ny)), cp.Variable((nz, n))
    t = cp.Variable(len(m.radius))
    T, P = cp.diag(t), lmi.diagonal([X, Z])
    PA = lmi.stack([[X @ m.A, 0], [Z @ m.A - G @ m.Cy - F, F]])
    PM = lmi.stack([[X @ m.M], [Z @ m.M - G @ m.N]])
    PB = lmi.stack([[X @ m.Bw], [Z @ m.Bw - G @ m.Dyw]])
    H = np.hstack([m.H, 0 * m.H])
    covariance = lmi.block([
        [P,   PA,              PM,  PB],
        [..., P - H.T @ T @ H, 0,   0],
        [..., ...,             T,   0],
        [..., ...,             ..., np.eye(nw)],
    ])  # fmt: skip
    output = lmi.block([[W, lmi.stack([[m.Cz - Cf, Cf]])], [..., P]])
    return lmi.Problem(
        (cp.trace(W) + np.sum(m.Dzw**2)) / typical,
        {"X": X, "Z": Z, "F": F, "G": G, "Cf": Cf, "T": t},
        {"covariance": -covariance, "output": -output},
    ).program()
