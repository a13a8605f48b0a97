"""Saturation and faults as extra inputs, and the inequality that every bound must pass.

A saturated reading is ``(centre + radius * δ) Cy x`` with ``|δ| <= 1``, and a gain has the same
form. So each is an input no larger than some output: ``|d_i| <= |u_i|``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from robfilt import lmi
from robfilt.core.filters import Filter
from robfilt.core.stability import EPS
from robfilt.core.validation import Array
from robfilt.lmi import block, he, stack
from robfilt.spatial.model import Stack

SCOPE = (
    "every sensor gain in its interval, constant or not, and saturation within its sector "
    "(readings up to level / sector); the error energy is an expected value"
)


@dataclass(frozen=True, eq=False)
class Channels:
    """A field whose input v joins w, the saturation inputs and the fault inputs, in that order.

    ::

        dx = (A x + B v) dt + noise,   y = Cy x + Dy v,   u = Cu x + Du v,   z = Cz x

    Attributes
    ----------
    nw : int
        The length of w. Entry ``nw + i`` of v is no larger than entry i of u.
    saturating, failing : ndarray
        The measured channels that have an input of each kind.
    """

    A: Any
    B: Any
    Cy: Any
    Dy: Any
    Cu: Any
    Du: Any
    Cz: Any
    G1: Array
    nw: int
    saturating: Any
    failing: Any

    @classmethod
    def of(cls, field: Stack, *, tracked: bool = False) -> Channels:
        """Pull the uncertainty out of `field`. If `tracked`, the matrices carry rounding errors."""
        wrap: Any = lmi.rounded if tracked else _dense
        A, Bw, C, D, Cz = map(wrap, (field.A, field.Bw, field.Cy, field.Dyw, field.Cz))
        (ny, nw), nx = D.shape, A.shape[0]
        slope, clip, saturating = _interval(field.sector, np.ones(ny))
        gain, fault, failing = _interval(field.low, field.high)
        extra = len(saturating) + len(failing)
        place = np.eye(nw + extra)
        w, p, q = np.split(place, [nw, nw + len(saturating)])
        # Before its gain acts, a sensor reads Cs x + Ds v.
        Cs, Ds = slope[:, None] * C, D @ w + np.diag(clip)[:, saturating] @ p
        first, second = np.zeros((2, extra, ny))
        first[np.arange(len(saturating)), saturating] = 1
        second[np.arange(len(saturating), extra), failing] = 1
        Cy, Dy = gain[:, None] * Cs, gain[:, None] * Ds + np.diag(fault)[:, failing] @ q
        B = stack([[Bw, np.zeros((nx, extra))]])
        Cu, Du = first @ C + second @ Cs, second @ Ds
        return cls(A, B, Cy, Dy, Cu, Du, Cz, field.G1, nw, saturating, failing)

    @property
    def owners(self) -> Any:
        """The measured channel of each entry of u."""
        return np.r_[self.saturating, self.failing]

    def ito(self, S: Any, multiply: Any = np.multiply) -> Any:
        """Return Itô's term for the storage ``x' S x``. Independent noises see only node blocks."""
        nodes = np.eye(self.A.shape[0] // len(self.G1))
        G1 = np.kron(nodes, self.G1)
        return G1.T @ multiply(S, np.kron(nodes, np.ones_like(self.G1))) @ G1

    def joined(self, filter: Filter) -> tuple[Any, Any, Any, Any]:
        """Return the system from v to the error, with the state ``[x; xf]``."""
        return (
            stack([[self.A, 0], [filter.B @ self.Cy, filter.A]]),
            stack([[self.B], [filter.B @ self.Dy]]),
            stack([[self.Cz - filter.D @ self.Cy, -filter.C]]),
            -filter.D @ self.Dy,
        )


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _interval(low: Array, high: Array) -> tuple[Array, Array, Any]:
    """Return centres, radii that are rounded outwards, and where the width is not zero."""
    padding = 2 * EPS * np.maximum(np.abs(low), np.abs(high))
    return (low + high) / 2, (high - low) / 2 + padding, np.flatnonzero(low < high)


def input_count(model: Any) -> int:
    """Return the length of v for a `Model`, without stacking it."""
    faults = sum(int((each.gain[0] < each.gain[1]).sum()) for each in model.sensors)
    clips = sum(len(each.C) for each in model.sensors if each.sector is not None)
    return model.nodes * model.G.shape[1] + clips + faults


def candidate(
    field: Stack, filter: Filter, P: Array, multipliers: Array, gamma: float
) -> lmi.Candidate[Filter]:
    """State the inequalities under which `filter` has a gain below `gamma`.

    With ``V = [x; xf]' P [x; xf]`` they say that the drift of V, plus ``|e|² - gamma² |w|²``,
    plus the sum of ``multipliers[i] (u_i² - d_i²)``, is negative. Every method ends here,
    in the user's units and with the filter's own matrices.
    """
    system = Channels.of(field, tracked=True)
    A, B, C, D = system.joined(filter)
    P = (P + P.T) / 2
    storage, states, order = lmi.rounded(P), field.A.shape[0], len(filter.A)
    noise = system.ito(storage[:states, :states], lambda S, mask: S * mask)
    state = he(storage @ A) + lmi.diagonal([noise, np.zeros((order, order))]) + C.T @ C
    is_w = np.arange(B.shape[1]) < system.nw
    weights = lmi.rounded(np.diag(is_w * gamma)) * gamma
    weights = weights + np.diag(np.r_[np.zeros(system.nw), multipliers])
    dissipation = block([
        [state, storage @ B + C.T @ D],
        [...,   D.T @ D - weights],
    ])  # fmt: skip
    inequalities = {"P > 0": -P}
    if len(multipliers):
        U = stack([[system.Cu, np.zeros((len(multipliers), order)), system.Du]])
        dissipation = dissipation + U.T @ (multipliers[:, None] * U)
        inequalities["multipliers > 0"] = -multipliers[:, None, None]
    variables = {"P": P, "multipliers": multipliers}
    return lmi.Candidate(filter, gamma, {"dissipation": dissipation, **inequalities}, variables)
