"""The paper's algorithm beside scipy's BFGS, and the growth of detection with its length."""

import tracemalloc

import numpy as np
from scipy import optimize

import robfilt as rf
from robfilt.examples.popov import flight
from tests.benchmarks.measure import Row, race, timed
from tests.popov import oracles


def plain_continuation():
    """The same algorithm with scipy: its Riccati solver, and its BFGS on finite differences.

    It is given our penalty and our variables. Without the penalty it stalls at the edge.
    """

    def cost(theta, problem, barrier):
        (W, Ae), (logarithm, root) = theta[:18].reshape(2, 3, 3), theta[18:].reshape(2, 6)
        sector = np.exp(logarithm.clip(-30, 30))
        bound = oracles.riccati_bound(*problem, W, Ae, sector, sector * root**2, barrier)
        return np.log(min(bound, 1e30))  # scipy's line search needs a finite value

    def minimise(theta, fraction, barrier, gtol):
        arguments = (flight(fraction), barrier)
        return optimize.minimize(cost, theta, arguments, "BFGS", options={"gtol": gtol}).x

    plant, fraction, step = flight()[0], 0.05, 0.1
    kalman = rf.kalman(plant).filter
    sector = rf.popov.analyse(*flight(fraction), kalman, "circle").certificate.variables["sector"]
    theta = np.r_[kalman.B.ravel(), plant.A.ravel(), np.log(sector), np.full(6, 0.03)]
    theta = minimise(theta, fraction, 3, 1e-2)
    while fraction < 1:
        assert step > 1e-3, "scipy's continuation has stalled"
        wider = min(1, fraction + step)
        if cost(theta, flight(wider), 0) < np.log(1e29):
            theta, fraction, step = minimise(theta, wider, 3, 1e-2), wider, 2 * step
        else:
            step /= 2
    for barrier in (0.3, 0.03):
        theta = minimise(theta, 1, barrier, 1e-3)
    return np.exp(cost(theta, flight(), 0))


def growth(job, function, length):
    """Return how time and peak memory grow at ten times the length."""
    seconds, peaks = [], []
    for size in (length, 10 * length):
        seconds.append(timed(lambda size=size: function(size), repeats=3)[1])
        tracemalloc.start()
        function(size)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    result = f"time {seconds[1] / seconds[0]:.1f}×, memory {peaks[1] / peaks[0]:.1f}×"
    return Row(job, f"{result} ({seconds[1]:.3g} s, {peaks[1] / 1e6:.0f} MB)", "about 10×")


def run():
    plant, box = flight()
    for method, target in (("paper", "0.1030 in 10 s"), ("auto", "0.050")):
        design, seconds = timed(lambda method=method: rf.popov.design(plant, box, method))
        yield Row(f"Flight example, {method}", f"{design.bound:.5f} in {seconds:.2g} s", target)
    yield race(
        "BFGS continuation, against scipy's BFGS with finite differences",
        lambda: rf.popov.design(plant, box, "paper").bound,
        plain_continuation,
        at_least=10,
    )
    for count in (6, 12, 24):
        problem = oracles.random_problem(np.random.default_rng(0), "correlated", count, states=4)
        design, seconds = timed(lambda problem=problem: rf.popov.design(*problem))
        job = f"Box design with 4 states and {count} parameters"
        yield Row(job, f"{seconds:.2g} s ({design.method})", "no growth like 2^k")

    detector = rf.popov.Detector(rf.kalman(plant).filter, 20, 0.1)
    y = rf.popov.measurements(plant, np.random.default_rng(0).normal(size=(200_000, 6)))
    yield growth("Detection at ten times 20,000 samples", lambda n: detector.run(y[:n]), 20_000)
    yield growth(
        "1,000 detection paths at ten times 200 samples",
        lambda steps: rf.popov.monte_carlo(plant, detector, steps=steps),
        200,
    )
