"""The true norms of an error system, from slycot and scipy, with no code of robfilt's."""

import numpy as np
import slycot
from scipy import linalg


def peak_gain(A, B, C, D, dt=0):
    """Return the H-infinity norm, which is infinite for an unstable system."""
    if not is_stable(A, dt):
        return np.inf
    n, (p, m) = len(A), D.shape
    A, B, C, D = (np.array(part) for part in (A, B, C, D))
    peak = slycot.ab13dd("D" if dt else "C", "I", "S", "D", n, m, p, A, np.eye(n), B, C, D)[0]
    # slycot sometimes stops at the norm of D, below a true peak. Brute force catches that.
    return max(peak, peak_on_grid(A, B, C, D, dt))


def peak_on_grid(A, B, C, D, dt):
    def gains(frequencies):
        s = np.exp(1j * frequencies) if dt else 1j * frequencies
        response = C @ np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B[None]) + D
        return np.linalg.norm(response, 2, axis=(1, 2))

    poles = np.abs(np.linalg.eigvals(A))
    grid = np.linspace(0, np.pi, 60) if dt else np.geomspace(poles.min() / 9, poles.max() * 9, 60)
    for _ in range(3):
        best = gains(grid).argmax()
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 21)
    return gains(grid).max()


def variance(A, B, C, D, dt=0):
    """Return the output variance under unit white noise."""
    if not is_stable(A, dt) or (not dt and D.any()):
        return np.inf
    if dt:
        return np.trace(C @ linalg.solve_discrete_lyapunov(A, B @ B.T) @ C.T + D @ D.T)
    return np.trace(C @ linalg.solve_continuous_lyapunov(A, -B @ B.T) @ C.T)


def is_stable(A, dt):
    poles = np.linalg.eigvals(A)
    return (np.abs(poles) < 1).all() if dt else (poles.real < 0).all()


def joined(plant, filter):
    """Return the error system. Its state is [x; x - xf] if it can be, to spare cancellation."""
    A = np.block([[plant.A, np.zeros((plant.nx, len(filter.A)))], [filter.B @ plant.Cy, filter.A]])
    B = np.vstack([plant.Bw, filter.B @ plant.Dyw])
    C = np.hstack([plant.Cz - filter.D @ plant.Cy, -filter.C])
    T = np.kron([[1, 0], [1, -1]], np.eye(plant.nx)) if len(A) == 2 * plant.nx else np.eye(len(A))
    return T @ A @ T, T @ B, C @ T, plant.Dzw - filter.D @ plant.Dyw


def error_gain(plant, filter):
    return peak_gain(*joined(plant, filter), plant.dt)


def error_variance(plant, filter):
    return variance(*joined(plant, filter), plant.dt)
