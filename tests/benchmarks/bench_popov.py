"""The paper's algorithm beside scipy's BFGS, and the growth of detection with its length."""

import tracemalloc

import numpy as np
from scipy import optimize

import robfilt as rf
from robfilt.examples.popov import flight
from tests.benchmarks.measure import Row, race, timed
from tests.popov import oracles


def plain_continuation(plant, box):
    """The same algorithm with scipy: its Riccati solver, and its BFGS on finite differences."""
    k = len(box.H)

    def cost(theta, fraction):
        W, Ae = theta[:18].reshape(2, 3, 3)
        sector = np.exp(theta[18 : 18 + k].clip(-30, 30))
        smaller = rf.Intervals(box.M, None, box.H, fraction * box.lower, fraction * box.upper)
        bound = oracles.riccati_bound(plant, smaller, W, Ae, sector, sector * theta[18 + k :] ** 2)
        return np.log(min(bound, 1e3))  # scipy's line search needs a finite value

    W = rf.kalman(plant).filter.B
    theta = np.r_[W.ravel(), plant.A.ravel(), np.log(np.full(k, 0.05)), np.full(k, 0.1)]
    for fraction in (0.2, 0.4, 0.6, 0.8, 1.0):
        trials = [theta + np.r_[np.zeros(18), np.full(k, up), np.zeros(k)] for up in (0, 0.5, 1, 2)]
        theta = min(trials, key=lambda trial: cost(trial, fraction))
        options = {"gtol": 1e-4 if fraction == 1 else 1e-2}
        theta = optimize.minimize(cost, theta, (fraction,), "BFGS", options=options).x
    return np.exp(cost(theta, 1.0))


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
        lambda: plain_continuation(plant, box),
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
