"""Exact diagonal changes of state that even out a realisation, and its Gramian."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from robfilt.core.validation import Array


def power_of_two(value: ArrayLike) -> Array:
    """Round to a power of two, by which floats scale exactly. Zero becomes 1."""
    size = np.asarray(value, dtype=float)
    return np.exp2(np.round(np.log2(np.where(size > 0, size, 1.0))))


def state_scales(A: Array, B: Array, C: Array, poles: ArrayLike | None = None) -> Array:
    """Return powers of two `d` such that the states ``x / d`` have rows and columns alike in size.

    This is Osborne's balancing, with one more node that stands for the inputs and outputs.
    A caller that has the eigenvalues of `A` can pass them as `poles`.
    """
    n = len(A)
    coupling = np.abs(A - np.diag(np.diag(A)))
    rate = np.abs(np.linalg.eigvals(A) if poles is None else poles).max(initial=0) or 1.0
    b, c = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    scales = np.ones(n)
    for _ in range(8):
        # B and C are weighed like the poles, so that the units of the signals do not matter.
        inputs, outputs = (rate * v / (v.max(initial=0) or 1.0) for v in (b / scales, c * scales))
        graph = np.zeros((n + 1, n + 1))
        graph[:n, :n], graph[:n, n], graph[n, :n] = (
            coupling * scales / scales[:, None],
            inputs,
            outputs,
        )
        step = linalg.matrix_balance(graph, permute=False, separate=True)[1][0]
        step = step[:n] / step[n]
        # Balancing skips a state that nothing drives or that nothing reads.
        rows, columns = graph[:n].max(axis=1), graph[:, :n].max(axis=0)
        step = np.where((rows == 0) & (columns > 0), 1 / power_of_two(columns / rate), step)
        step = np.where((columns == 0) & (rows > 0), power_of_two(rows / rate), step)
        if (step == 1).all():
            break
        scales *= step
    return scales


def balanced(
    A: Array, B: Array, C: Array, poles: ArrayLike | None = None
) -> tuple[Array, Array, Array]:
    """Return the same system in the states of `state_scales`."""
    d = state_scales(A, B, C, poles)
    return A * d / d[:, None], B / d[:, None], C * d


def lyapunov(A: Array, Q: Array, dt: float = 0) -> Array:
    """Solve ``A X + X A' + Q = 0``, or ``A X A' + Q = X`` in discrete time, for a stable `A`."""
    with warnings.catch_warnings():
        # Callers check what they build on X, so a warning about conditioning adds nothing.
        warnings.simplefilter("ignore", RuntimeWarning)
        X = linalg.solve_discrete_lyapunov(A, Q) if dt else linalg.solve_continuous_lyapunov(A, -Q)
    return (X + X.T) / 2
