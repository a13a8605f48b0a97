"""Lower bounds on the gain, and plain LMIs, that share no code with robfilt.lpv."""

import itertools

import cvxpy as cp
import numpy as np


def corners(box):
    return np.array(list(itertools.product(*box)))


def grid(box, side):
    return corners([np.linspace(low, high, side) for low, high in box])


def errors(plant, filter, w, rho, delays):
    """Run the equations as they are written. `w` is (steps, channels, runs)."""
    x = [np.zeros((plant.nx, w.shape[-1]))]
    xf = np.zeros((len(filter.at(rho[0]).A), w.shape[-1]))
    found = []
    for k, (point, delay) in enumerate(zip(rho, delays, strict=True)):
        m, f = plant.at(point), filter.at(point)
        past = x[k - delay] if delay <= k else 0 * x[0]
        y = m["Cy"] @ x[k] + m["Cyd"] @ past + m["Dyw"] @ w[k]
        z = m["Cz"] @ x[k] + m["Czd"] @ past + m["Dzw"] @ w[k]
        found.append(z - f.C @ xf - f.D @ y)
        x.append(m["A"] @ x[k] + m["Ad"] @ past + m["Bw"] @ w[k])
        xf = f.A @ xf + f.B @ y
    return np.array(found)


def path_gain(plant, filter, rho, delays):
    """Return the largest gain over all w, along given parameters and delays."""
    size = len(rho) * plant.nw
    impulses = np.eye(size).reshape(len(rho), plant.nw, size)
    return np.linalg.norm(errors(plant, filter, impulses, rho, delays).reshape(-1, size), 2)


def frozen_gain(plant, filter, rho, delay):
    """Return the peak of the transfer function on a grid that includes the resonances."""
    m, f = plant.at(rho), filter.at(rho)
    resonances = np.angle(np.r_[np.linalg.eigvals(m["A"]), np.linalg.eigvals(f.A)])
    z = np.exp(1j * np.r_[np.linspace(0, np.pi, 400), resonances])[:, None, None]
    lag = z**-delay
    x = np.linalg.inv(z * np.eye(plant.nx) - m["A"] - lag * m["Ad"]) @ m["Bw"]
    y = (m["Cy"] + lag * m["Cyd"]) @ x + m["Dyw"]
    target = (m["Cz"] + lag * m["Czd"]) @ x + m["Dzw"]
    estimate = (f.C @ np.linalg.inv(z * np.eye(len(f.A)) - f.A) @ f.B + f.D) @ y
    return np.linalg.norm(target - estimate, 2, axis=(1, 2)).max()


def lower_bound(plant, filter, delay, points, rng, rate=None):
    """Return the worst of the frozen gains, and of a few runs that switch among `points`."""
    gains = [frozen_gain(plant, filter, rho, d) for rho in points for d in set(delay)]
    steps, lags = 40, np.arange(delay[0], delay[1] + 1)
    for delays in (np.resize(lags, steps), rng.choice(lags, steps)):
        rho = points[rng.integers(len(points), size=steps)]
        for k in range(1, steps * (rate is not None)):
            rho[k] = np.clip(rho[k], rho[k - 1] - rate, rho[k - 1] + rate)
        gains.append(path_gain(plant, filter, rho, delays))
    return max(gains)


def plain_theorem_3(plant, width, points):
    """Type the paper's (22) into cvxpy at every pair of points, and return the least gamma."""
    n, nw, ny, nz = plant.nx, plant.nw, plant.ny, plant.nz

    def affine(*shape, **kind):
        terms = [cp.Variable(shape, **kind) for _ in range(len(plant.box) + 1)]
        return lambda rho: terms[0] + sum(r * X for r, X in zip(rho, terms[1:], strict=True))

    P = affine(2 * n, 2 * n, symmetric=True)
    Af, Bf, Cf, Df = affine(n, n), affine(n, ny), affine(nz, n), affine(nz, ny)
    E, F, U = (cp.Variable((n, n)) for _ in range(3))
    Q, level, zeros = cp.Variable((n, n), symmetric=True), cp.Variable(), np.zeros
    constraints = []
    for rho, following in itertools.product(points, repeat=2):
        m = plant.at(rho)
        top = E.T @ m["A"] + Bf(rho) @ m["Cy"]
        A = cp.bmat([[top, top + Af(rho)], [F.T @ m["A"], F.T @ m["A"]]])
        Ad = cp.vstack([E.T @ m["Ad"] + Bf(rho) @ m["Cyd"], F.T @ m["Ad"]])
        B = cp.vstack([E.T @ m["Bw"] + Bf(rho) @ m["Dyw"], F.T @ m["Bw"]])
        C = m["Cz"] - Df(rho) @ m["Cy"]
        C = cp.hstack([C, C - Cf(rho)])
        Cd, D = m["Czd"] - Df(rho) @ m["Cyd"], m["Dzw"] - Df(rho) @ m["Dyw"]
        W = cp.bmat([[E, F], [E + U, F]])
        first = -P(rho) + width * cp.bmat([[Q, Q], [Q, Q]])
        matrix = cp.bmat([
            [first, zeros((2 * n, n)), zeros((2 * n, nw)), A.T, C.T],
            [zeros((n, 2 * n)), -Q, zeros((n, nw)), Ad.T, Cd.T],
            [zeros((nw, 2 * n)), zeros((nw, n)), -level * np.eye(nw), B.T, D.T],
            [A, Ad, B, P(following) - W - W.T, zeros((2 * n, nz))],
            [C, Cd, D, zeros((nz, 2 * n)), -np.eye(nz)],
        ])  # fmt: skip
        constraints.append(matrix << 0)
    return float(cp.Problem(cp.Minimize(level), constraints).solve(solver="CLARABEL")) ** 0.5
