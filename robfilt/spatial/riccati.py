"""The design in error coordinates by Riccati equations, at a cost of O(n³) a sweep.

With gamma, the multipliers, Itô's term and the gain L fixed, the least X and Z of the LMI solve
two Riccati equations, one after the other. They also give the worst input as a feedback, and the
second moments of that worst case play the part of the LMI's dual variable: they say how to move
each quantity that was fixed. The sweeps only propose a design. Nothing rests on their
convergence, for the result is checked like any other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from robfilt.core.design import Design
from robfilt.core.errors import SolverError
from robfilt.core.filters import Filter
from robfilt.core.running import Deadline, progress
from robfilt.core.validation import Array
from robfilt.spatial.channels import SCOPE, Channels
from robfilt.spatial.doubling import block_diagonal, cascade_covariance, least_riccati, node_blocks
from robfilt.spatial.units import Scaled

FLOOR = 1e-6  # of gamma squared, as a share of the zero filter's
_ATTEMPTS = 40


@dataclass(frozen=True, eq=False)
class _Point:
    """What is fixed while X and Z are solved for. `level` is gamma squared."""

    level: float
    multipliers: Array
    ito: Array
    L: Array


@dataclass(frozen=True, eq=False)
class _Solution:
    """X and Z at a point. The worst input is ``v = Kx x + Ke (x - xf)``."""

    point: _Point
    X: Array
    Z: Array
    Kx: Array
    Ke: Array
    Af: Array
    V: Array  # how noisy y looks to the filter
    ito: Array  # the term that X and Z call for, to compare with the one that was assumed


class _Search:
    """The two Riccati equations, and the moments that steer them from one sweep to the next."""

    def __init__(self, system: Channels, deadline: Deadline) -> None:
        self.system, self.deadline, self.n = system, deadline, len(system.A)
        self.error_weight = system.Cz.T @ system.Cz
        self.slack = 1e-6 * (np.trace(self.error_weight) / self.n or 1.0)
        self.moments = self._both(np.eye(self.n)) / (2 * self.n)
        self.decay = 1.0  # the rate at which the worst case's moments die away
        self.penalty = 0.0  # on the size of L

    def solve(
        self, point: _Point, tolerance: float, last: _Solution | None = None, step: float = 1.0
    ) -> _Solution | str:
        """Solve for X and Z, or name the one that does not exist.

        Given the `last` solution, L is moved by `step` towards the best gain for its Z.
        """
        s, I = self.system, np.eye(self.n)
        weighted = s.Du.T * point.multipliers
        R = np.diag(np.r_[np.full(s.nw, point.level), point.multipliers]) - weighted @ s.Du
        root, failed = linalg.lapack.dpotrf(R)
        if failed:
            return "X"
        F = linalg.lapack.dtrtri(root)[0]  # F F' is the inverse of R
        B, Dy, N = s.B @ F, s.Dy @ F, F.T @ (weighted @ s.Cu)
        Q = (s.Cu.T * point.multipliers) @ s.Cu + N.T @ N + block_diagonal(point.ito)
        X = least_riccati(s.A + B @ N, B @ B.T, Q + self.slack * I, tolerance, self.deadline)
        if X is None:
            return "X"
        K = B.T @ X + N
        Cy, L = s.Cy + Dy @ K, point.L
        V = Dy @ Dy.T + 1e-6 / point.level * np.eye(len(Dy))  # a channel may be free of noise
        if last is not None:
            # The best Z L is known, but Z may be nearly singular: hence the penalty.
            best = np.linalg.solve(V, Cy + Dy @ B.T @ last.Z).T
            spread = self.moments[self.n :, self.n :]
            L = L + step * (np.linalg.solve(spread @ last.Z + self.penalty * I, spread @ best) - L)
        Af, Be = s.A + B @ K - L @ Cy, B - L @ Dy
        Q = self.error_weight + self.slack * I
        Z = least_riccati(Af, Be @ Be.T, Q, tolerance, self.deadline)
        if Z is None:
            return "Z"
        ito = s.G1.T @ node_blocks(X + Z, len(s.G1)) @ s.G1
        return _Solution(replace(point, L=L), X, Z, F @ K, F @ (Be.T @ Z), Af, V, ito)

    def probe(self, at: _Solution, blur: float, penalty: float) -> tuple[Array, float]:
        """Update the moments of the worst case, by one step of inverse iteration.

        `blur` is the share of white noise that keeps every mode in view. Returns the energy of
        each uncertain input over that of its output, which is 1 where a multiplier is best, and
        an estimate of the share by which gamma squared could still fall.
        """
        s, n, point = self.system, self.n, at.point
        white = blur * self._both(np.eye(n)) / (2 * n)

        def cost(W: Array) -> float:
            return float(np.sum(W[:n, :n] * at.X) + np.sum(W[n:, n:] * at.Z))

        source = self.decay * ((1 - blur) * self.moments + white)
        least = 0.3 * cost(source)
        source += self._noise(self.moments)
        # White noise on y is what makes a large L costly.
        self.penalty = penalty * np.sum(source[n:, n:] * at.Z) / n
        source[n:, n:] += self.penalty * point.L @ at.V @ point.L.T
        Ae = at.Af + (s.B - point.L @ s.Dy) @ at.Ke
        moments = cascade_covariance(s.A + s.B @ at.Kx, s.B @ at.Ke, Ae, source, self.deadline)
        Kv = np.hstack([at.Kx, at.Ke])
        Ku = s.Du @ Kv + np.pad(s.Cu, ((0, 0), (0, n)))
        inputs, outputs = (np.maximum(np.sum(K @ moments * K, axis=1), 1e-300) for K in (Kv, Ku))
        supplied = max(cost(source) - cost(self._noise(moments)), least)
        spent = point.level * inputs[: s.nw].sum() + point.multipliers @ inputs[s.nw :]
        self.moments = moments / np.trace(moments)
        self.decay = supplied / np.trace(moments) / cost((1 - blur) * self.moments + white)
        # For a single first-order mode, this is the gap exactly.
        gap = (1 + 2 * spent / supplied) ** -2
        return np.log(inputs[s.nw :]) - np.log(outputs), gap

    def _noise(self, moments: Array) -> Array:
        """Return the covariance that the Brownian motions add in unit time."""
        G1 = self.system.G1
        blocks = node_blocks(moments[: self.n, : self.n], len(G1))
        return self._both(block_diagonal(G1 @ blocks @ G1.T))

    @staticmethod
    def _both(W: Array) -> Array:
        """Return the covariance of a push on x, which moves ``x - xf`` alike."""
        return np.tile(W, (2, 2))


def _start(scaled: Scaled) -> _Point:
    """Return the zero filter, with multipliers that use up about a third of the level."""
    s, level = scaled.system, 1.6
    steady = s.Du[:, : s.nw] - s.Cu @ np.linalg.solve(s.A, s.B[:, : s.nw])
    multipliers = 1 / (np.sum(steady**2, axis=1) + 0.1)
    # A saturation input reaches the fault output, so its multiplier must outweigh that one's.
    clips = len(s.saturating)
    through = np.abs(s.Du[:, s.nw : s.nw + clips]).T @ multipliers
    multipliers[:clips] = np.where(through > 0, 2 * through, multipliers[:clips])
    if len(multipliers):
        load = np.linalg.eigvalsh((steady.T * multipliers) @ steady)[-1]
        multipliers *= 0.3 * level / max(load, 0.5)
    return _Point(level, multipliers, 1.2 * scaled.ito, np.zeros(s.Cy.T.shape))


def _tune(search: _Search, point: _Point, sweeps: int) -> _Solution:
    """Lower gamma while keeping a shrinking gap to the edge where X or Z ceases to exist."""
    last = None
    start = point.multipliers / point.level
    strides, previous = np.full(len(start), 0.25), np.zeros(len(start))
    # A short run cannot follow the edge closely, so it starts and ends further along.
    brevity = min(1.0, 4 / sweeps)
    gaps = np.geomspace(0.3 - 0.2 * brevity, 0.01 + 0.03 * brevity, sweeps)
    blurs, penalties = np.geomspace(0.5, 0.05, sweeps), np.geomspace(2, 0.01, sweeps)
    for sweep in progress(range(sweeps), "Riccati sweeps"):
        for attempt in range(_ATTEMPTS):
            found = search.solve(point, 0.03, last, step=0.5**attempt)
            if not isinstance(found, str):
                break
            growth = 2.0 if last is None else (1 + gaps[sweep]) ** (1 + attempt)
            multipliers = point.multipliers
            if last is not None:
                earlier = last.point.multipliers * point.level / last.point.level
                multipliers = np.sqrt(multipliers * (earlier if attempt == 0 else multipliers))
            multipliers = multipliers * (growth if found == "Z" else 1)
            point = replace(point, level=point.level * growth, multipliers=multipliers)
        else:
            break
        last = found
        if sweep == sweeps - 1:
            break
        imbalance, gap = search.probe(last, blurs[sweep], penalties[sweep])
        # Each multiplier lengthens its stride until it overshoots.
        imbalance = np.clip(imbalance, -np.log(16), np.log(16))
        strides = np.clip(strides * np.where(imbalance * previous < 0, 0.6, 1.15), 0.01, 0.3)
        previous = imbalance
        ratios = point.multipliers / point.level * np.exp(strides * imbalance)
        change = np.clip(np.sqrt((1 - gap) / (1 - gaps[sweep])), 0.7, 2)
        level = max(point.level * change, FLOOR)
        multipliers = level * np.clip(ratios, 1e-8 * start, 1e8 * start)
        point = _Point(level, multipliers, 1.003 * last.ito, last.point.L)
    if last is None:
        raise SolverError("the Riccati equations have no solution even for the zero filter")
    return last


def design_by_riccati(scaled: Scaled, deadline: Deadline, sweeps: int | None) -> Design[Filter]:
    """Tune, then raise gamma until Itô's term settles and the check passes."""
    search = _Search(scaled.system, deadline)
    if sweeps is None:
        sweeps = int(np.clip(120 * (32 / search.n) ** 0.75, 6, 120))
    tuned = _tune(search, _start(scaled), sweeps)
    note = f"Tuned in {sweeps} sweeps, which need not reach the least bound of the LMI."
    about = {"optimum": scaled.bound(tuned.point.level), "scope": SCOPE, "notes": (note,)}
    spare = 0.003 + 0.1 / sweeps
    point = replace(tuned.point, ito=(1 + spare) * tuned.ito)
    for attempt in range(_ATTEMPTS):
        found = search.solve(point, 1e-6)
        if not isinstance(found, str):
            room = np.linalg.eigvalsh(point.ito - found.ito).min()
            if room > -search.slack / 2:
                L, X, Z = point.L, found.X, found.Z
                proposal = scaled.observer(found.Af, L, X, Z, point.multipliers, point.level)
                design = proposal.design("gain", "riccati", "numpy", **about)
                deadline.remaining()
                if design is not None:
                    return design
                search.slack *= 10
            point = replace(point, ito=(1 + spare) * found.ito)
        growth = 1 + spare / 2 * 1.3**attempt
        multipliers = point.multipliers * (1 if found == "X" else growth)
        point = replace(point, level=point.level * growth, multipliers=multipliers)
    raise SolverError(
        "the Riccati iteration found no point that passes the check. "
        "On a small grid, try method='error'"
    )
