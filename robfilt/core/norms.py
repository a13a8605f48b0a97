"""The H2 and H-infinity norms of a state-space system."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import linalg, optimize

from robfilt.core.balance import balanced, lyapunov, power_of_two
from robfilt.core.errors import ModelError, SolverError
from robfilt.core.stability import is_stable, unstable_among
from robfilt.core.validation import Array, as_realisation, as_timebase

_TOLERANCE = 1e-9


def h2_norm(system: Any, dt: float = 0) -> float:
    """Return the H2 norm: the root of the output variance under unit white noise.

    Parameters
    ----------
    system : tuple or state-space object
        ``(A, B, C, D)``, a python-control ``StateSpace`` or a linear `Filter`.
    dt : float or True, optional
        The time base of a tuple, as for `Plant`. An object brings its own.

    Returns
    -------
    float
        Infinite if `A` has an unstable eigenvalue, even a hidden one, or if the system is
        continuous and ``D != 0``.

    Examples
    --------
    >>> import robfilt as rf
    >>> round(rf.h2_norm((-2, 1, 1, 0)), 6)
    0.5
    """
    A, B, C, D, dt = _realisation(system, dt)
    if not is_stable(A, dt) or (not dt and D.any()):
        return np.inf
    variance = np.sum(D**2)
    if len(A):
        A, B, C = balanced(A, B, C)
        variance += np.sum((C @ lyapunov(A, B @ B.T, dt)) * C)
    return float(np.sqrt(max(variance, 0)))


def hinf_norm(system: Any, dt: float = 0) -> float:
    """Return the H-infinity norm: the largest gain at any frequency.

    A level-set iteration (Boyd and Balakrishnan; Bruinsma and Steinbuch) finds every frequency
    at which the gain crosses a level as an eigenvalue of a Hamiltonian matrix, so no peak is too
    narrow for it. It stops when no gain exceeds the result by one part in 1e9.

    Parameters
    ----------
    system : tuple or state-space object
        ``(A, B, C, D)``, a python-control ``StateSpace`` or a linear `Filter`.
    dt : float or True, optional
        The time base of a tuple, as for `Plant`. An object brings its own.

    Returns
    -------
    float
        Infinite if `A` has an unstable eigenvalue, even a hidden one.

    Examples
    --------
    >>> import robfilt as rf
    >>> round(rf.hinf_norm((0.5, 1, 1, 0), dt=True), 6)
    2.0
    >>> rf.hinf_norm((1, 1, 1, 0))
    inf
    """
    A, B, C, D, dt = _realisation(system, dt)
    # The eigenvalue problems here are all scipy's. numpy has BLAS threads of its own,
    # and switching between the two sets doubles the time.
    poles = linalg.eigvals(A) if len(A) else np.zeros(0)
    if len(unstable_among(poles, dt)):
        return np.inf
    if not (B.any() and C.any()):
        return float(np.linalg.norm(D, 2)) if D.size else 0.0
    A, B, C = balanced(A, B, C, poles)
    if dt:
        A, B, C, D = _bilinear(A, B, C, D)
    response = _Response(A, B, C, D)
    peak = max(response.climb(response.guesses()), float(np.linalg.norm(D, 2)))
    if peak == 0:
        return 0.0
    for _ in range(50):
        level = peak * (1 + _TOLERANCE)
        crossings = _crossings(A, B, C / level, D / level)
        low, high = crossings[:-1], crossings[1:]
        higher = response.climb(np.r_[crossings, (low + high) / 2, np.sqrt(low * high)], level)
        if higher <= level:
            return max(peak, higher)
        peak = higher
    raise SolverError("the level-set iteration for the H-infinity norm did not converge")


def _realisation(system: Any, dt: float) -> tuple[Array, Array, Array, Array, float]:
    dt = as_timebase(dt)
    if all(hasattr(system, name) for name in "ABCD"):
        if np.any(getattr(system, "Aq", 0)):
            raise ModelError("system has a quadratic term, but the norms are for linear systems")
        own = getattr(system, "dt", None)
        if own is not None and dt and not own:
            raise ModelError(f"dt={dt} was given, but system is continuous")
        dt = dt if own is None else as_timebase(own)
        system = system.A, system.B, system.C, system.D
    if not isinstance(system, tuple | list) or len(system) != 4:
        raise ModelError("system must be (A, B, C, D) or a state-space object")
    return *as_realisation(*system), dt


def _bilinear(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array, Array]:
    """Map the unit circle to the imaginary axis, which keeps every gain."""
    I = np.eye(len(A))
    inverse = np.linalg.inv(A + I)
    return inverse @ (A - I), 2 * inverse @ B, C @ inverse, D - C @ inverse @ B


def _complex_schur(A: Array) -> tuple[Any, Any]:
    """Return a triangular T and a unitary U with ``A U = U T``.

    This rotates every 2 by 2 block of the real form at once, where scipy's rsf2csf loops.
    """
    T, U = linalg.schur(A)
    i = np.flatnonzero(np.diag(T, -1))
    # LAPACK leaves each block as [[a, b], [c, a]], whose eigenvector is (root b, root c).
    top, bottom = np.emath.sqrt(T[i, i + 1]), np.emath.sqrt(T[i + 1, i])
    length = np.hypot(np.abs(top), np.abs(bottom))
    top, bottom = top / length, bottom / length

    def rotate(M: Any) -> Any:
        M, left, right = M.astype(complex), M[:, i], M[:, i + 1]
        M[:, i], M[:, i + 1] = (
            left * top + right * bottom,
            right * top.conj() - left * bottom.conj(),
        )
        return M

    return np.triu(rotate(rotate(T).conj().T).conj().T), rotate(U)


class _Response:
    """The largest singular value against frequency, by triangular solves."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        if len(C) < B.shape[1]:  # the transpose has the same gains, and fewer columns to solve for
            A, B, C, D = A.T, C.T, B.T, D.T
        T, U = _complex_schur(A)
        self.poles = np.diag(T).copy()
        self.shifted, self.B, self.C, self.D = np.asfortranarray(-T), U.conj().T @ B, C @ U, D

    def gains(self, frequencies: Iterable[float]) -> Array:
        responses = []
        for frequency in frequencies:
            np.fill_diagonal(self.shifted, 1j * frequency - self.poles)
            # A solve for all columns at once would wake threads, which cost more than it does.
            states = [linalg.blas.ztrsv(self.shifted, column) for column in self.B.T]
            responses.append(self.C @ np.transpose(states))
        return np.linalg.svd(responses + self.D, compute_uv=False)[:, 0]

    def guesses(self) -> Array:
        """Return the resonances, and more frequencies than a nonzero system has zeros."""
        size = np.abs(self.poles)
        spread = np.geomspace(size.min() / 3, size.max() * 3, len(size) // 2 + 3)
        return np.r_[0, np.abs(self.poles.imag), spread]

    def climb(self, frequencies: Array, above: float = 0) -> float:
        """Return the best gain at `frequencies`, taken to its local peak if it exceeds `above`."""
        frequencies = np.unique(frequencies)
        gains = self.gains(frequencies).tolist()
        best = int(np.argmax(gains))
        centre = frequencies[best]
        if gains[best] <= above:
            return gains[best]
        # A peak is about as wide as its distance from the nearest pole.
        width = np.abs(1j * centre - self.poles).min()
        top = optimize.minimize_scalar(
            lambda step: -self.gains([centre + step * width])[0],
            bounds=(-1, 1),
            options={"xatol": 1e-6},
        )
        return max(gains[best], -float(top.fun))


def _crossings(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Return sorted frequencies that include all at which a singular value equals 1."""
    share = power_of_two(np.sqrt(np.linalg.norm(C) / np.linalg.norm(B)))
    B, C = B * share, C / share
    outputs, inputs = D.shape
    dynamics = linalg.block_diag(A, -A.T)
    enter, leave = linalg.block_diag(B, -C.T), linalg.block_diag(C, B.T)
    loop = np.block([[D, -np.eye(outputs)], [-np.eye(inputs), D.T]])
    if np.linalg.norm(D, 2) < 0.999:
        values = linalg.eigvals(dynamics - enter @ np.linalg.solve(loop, leave))
    else:
        # The loop is close to singular, so keep it in a pencil rather than invert it.
        rate = power_of_two(np.linalg.norm(A, 1))
        pencil = np.block([[dynamics / rate, enter / rate**0.5], [leave / rate**0.5, loop]])
        values = linalg.eigvals(pencil, linalg.block_diag(np.eye(len(dynamics)), 0 * loop))
        values = rate * values[np.isfinite(values)]
    # A false crossing costs one evaluation and a missed one a wrong norm, so be generous.
    size = np.abs(values)
    near = np.abs(values.real) <= 1e-2 * size + 1e-8 * size.max(initial=0)
    return np.unique(np.r_[0, np.abs(values[near].imag)])
