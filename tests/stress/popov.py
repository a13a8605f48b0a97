"""Random boxes of plants, attacked at their vertices and inside."""

import robfilt as rf
from tests.popov import oracles

CALLS = ("auto", "auto", "paper", "paper", "circle", "vertex", "analyse auto", "analyse paper")


def problem(rng, kind):
    """Return a design call that must succeed, and an oracle for its bound."""
    plant, box = oracles.random_problem(rng, kind)
    *analysis, method = str(rng.choice(CALLS)).split()

    def design_call(solver):
        if analysis:
            return rf.popov.analyse(plant, box, rf.kalman(plant).filter, method, solver=solver)
        return rf.popov.design(plant, box, method, solver=solver)

    return design_call, lambda design: oracles.worst(plant, box, design.filter)
