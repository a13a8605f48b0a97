"""Lyapunov and Riccati equations by doubling, which needs little but matrix products.

A Cayley transform turns the equation into a discrete one, and each step then doubles the
horizon that is summed. The shift of the transform is 1, so time must be scaled to bring the
poles to about that size.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, gmres

from robfilt.core.errors import ModelError, SolverError
from robfilt.core.running import Deadline
from robfilt.core.validation import Array

_STEPS = 40


def node_blocks(S: Array, size: int) -> Array:
    """Return the diagonal blocks of `S`, one for each node, with shape (nodes, size, size)."""
    nodes = len(S) // size
    return np.einsum("iaib->iab", S.reshape(nodes, size, nodes, size))


def block_diagonal(blocks: Array) -> Array:
    """Return the dense matrix with these `node_blocks` and zeros elsewhere."""
    nodes, size, _ = blocks.shape
    matrix = np.zeros((nodes * size, nodes * size))
    node_blocks(matrix, size)[:] = blocks
    return matrix


def _size(E: Array) -> float:
    return float(np.abs(E).sum(axis=1).max())


def lyapunov_solver(A: Array, deadline: Deadline) -> Callable[[Array], Array] | None:
    """Return the map from Q to the S of ``A' S + S A + Q = 0``, or None if `A` is unstable."""
    I = np.eye(len(A))
    try:
        resolvent = np.linalg.inv(A - I)
    except np.linalg.LinAlgError:
        return None
    powers = [I + 2 * resolvent]
    while (size := _size(square := powers[-1] @ powers[-1])) > 1e-5:
        deadline.remaining()
        if len(powers) == _STEPS or size > 1e60:
            return None
        powers.append(square)

    def solve(Q: Array) -> Array:
        S = 2 * resolvent.T @ Q @ resolvent
        for E in powers:
            deadline.remaining()
            S += E.T @ S @ E
        return (S + S.T) / 2

    return solve


def ito_weight(
    solve: Callable[[Array], Array], Q: Array, G1: Array, states: int, tolerance: float
) -> Array:
    """Return the blocks ``T_j = G1' S_jj G1``, where ``A' S + S A + diag(T) + Q = 0``.

    The noise acts on the first `states` states. Only T is unknown to GMRES, and each of its
    steps is one call of `solve`. `Q` is positive semidefinite.

    Raises
    ------
    ModelError
        If a block is not positive semidefinite, which shows mean-square instability.
    """
    size = len(G1)
    shape = (states // size, size, size)

    def response(source: Array) -> Array:
        return (G1.T @ node_blocks(solve(source)[:states, :states], size) @ G1).ravel()

    def residual(T: Array) -> Array:
        return T - response(np.pad(block_diagonal(T.reshape(shape)), (0, len(Q) - states)))

    if not G1.any():
        return np.zeros(shape)
    first = response(Q)
    operator = LinearOperator((len(first), len(first)), residual, dtype=float)
    T, failed = gmres(operator, first, rtol=tolerance, restart=100, maxiter=3)
    if failed:
        raise SolverError("the field is too close to mean-square instability to tell its side")
    spectrum = np.linalg.eigvalsh(T.reshape(shape))
    if spectrum.min() < -100 * tolerance * np.abs(spectrum).max():
        raise ModelError(
            "the field is not mean-square stable: its drift is stable, but the noise G1 feeds "
            "the second moments faster than they decay"
        )
    return T.reshape(shape)


def least_riccati(
    A: Array, G: Array, Q: Array, tolerance: float, deadline: Deadline
) -> Array | None:
    """Return the least positive solution of ``A' X + X A + X G X + Q = 0``, or None if none.

    `G` is positive semidefinite and `Q` positive definite. The iterates are the worst costs over
    ever longer horizons, so a Cholesky factorisation that fails shows that the cost is unbounded.
    The relative error is about the square of `tolerance`.
    """
    I = np.eye(len(A))
    try:
        resolvent = np.linalg.inv(A - I)
        reach = resolvent @ G
        W = np.linalg.inv(A.T - I - Q @ reach)
    except np.linalg.LinAlgError:
        return None
    E, G, X = I + 2 * W.T, 2 * W.T @ reach.T, 2 * W @ Q @ resolvent
    for _ in range(_STEPS):
        deadline.remaining()
        X = (X + X.T) / 2
        U, failed = lapack.dpotrf(X)
        size = _size(E)
        if failed or not size < 1e30:
            return None
        if size < tolerance:
            return X
        loop = blas.dtrmm(1.0, U, blas.dtrmm(1.0, U, G), side=1, trans_a=1)
        root, failed = lapack.dpotrf(I - loop)
        if failed:
            return None
        F = blas.dtrsm(1.0, root, U, trans_a=1)  # F' F = X (I - G X)^-1
        EG, FE = E @ G, F @ E
        EGF = EG @ F.T
        X, G, E = X + FE.T @ FE, G + EG @ E.T + EGF @ EGF.T, E @ E + EGF @ FE
    return None


def cascade_covariance(
    A1: Array, A12: Array, A2: Array, W: Array, deadline: Deadline
) -> Array:
    """Solve ``A S + S A' + W = 0`` to about three digits, for a stable ``A = [A1 A12; 0 A2]``."""
    n, I = len(A1), np.eye(len(A1))

    def congruence(a: Array, b: Array, d: Array, S: Array) -> Array:
        """Return ``E S E'`` for ``E = [a b; 0 d]``, in half the work of dense products."""
        top, result = a @ S[:n] + b @ S[n:], np.empty_like(S)
        result[:n, :n] = top[:, :n] @ a.T + top[:, n:] @ b.T
        result[:n, n:] = top[:, n:] @ d.T
        result[n:, :n] = result[:n, n:].T
        result[n:, n:] = d @ S[n:, n:] @ d.T
        return result

    a, d = np.linalg.inv(A1 - I), np.linalg.inv(A2 - I)
    b = -a @ A12 @ d
    S = 2 * congruence(a, b, d, W)
    a, b, d = I + 2 * a, 2 * b, I + 2 * d
    for _ in range(_STEPS):
        deadline.remaining()
        S += congruence(a, b, d, S)
        if max(_size(a), _size(d)) < 0.3:
            break
        a, b, d = a @ a, a @ b + b @ d, d @ d
    return S
