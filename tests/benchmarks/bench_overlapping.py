"""How the overlapping designs grow with the chain, and the Riccati route against the LMIs."""

import robfilt as rf
from robfilt.examples.overlapping import platoon
from tests.benchmarks.measure import Row, race, timed
from tests.overlapping import oracles


def chain(gaps, method="auto", target="none"):
    example = platoon(gaps)
    design, seconds = timed(lambda: rf.overlapping.design(*example, method=method))
    ratio = design.bound / rf.kalman(example.plant).bound
    job = f"Overlapping design, {method}, {gaps} subsystems ({example.plant.nx} states)"
    return Row(job, f"{seconds:.3g} s, {ratio:.2f} times the nominal Kalman variance", target)


def sampling():
    example = platoon(4)
    arguments = (*example[:3], rf.kalman(example.plant).filter)

    def seconds(switches):
        options = {"samples": 10, "dwell": 0.5, "switches": switches}
        return timed(lambda: rf.overlapping.sample_variances(*arguments, **options), 3)[1]

    growth = seconds(400) / seconds(40)
    return Row("Switching perturbations, ten times as long", f"{growth:.1f}× the time", "about 10×")


def run():
    for gaps in (2, 5, 10, 20):
        yield chain(gaps, target="60 s" if gaps == 10 else "none")
    yield chain(10, "paper", "60 s")
    example = platoon(5)
    arguments = (*example[:3], rf.kalman(example.plant).filter)
    yield race(
        "Resilient analysis of 11 states, against its LMIs in cvxpy",
        lambda: rf.overlapping.analyse(*arguments).bound,
        lambda: oracles.analysis_optimum(*arguments),
        at_least=1,
    )
    yield sampling()


def run_large():
    yield chain(40)
    yield chain(20, "paper")
    central, seconds = timed(lambda: rf.overlapping.design_resilient(*platoon(10)[:3]))
    result = f"{seconds:.3g} s, bound {central.bound:.3f}"
    yield Row("Central resilient design by LMIs, 21 states", result, "none")
