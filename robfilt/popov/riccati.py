"""Theorem 2's Riccati equation, and the gradient of its bound from the Lagrangian."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from robfilt import lmi
from robfilt.core.balance import lyapunov
from robfilt.core.filters import Filter
from robfilt.core.validation import Array
from robfilt.popov.model import Model, Scaled
from robfilt.popov.tsypkin import augment, candidate, unscale

MOST_DOUBLINGS = 40
STRICTNESS = 1e-8
ENTROPY = 10.0  # a narrow resonance holds little entropy, so that term gets more weight


class Solution(NamedTuple):
    """The least solution Q, its Y, the worst disturbance's gain K, and the loop ``Aa + K Ca``."""

    Q: Array
    Y: Array
    K: Array
    closed: Array


def solve(
    Aa: Array, Ca: Array, S: Array, r: Array, V: Array, passes: int = MOST_DOUBLINGS
) -> Solution | None:
    """Solve ``Q = Aa Q Aa' + V + K Y K'``, or return None if no solution has Q > 0 and Y > 0.

    Here ``Y = diag(r) - Ca Q Ca'`` and ``K = (Aa Q Ca' + S) Y⁻¹``. Each pass doubles the horizon of
    the Riccati recursion, which rises to the least solution. A fall shows that it has escaped to
    infinity on the way, so an infeasible point costs only a few passes.
    """
    size, identity = len(Aa), np.eye(len(Aa))
    try:
        with np.errstate(all="ignore"):
            F, G, Q = Aa + S / r @ Ca, Ca.T / r @ Ca, V + S / r @ S.T
            for _ in range(passes):
                both = np.linalg.solve(identity - Q @ G, np.concatenate([F, Q @ F.T], axis=1))
                rise = F @ both[:, size:]
                if not (rise.diagonal() > -1e-9 * Q.diagonal()).all():
                    return None
                Q, G, F = Q + (rise + rise.T) / 2, G + F.T @ G @ both[:, :size], F @ both[:, :size]
                if np.abs(F).max() < 1e-10:
                    Y = np.diag(r) - Ca @ Q @ Ca.T
                    np.linalg.cholesky(Y), np.linalg.cholesky(Q)  # each raises unless definite
                    K: Any = np.linalg.solve(Y, Ca @ Q @ Aa.T + S.T).T
                    return Solution(Q, Y, K, Aa + K @ Ca) if np.isfinite(K).all() else None
    except np.linalg.LinAlgError:
        pass
    return None


def spare_noise(loop: Model) -> Array:
    """Return the little extra noise that turns the equation into a strict inequality."""
    sizes = np.abs(np.diag(lyapunov(loop.A, loop.Bw @ loop.Bw.T, loop.dt)))
    sizes = np.maximum(sizes, 1e-6 * (sizes.max() or 1.0))
    return STRICTNESS * np.diag(np.r_[np.full(loop.real.sum(), sizes.min()), sizes])


def solutions(loop: Model, sector: Array, popov: Array) -> Iterator[Array]:
    """Yield the equation's Q under more and more spare noise, for as long as it has one.

    The last ones give the check a wider margin, for a slightly higher bound.
    """
    Aa, Ba, Ca, Da, _, Sa = augment(loop, loop.real)
    S, V = Ba * sector + (Ba - Sa) * popov, Da @ Da.T + spare_noise(loop)
    spare = 0 * V
    for share in np.logspace(-12, -4, 9):
        solution = solve(Aa, Ca, S, sector / loop.radius, V + spare)
        if solution is None:
            return
        yield solution.Q
        spare = share * np.diag(solution.Q.diagonal())


def candidates(
    model: Model, scaled: Scaled, loop: Model, filter: Filter, J: Array, sector: Array, popov: Array
) -> Iterator[lmi.Candidate[Filter]]:
    """State Theorem 2 for each of the `solutions` of a loop, which is in the units of `scaled`."""
    for Q in solutions(loop, sector, popov):
        values = {"Q": Q, "sector": sector, "popov": popov, "remembers": True}
        yield candidate(model, filter, J, unscale(scaled, values))


