"""The paper's Theorems 1 to 3 and, with no delay, its Corollaries 1 and 2."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from robfilt.core.validation import Array
from robfilt.lmi import block, he, stack
from robfilt.lpv.condition import (
    Condition,
    Point,
    Unknown,
    Variables,
    combine,
    filter_unknowns,
    selectors,
    times_measured,
)


@dataclass(frozen=True, eq=False)
class Krasovskii:
    """The functional ``[x; xf]' P(rho) [x; xf]`` plus sums of ``x' Q x`` over the past.

    Attributes
    ----------
    x, xf : ndarray
        The units of the plant's and the filter's states.
    nw, nz : int
    delay : (int, int)
    slack : {"none", "constant", "scheduled"}
        Theorem 1; Theorem 2; or Theorem 2 with a W that depends on rho(k+1).
    """

    x: Array
    xf: Array
    nw: int
    nz: int
    delay: tuple[int, int]
    slack: str = "constant"

    def analysis(self) -> Condition:
        """Return Theorem 1 or 2, for a given filter."""
        joint = np.r_[self.x, self.xf]
        unknowns = self._lyapunov()
        if self.slack != "none":
            unknowns["W"] = Unknown(joint, joint, scheduled=self.slack == "scheduled")
        name = f"{'Theorem' if self._delayed else 'Corollary'} {1 if self.slack == 'none' else 2}"
        return Condition(name, unknowns, self._selector(len(joint)), self._theorems_1_and_2)

    def synthesis(self, ny: int) -> Condition:
        """Return Theorem 3, which is linear in the filter."""
        square = Unknown(self.x, self.x)
        unknowns = self._lyapunov() | {"E": square, "F": square}
        unknowns |= filter_unknowns(len(self.x), ny, self.nz)
        return Condition("Theorem 3", unknowns, self._selector(len(self.x)), self._theorem_3)

    def recover(self, values: Variables) -> dict[str, Any]:
        """Turn a solution of Theorem 3, which acts on ``[x - xf; xf]``, into one of Theorem 2."""
        I, E, F, U = np.eye(len(self.x)), values["E"], values["F"], values["U"]
        inverse_J = stack([[I, -I], [0, I]])
        P = inverse_J.T @ values["P"] @ inverse_J
        return {**values, "P": (P + P.mT) / 2, "W": stack([[E, F - E], [U, -U]])}

    def _theorems_1_and_2(self, v: Variables, at: Point, noise: Any, error: Any) -> Any:
        K = np.eye(len(self.x), len(self.x) + len(self.xf))
        A, Ad, B = self._split(at.step, K.shape[1])
        C, Cd, D = self._split(at.target, K.shape[1])
        P, P_next = combine(at.now, v["P"]), combine(at.following, v["P"])
        if self.slack == "none":
            Wt, corner = P_next, -P_next
        else:
            Wt = combine(at.following, [W.T for W in v["W"]]) if self._scheduled else v["W"].T
            corner = P_next - he(Wt)
        Q, width = self._past(v)
        Iw, Iz = np.eye(self.nw), np.eye(self.nz)
        return self._block([
            [-P + width * (K.T @ Q @ K), ...,     ...,         ...,    ...],
            [0,                          -Q,      ...,         ...,    ...],
            [0,                          0,       -noise * Iw, ...,    ...],
            [Wt @ A,                     Wt @ Ad, Wt @ B,      corner, ...],
            [C,                          Cd,      D,           0,      -error * Iz],
        ])  # fmt: skip

    def _theorem_3(self, v: Variables, at: Point, noise: Any, error: Any) -> Any:
        n, E, F, U = len(self.x), v["E"], v["F"], v["U"]
        K, Kf = np.hstack([np.eye(n), np.eye(n)]), np.eye(n, 2 * n, n)
        upper, lower = (part.T for part in selectors(n, n))
        # [A Ad B] is [E' [A Ad Bw] + Bf [Cy Cyd Dyw]; F' [A Ad Bw]], and [C Cd D] the error.
        step = upper @ (E.T @ at.step + times_measured(v["Bf"], at)) + lower @ F.T @ at.step
        A, Ad, B = self._split(step, n)
        C, Cd, D = self._split(at.target - times_measured(v["Df"], at), n)
        A = A @ K + upper @ combine(at.now, v["Af"]) @ Kf
        C = C @ K - combine(at.now, v["Cf"]) @ Kf
        P, P_next = combine(at.now, v["P"]), combine(at.following, v["P"])
        corner = P_next - he(stack([[E.T, E.T + U.T], [F.T, F.T]]))
        Q, width = self._past(v)
        Iw, Iz = np.eye(self.nw), np.eye(self.nz)
        return self._block([
            [-P + width * (K.T @ Q @ K), ..., ...,         ...,    ...],
            [0,                          -Q,  ...,         ...,    ...],
            [0,                          0,   -noise * Iw, ...,    ...],
            [A,                          Ad,  B,           corner, ...],
            [C,                          Cd,  D,           0,      -error * Iz],
        ])  # fmt: skip

    @property
    def _delayed(self) -> bool:
        return self.delay[1] > 0

    @property
    def _scheduled(self) -> bool:
        return self.slack == "scheduled"

    def _lyapunov(self) -> dict[str, Unknown]:
        P = {"P": Unknown(np.r_[self.x, self.xf], scheduled=True)}
        return P | {"Q": Unknown(self.x)} if self._delayed else P

    def _past(self, v: Variables) -> tuple[Any, int]:
        """Return Q and the number of delays."""
        n = len(self.x)
        return v["Q"] if self._delayed else np.zeros((n, n)), self.delay[1] - self.delay[0] + 1

    def _selector(self, states: int) -> Array:
        state, past, w = selectors(states, len(self.x), self.nw)
        return np.vstack([state, past if self._delayed else state[: len(self.x)], w])[None]

    def _split(self, matrix: Any, states: int) -> list[Any]:
        return [matrix @ part.T for part in selectors(states, len(self.x), self.nw)]

    def _block(self, rows: list[list[Any]]) -> Any:
        """Build the matrix. With no delay, drop the delayed state's row and column."""
        kept = range(5) if self._delayed else (0, 2, 3, 4)
        return block([[rows[i][j] for j in kept] for i in kept])
