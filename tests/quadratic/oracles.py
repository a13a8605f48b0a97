"""Attacks on a quadratic certificate that use the differential equations, and no LMI."""

import numpy as np
from scipy import integrate, optimize


def dynamics(plant, Aq, filter, v, w):
    """Return dv/dt and the error, for joint states v and disturbances w, one a row."""
    x, xf = np.split(v, 2, axis=-1)
    y, z = x @ plant.Cy.T + w @ plant.Dyw.T, x @ plant.Cz.T + w @ plant.Dzw.T

    def products(matrix, state):
        return np.einsum("ijk,...j,...k->...i", np.reshape(matrix, (plant.nx,) * 3), state, state)

    dx = x @ plant.A.T + products(Aq, x) + w @ plant.Bw.T
    dxf = xf @ filter.A.T + products(filter.Aq, xf) + y @ filter.B.T
    return np.concatenate([dx, dxf], axis=-1), z - xf @ filter.C.T - y @ filter.D.T


def worst_dissipation(plant, Aq, filter, P, gamma, rng):
    """Maximise (dV/dt + |e|² / gamma² - |w|²) / (V + |w|²) over the ellipsoid and all w."""
    size, root = len(P), np.linalg.inv(np.linalg.cholesky(P))

    def excess(point):
        u, w = point[..., :size], point[..., size:]
        u = u / np.maximum(1, np.linalg.norm(u, axis=-1, keepdims=True))
        v = u @ root
        dv, e = dynamics(plant, Aq, filter, v, w)
        supply = (w**2).sum(-1) - (e**2).sum(-1) / gamma**2
        return (2 * (v @ P * dv).sum(-1) - supply) / ((u**2).sum(-1) + (w**2).sum(-1))

    points = rng.normal(size=(5000, size + plant.nw)) * rng.uniform(0, 1, (5000, 1))
    starts = points[np.argsort(-excess(points))[:4]]
    return max(-optimize.minimize(lambda point: -excess(point), start).fun for start in starts)


def simulated_gain(plant, Aq, filter, direction, frequency, duration):
    """Return |e| / |w| for a windowed sine of energy 1."""

    def w(t):
        return direction * np.sin(np.pi * t / duration) * np.cos(frequency * t)

    times = np.linspace(0, duration, 4001)
    energy = np.trapezoid((w(times[:, None]) ** 2).sum(-1), times)

    def rate(t, state):
        dv, e = dynamics(plant, Aq, filter, state[:-1], w(t) / np.sqrt(1.001 * energy))
        return np.append(dv, e @ e)

    start = np.zeros(2 * plant.nx + 1)
    run = integrate.solve_ivp(rate, (0, duration), start, "LSODA", rtol=1e-7, atol=1e-11)
    return np.sqrt(run.y[-1, -1]) if run.success else np.inf
