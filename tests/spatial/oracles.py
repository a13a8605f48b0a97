"""The field by loops over its nodes, and its gains by Kronecker products. No robfilt numerics."""

import itertools

import cvxpy as cp
import numpy as np
from scipy import linalg


def node_drift(model, x, w):
    """Return the drift of equation (1), for x and w with the axes m, n and entry."""
    x, drift = np.pad(x, ((1, 1), (1, 1), (0, 0))), np.zeros(x.shape)
    for m, n in itertools.product(*(range(1, side + 1) for side in model.shape)):
        ahead, behind = x[m + 1, n] + x[m, n + 1], x[m - 1, n] + x[m, n - 1]
        drift[m - 1, n - 1] = (
            model.kappa @ (ahead + behind - 4 * x[m, n])
            + model.A @ (ahead - 2 * x[m, n])
            + model.B @ x[m, n]
            + model.G @ w[m - 1, n - 1]
        )
    return drift


def matrices(model):
    """Return A, Bw, Cy, Dyw, Cz and each node's noise matrix, by probing the node equations."""
    (M, N), (size, width) = model.shape, model.G.shape
    n = M * N * size

    def response(probe):
        x, w = (part.reshape(N, M, -1).swapaxes(0, 1) for part in (probe[:n], probe[n:]))
        readings = []
        for sensor in model.sensors:
            at = sensor.node[0] - 1, sensor.node[1] - 1
            readings.append(sensor.C @ x[at] + (sensor.D * w[at]).sum(axis=-1))
        return np.r_[node_drift(model, x, w).swapaxes(0, 1).ravel(), np.concatenate(readings)]

    S = np.transpose([response(probe) for probe in np.eye(n + M * N * width)])
    noises = [np.kron(np.diag(pick), model.G1) for pick in np.eye(M * N)]
    return S[:n, :n], S[:n, n:], S[n:, :n], S[n:, n:], np.kron(np.eye(M * N), model.H), noises


def ranges(model):
    """Return the least gain, the greatest gain and the least slope of each channel."""
    return np.hstack(
        [
            [*each.gain, np.ones(len(each.C)) if each.sector is None else each.sector]
            for each in model.sensors
        ]
    )


def noise_radius(model):
    """Return the loop gain of the second moments through the noise. Below 1 means stable."""
    A, *_, noises = matrices(model)
    I = np.eye(len(A))
    loop = np.linalg.solve(np.kron(A, I) + np.kron(I, A), sum(np.kron(N, N) for N in noises))
    return np.abs(np.linalg.eigvals(loop)).max()


def _joined(system, filter, gains, slopes):
    A, Bw, Cy, Dyw, Cz, _ = system
    Cy, Dyw = (gains * slopes)[:, None] * Cy, gains[:, None] * Dyw
    return (
        np.block([[A, np.zeros((len(A), len(filter.A)))], [filter.B @ Cy, filter.A]]),
        np.vstack([Bw, filter.B @ Dyw]),
        np.hstack([Cz - filter.D @ Cy, -filter.C]),
        -filter.D @ Dyw,
    )


def pattern_gain(system, filter, gains, slopes):
    """Return the largest gain from a sinusoid w to the expected error, for fixed sensors."""
    (A, B, C, D), noises, n = _joined(system, filter, gains, slopes), system[-1], len(system[0])
    poles = np.linalg.eigvals(A)
    if poles.real.max() >= 0:
        return np.inf
    # The noise starts in x alone, so only that corner of the Gramian feeds back.
    corner = linalg.solve_continuous_lyapunov(A.T, -C.T @ C)[:n, :n]
    drift = np.kron(A[:n, :n].T, np.eye(n)) + np.kron(np.eye(n), A[:n, :n].T)
    noise = sum(np.kron(N.T, N.T) for N in noises)
    weight = (noise @ np.linalg.solve(drift + noise, drift @ corner.ravel())).reshape(n, n)
    sizes = np.abs(poles)
    grid = np.r_[0, np.abs(poles.imag), np.geomspace(sizes.min() / 10, sizes.max() * 10, 60)]
    state = np.linalg.solve(1j * grid[:, None, None] * np.eye(len(A)) - A, B[None])
    error, x = C @ state + D, state[:, :n]
    energy = error.conj().mT @ error + x.conj().mT @ weight @ x
    return np.sqrt(max(np.linalg.eigvalsh(energy).max(), 0))


