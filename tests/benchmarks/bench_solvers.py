"""Each paper's example with SCS alone, beside Clarabel."""

from functools import partial

import robfilt as rf
from robfilt.examples import lpv, overlapping, popov, quadratic, spatial
from tests.benchmarks.measure import Row, timed

PATIENCE = 600.0


def compare(job, call):
    reference, their_time = timed(partial(call, solver="CLARABEL"))
    try:
        design, seconds = timed(partial(call, solver="SCS", time_limit=PATIENCE))
    except rf.SolverError as error:
        return Row(f"SCS, {job}", str(error), "2%")
    gap = design.bound / reference.bound - 1
    result = f"{design.bound:.4g}, {gap:+.2%}, {seconds:.2g} s against {their_time:.2g} s"
    return Row(f"SCS, {job}", f"{result} (by {design.certificate.solver})", "2%")


def run():
    jobs = {
        "Lorenz": partial(rf.quadratic.design, *quadratic.lorenz(rho=4), 0.5),
        "delays 1..2": partial(rf.lpv.design, lpv.plant(), (1, 2)),
        "flight": partial(rf.popov.design, *popov.flight()),
        "three states": partial(rf.overlapping.design, *overlapping.three_states()),
        "four nodes": partial(rf.spatial.design, spatial.paper_model()),
    }
    for job, call in jobs.items():
        for method in ("paper", "auto"):
            yield compare(f"{job}, {method}", partial(call, method=method))


def run_large():
    for most in (3, 4):
        yield compare(f"delays 1..{most}, auto", partial(rf.lpv.design, lpv.plant(), (1, most)))