class Cost:
    """The logarithm of Theorem 2's bound, as a function of the paper's parameter vector.

    That vector is ``theta = [W; Ae; log(sector); sqrt(popov / sector)]``, in which the signs of the
    multipliers need no constraint. The filter is ``Af = Ae - W Cy``, ``Bf = W``, ``Cf = Cz``.

    `fraction` is the share of the box in force, the paper's lambda. `barrier` weighs two terms
    that keep BFGS off the edge: the logarithm of the joint state's total variance, and the entropy
    ``-log det(Y / r)``, whose slope is infinite wherever the solution is lost. After a call,
    `variance` belongs to the last feasible point.
    """

    def __init__(self, model: Model, start: Filter) -> None:
        self.model, self.fraction, self.barrier = model, 1.0, 0.0
        loop = model.close(start, np.eye(len(model.A)))
        self._spare = spare_noise(loop)
        # Only the rows of the error change with theta, so the rest is built once.
        self._fixed = augment(replace(loop, radius=0 * loop.radius), loop.real)
        count, n = int(model.real.sum()), len(model.A)
        self._x, self._e = slice(count, count + n), slice(count + n, None)
        self._states = np.diag(np.arange(count + 2 * n) >= count).astype(float)
        self._output = np.zeros_like(self._states)
        self._output[self._e, self._e] = model.Cz.T @ model.Cz
        self._direct = float(np.sum(model.Dzw**2)) + 1e-30
        # A point with poles far slower than the loop's own is too near the edge to pass the check.
        gap = max(1 - np.abs(np.linalg.eigvals(loop.A)).max(), 1e-12)
        self._passes = 18 + int(-np.log2(gap))
        self.variance = np.inf

    def pack(self, filter: Filter, sector: Array, popov: Array) -> Array:
        """Return theta."""
        Ae, ratio = filter.A + filter.B @ self.model.Cy, (popov / sector)[self.model.real]
        return np.r_[filter.B.ravel(), Ae.ravel(), np.log(sector), np.sqrt(ratio)]

    def split(self, theta: Array) -> tuple[Array, Array, Array, Array]:
        """Return the four parts of theta, as views."""
        (n, k), ny = self.model.M.shape, len(self.model.Cy)
        first, second = n * ny, n * (ny + n)
        W, Ae = theta[:first].reshape(n, ny), theta[first:second].reshape(n, n)
        return W, Ae, theta[second : second + k], theta[second + k :]

    def multipliers(self, theta: Array) -> tuple[Array, Array]:
        """Return sector and popov."""
        _, _, logarithm, root = self.split(theta)
        sector, ratio = np.exp(np.clip(logarithm, -200, 200)), np.zeros(len(logarithm))
        ratio[self.model.real] = root**2
        return sector, sector * ratio

    def filter(self, theta: Array) -> Filter:
        """Return the filter."""
        W, Ae, _, _ = self.split(theta)
        return Filter(Ae - W @ self.model.Cy, W, self.model.Cz, dt=self.model.dt)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """Return the cost and its gradient. The cost is infinite where there is no solution."""
        m, x, e = self.model, self._x, self._e
        W, Ae, _, root = self.split(theta)
        sector, popov = self.multipliers(theta)
        Aa, Ba, Ca, Da, _, Sa = self._fixed
        Aa, Ba, Da = Aa.copy(), Ba.copy(), Da.copy()
        Ba[e], Da[e] = m.M - W @ m.N, m.Bw - W @ m.Dyw
        Aa[e] = Ba[e] @ Sa.T
        Aa[e, x], Aa[e, e] = m.A - Ae, Ae - W @ m.Cy
        Aa -= self.fraction * Ba @ Ca
        S = Ba * sector + (Ba - Sa) * popov
        r, infeasible = sector / self.fraction, (np.inf, np.full(len(theta), np.nan))
        solution = solve(Aa, Ca, S, r, Da @ Da.T + self._spare, self._passes)
        if solution is None:
            return infeasible
        Q, Y, K, closed = solution
        variance = float(np.vdot(Q, self._output)) + self._direct
        total, inverse = float(np.vdot(Q, self._states)), np.linalg.inv(Y)
        penalty = np.log(total) + ENTROPY * (np.log(r).sum() - np.linalg.slogdet(Y)[1])
        weight = ENTROPY * self.barrier
        by_Q = self._output / variance + self.barrier / total * self._states
        by_Q += weight * Ca.T @ inverse @ Ca

        # P is the multiplier of the Lagrangian (51). K is optimal, so its own change drops out.
        P = _adjoint(closed, by_Q)
        if P is None:
            return infeasible
        by_A, by_S, by_D = 2 * P @ closed @ Q, 2 * P @ K, 2 * P @ Da
        by_B = by_A @ (Sa - self.fraction * Ca.T) + by_S * (sector + popov)
        by_W = -by_A[e, e] @ m.Cy.T - by_D[e] @ m.Dyw.T - by_B[e] @ m.N.T
        by_Ae = by_A[e, e] - by_A[e, x]
        by_sector = (by_S * (Ba - K / (2 * self.fraction))).sum(axis=0)
        by_popov = (by_S * (Ba - Sa)).sum(axis=0)
        gradient: Any = (
            by_W.ravel(),
            by_Ae.ravel(),
            by_sector * sector + by_popov * popov + weight * (1 - r * inverse.diagonal()),
            2 * (by_popov * sector)[m.real] * root,
        )
        self.variance = variance
        return np.log(variance) + self.barrier * penalty, np.concatenate(gradient)


def _adjoint(A: Array, R: Array) -> Array | None:
    """Solve ``P = A' P A + R`` by doubling, which for small matrices beats a Schur form."""
    for _ in range(MOST_DOUBLINGS):
        R, A = R + A.T @ R @ A, A @ A
        size = np.abs(A).max()
        if not 1e-10 < size < 1e20:
            return R if size < 1 else None
    return None