def feedback_gain(system, filter, gains, slopes, least):
    """Return a gain, from `least` up, that a w which watches the state can reach. Needs D = 0.

    Above the true gain, Newton's method on the stochastic Riccati equation keeps every feedback
    mean-square stable. So a level at which it does not lies below the true gain.
    """
    A, B, C, _ = _joined(system, filter, gains, slopes)
    scale = 1 / np.sqrt(np.abs(np.diag(linalg.solve_continuous_lyapunov(A.T, -C.T @ C))) + 1e-9)
    A, B, C, I = A * scale / scale[:, None], B / scale[:, None], C * scale, np.eye(len(A))
    noises = [np.pad(N, (0, len(filter.A))) * scale / scale[:, None] for N in system[-1]]
    noise = sum(np.kron(N.T, N.T) for N in noises)

    def is_too_low(gamma):
        K = np.zeros(B.T.shape)
        for _ in range(8):
            loop = (A + B @ K).T
            costs = np.transpose([I.ravel(), (C.T @ C - gamma**2 * K.T @ K).ravel()])
            generator = np.kron(loop, I) + np.kron(I, loop) + noise
            test, P = np.linalg.solve(generator, -costs).T.reshape(2, *A.shape)
            spectrum = np.linalg.eigvalsh(test + test.T)
            if spectrum[0] < -1e-6 * abs(spectrum[-1]):
                return True
            K = B.T @ P / gamma**2
        return False

    low, high = least, 4 * least
    for _ in range(8):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if is_too_low(middle) else (low, middle)
    return low


def worst_gain(model, filter, most=16, seed=0):
    """Attack `most` corners of gains and slopes by sinusoids, and the worst one by feedback."""
    (low, high, sector), system = ranges(model), matrices(model)
    ends = [*zip(low, high, strict=True), *((slope, 1.0) for slope in sector)]
    corners = np.array(list(itertools.product(*(sorted(set(pair)) for pair in ends))))
    corners = np.random.default_rng(seed).permutation(corners)[:most]
    found = [pattern_gain(system, filter, *np.split(corner, 2)) for corner in corners]
    if filter.D.any() or not 0 < max(found) < np.inf:
        return max(found)
    return feedback_gain(system, filter, *np.split(corners[np.argmax(found)], 2), max(found))


def plain_design(model, *, copy=False, solver="CLARABEL"):
    """Return the least gamma of the condition in error coordinates, typed plainly into cvxpy.

    Its signals are x, x - xf, w, the saturated readings s and the fault inputs q. With `copy`,
    the filter keeps the paper's form: the field's own drift, with no innovation.
    """
    A, G, C, D, H, noises = matrices(model)
    low, high, sector = ranges(model)
    n, ny = len(A), len(C)
    sizes = np.cumsum([n, n, G.shape[1], ny, ny])
    x, e, w, s, q = np.split(np.eye(sizes[-1]), sizes[:-1])
    X, Z = cp.Variable((n, n), symmetric=True), cp.Variable((n, n), symmetric=True)
    W, Y = Z @ A if copy else cp.Variable((n, n)), cp.Variable((n, ny))
    clip, fault, level = cp.Variable(ny, nonneg=True), cp.Variable(ny, nonneg=True), cp.Variable()
    drift, u = A @ x + G @ w, s + D @ w
    y = np.diag(high + low) / 2 @ u + np.diag(high - low) / 2 @ q
    half = (
        x.T @ X @ drift
        + e.T @ (Z @ drift - W @ (x - e) - Y @ y)
        - (s - np.diag(sector) @ C @ x).T @ cp.diag(clip) @ (s - C @ x) / 2
    )
    form = (
        half
        + half.T
        + x.T @ sum(N.T @ (X + Z) @ N for N in noises) @ x
        + u.T @ cp.diag(fault) @ u
        - q.T @ cp.diag(fault) @ q
        + e.T @ H.T @ H @ e
        - level * w.T @ w
    )
    problem = cp.Problem(cp.Minimize(1e3 * level), [form << 0, X >> 0, Z >> 0])
    problem.solve(solver=solver)
    return float(np.sqrt(level.value))
