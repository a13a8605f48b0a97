"""Checks on a resilient filter that share no code with robfilt.overlapping."""

import cvxpy as cp
import numpy as np
from scipy import linalg

import robfilt as rf


def closed_loop(plant, uncertainty, fragility, filter, Delta_a, Delta_f):
    """Return A, B and C from w to the error, under constant perturbations."""
    A, Cy, Af, Cf = plant.A, plant.Cy, filter.A, filter.C
    A = A + uncertainty.M @ Delta_a @ uncertainty.H
    Af = Af + fragility.M @ Delta_f @ fragility.H
    if uncertainty.N is not None:
        Cy = Cy + uncertainty.N @ Delta_a @ uncertainty.H
    if fragility.N is not None:
        Cf = Cf + fragility.N @ Delta_f @ fragility.H
    return (
        np.block([[A, np.zeros((len(A), len(Af)))], [filter.B @ Cy, Af]]),
        np.vstack([plant.Bw, filter.B @ plant.Dyw]),
        np.hstack([plant.Cz, -Cf]),
    )


def extreme(matrix):
    """Return the nearest matrix whose singular values are all 1."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def draw(rng, *channels):
    return [extreme(rng.normal(size=(each.M.shape[1], len(each.H)))) for each in channels]


def steady_variance(A, B, C):
    if np.linalg.eigvals(A).real.max() >= 0:
        return np.inf
    return np.trace(C @ linalg.solve_continuous_lyapunov(A, -B @ B.T) @ C.T)


def worst_constant(plant, uncertainty, fragility, filter, rng, steps=200):
    """Climb to bad constant perturbations by a random search."""
    best, worst = draw(rng, uncertainty, fragility), 0.0
    for step in range(steps):
        reach = 3 * 0.01 ** (step / steps)
        trial = [extreme(Delta + reach * rng.normal(size=Delta.shape)) for Delta in best]
        value = steady_variance(*closed_loop(plant, uncertainty, fragility, filter, *trial))
        if value > worst:
            best, worst = trial, value
    return worst


def worst_switching(plant, uncertainty, fragility, filter, rng, dwell, switches=40):
    """Switch each time to the worst of a few perturbations, and propagate the covariance."""
    size = plant.nx + len(filter.A)
    covariance, worst = np.zeros((size, size)), 0.0
    for switch in range(switches):
        options = []
        for _ in range(4):
            Deltas = draw(rng, uncertainty, fragility)
            A, B, C = closed_loop(plant, uncertainty, fragility, filter, *Deltas)
            if np.linalg.eigvals(A).real.max() >= 0:
                return np.inf
            after = linalg.solve_continuous_lyapunov(A, -B @ B.T)
            if switch:
                Phi = linalg.expm(A * dwell)
                after = after + Phi @ (covariance - after) @ Phi.T
            options.append((np.trace(C @ after @ C.T), after))
        value, covariance = max(options, key=lambda option: option[0])
        worst = max(worst, value)
    return worst


def kalman_variance(plant):
    B, D = plant.Bw, plant.Dyw
    P = linalg.solve_continuous_are(plant.A.T, plant.Cy.T, B @ B.T, D @ D.T, s=B @ D.T)
    return np.trace(plant.Cz @ P @ plant.Cz.T)


def analysis_optimum(plant, uncertainty, fragility, filter):
    """Solve the analysis problem as one plain SDP, in the inverse of the covariance."""
    (Ma, Na, Ha), (Mf, Nf, Hf) = (
        uncertainty.matrices(plant.nx, plant.ny),
        fragility.matrices(len(filter.A), plant.nz),
    )
    A, B, C, _ = rf.error_system(plant, filter)
    M = linalg.block_diag(Ma, Mf)
    M[plant.nx :, : Ma.shape[1]] = filter.B @ Na
    H = linalg.block_diag(Ha, Hf)
    Ha, Hf = H[: len(Ha)], H[len(Ha) :]
    Q, W = cp.Variable(A.shape, symmetric=True), cp.Variable((plant.nz,) * 2, symmetric=True)
    a, f, nu = cp.Variable(), cp.Variable(), cp.Variable()
    R = Q @ np.hstack([B, M])
    weights = cp.hstack([np.ones(plant.nw), a * np.ones(Ma.shape[1]), f * np.ones(Mf.shape[1])])
    corner = Q @ A + A.T @ Q + a * Ha.T @ Ha + f * Hf.T @ Hf
    constraints = [
        cp.bmat([[corner, R], [R.T, -cp.diag(weights)]]) << 0,
        cp.bmat([[W - nu * Nf @ Nf.T, C, np.zeros((plant.nz, len(Hf)))],
                 [C.T, Q, Hf.T],
                 [np.zeros((len(Hf), plant.nz)), Hf, nu * np.eye(len(Hf))]]) >> 0,
    ]  # fmt: skip
    return cp.Problem(cp.Minimize(cp.trace(W)), constraints).solve(solver="CLARABEL")


def in_units(problem, x=1.0, y=1.0, z=1.0, w=1.0, rate=1.0):
    """Return a plant, uncertainty and fragility in other units, and the variance's factor."""
    plant, uncertainty, fragility = problem
    x, y = (np.reshape(unit, (-1, 1)) for unit in (x, y))
    Ma, Na, Ha = uncertainty.matrices(plant.nx, plant.ny)
    Mf, Nf, Hf = fragility.matrices(plant.nx, plant.nz)
    changed = (
        rf.Plant(
            rate * x * plant.A / x.T,
            rate * x * plant.Bw * w,
            y * plant.Cy / x.T,
            y * plant.Dyw * w,
            z * plant.Cz / x.T,
        ),
        rf.NormBounded(rate * x * Ma, y * Na, Ha / x.T),
        rf.NormBounded(rate * x * Mf, z * Nf, Hf / x.T),
    )
    return changed, (z * w) ** 2 * rate
