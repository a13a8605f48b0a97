"""Random polytopes that have a common Lyapunov matrix, and so a design of each kind."""

import numpy as np
from scipy import linalg

import robfilt as rf
from tests.stress.plants import random_plant

NAMES = ("A", "Bw", "Cy", "Dyw", "Cz", "Dzw")


def random_polytope(rng, kind, dt):
    """Perturb a plant by at most 80% of what its own Lyapunov matrix tolerates."""
    plant = random_plant(rng, kind, dt, states=int(rng.integers(2, 4)))
    A, I = plant.A, np.eye(plant.nx)
    P = linalg.solve_discrete_lyapunov(A.T, I) if dt else linalg.solve_lyapunov(A.T, -I)

    def decays(A):
        return np.linalg.eigvalsh(A.T @ P @ A - P if dt else P @ A + A.T @ P).max() < -0.2

    vertices = []
    for _ in range(rng.integers(2, 5)):
        step = 0.3 * rng.normal(size=A.shape)
        while not decays(A + step):
            step /= 1.5
        others = [getattr(plant, name) for name in NAMES[1:]]
        others = [M * rng.uniform(0.85, 1.15, M.shape) for M in others]
        vertices.append(rf.Plant(A + step, *others, dt=dt))
    return vertices


def mixture(plants, weights):
    matrices = (np.tensordot(weights, [getattr(p, name) for p in plants], 1) for name in NAMES)
    return rf.Plant(*matrices, dt=plants[0].dt)


def worst(plants, design, samples=12):
    """Return the largest true gain or variance at the vertices and at some inner points."""
    inner = np.random.default_rng(0).dirichlet(np.ones(len(plants)), samples)
    systems = [
        rf.error_system(plant, design.filter)
        for plant in [*plants, *(mixture(plants, weights) for weights in inner)]
    ]
    if design.measure == "gain":
        return max(rf.hinf_norm(system, plants[0].dt) for system in systems)
    return max(rf.h2_norm(system, plants[0].dt) ** 2 for system in systems)


def problem(rng, kind):
    plants = random_polytope(rng, kind, dt=bool(rng.integers(2)))
    measure = ("variance", "gain")[rng.integers(2)]
    lyapunov = ("common", "vertex")[rng.integers(2)]
    return (
        lambda solver: rf.polytopic.design(plants, measure, lyapunov, solver=solver),
        lambda design: worst(plants, design),
    )
