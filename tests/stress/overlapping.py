"""Random resilient designs, attacked by constant and by switching perturbations."""

from contextlib import suppress

import numpy as np

import robfilt as rf
from tests.overlapping import oracles
from tests.stress.plants import random_plant

METHODS = ("resilient", "given Bf", "direct", "paper", "auto")


def random_problem(rng, kind):
    """Return a quadratically stable plant with both perturbations, and two subsystems."""
    plant = random_plant(rng, kind)
    n = plant.nx
    states = [list(range(n - 1)), list(range(min(1, n - 2), n))]
    outputs = [list(range(plant.ny)), [plant.ny - 1]]
    Cz = plant.Cz * [np.isin(range(n), states[row % 2]) for row in range(plant.nz)]
    plant = rf.Plant(plant.A, plant.Bw, plant.Cy, plant.Dyw, Cz)

    def perturbation(outputs):
        width, height = rng.integers(1, 3, size=2)
        M, H = rng.normal(size=(n, width)), rng.normal(size=(height, n))
        M *= rng.uniform(0.05, 0.8) / rf.hinf_norm((plant.A, M, H, np.zeros((height, width))))
        return rf.NormBounded(M, 0.03 * rng.normal(size=(outputs, width)), H)

    return plant, perturbation(plant.ny), perturbation(plant.nz), states, outputs


def averaging(plant, uncertainty, fragility, states, outputs):
    """Return a complement whose expansion is stable: the copies only relax to their average."""
    overlap = rf.overlapping.Overlap(plant, states, outputs)
    differences = np.eye(len(overlap.V)) - overlap.V @ overlap.U
    return rf.overlapping.Complement(-np.linalg.norm(plant.A, 2) * differences, 0, 0, 0, 0)


def problem(rng, kind):
    """Return a design call that must succeed, and an oracle for its bound."""
    arguments = random_problem(rng, kind)
    method, seed = str(rng.choice(METHODS)), rng.integers(2**32)

    def design_call(solver):
        if method in ("resilient", "given Bf"):
            Bf = rf.kalman(arguments[0]).filter.B if method == "given Bf" else None
            return rf.overlapping.design_resilient(*arguments[:3], Bf, solver=solver)
        if method == "paper":
            # Nothing makes an expansion feasible by construction, but its bounds must be sound.
            with suppress(rf.InfeasibleError):
                return rf.overlapping.design(
                    *arguments, method="paper", complement=averaging(*arguments), solver=solver
                )
            return rf.overlapping.design(*arguments, solver=solver)
        return rf.overlapping.design(*arguments, method=method, solver=solver)

    def oracle(design):
        attack = (*arguments[:3], design.filter, np.random.default_rng(seed))
        dwell = 1 / np.abs(np.linalg.eigvals(arguments[0].A)).min()
        return max(
            oracles.worst_constant(*attack, 100), oracles.worst_switching(*attack, dwell, 20)
        )

    return design_call, oracle
