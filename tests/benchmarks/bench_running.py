"""Time and memory of simulating and of running filters, at ten times the length."""

import tracemalloc
from functools import partial

import numpy as np

import robfilt as rf
from tests.benchmarks.measure import Row, timed
from tests.core.kinds import KINDS, record


def peak(job):
    """Return the most memory that `job` holds at once, in megabytes."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def growth(name, prepare, samples):
    short, long = prepare(samples), prepare(10 * samples)
    (_, quick), (_, slow) = timed(short, 3), timed(long, 3)
    small, large = peak(short), peak(long)
    result = (
        f"time {slow / quick:.1f}× ({1e5 * slow / samples:.3g} µs a sample), "
        f"memory {large / small:.1f}× ({large:.3g} MB)"
    )
    return Row(f"{name}, {10 * samples:,} samples against {samples:,}", result, "about 10×")


def simulation(dt, samples):
    filter = KINDS["discrete" if dt else "continuous"]
    plant = rf.Plant(filter.A, filter.B, filter.B.T, np.eye(3), filter.C, dt=dt)
    return partial(rf.simulate, plant, filter, *record(filter, samples))


def running(kind, samples):
    return partial(KINDS[kind].run, *record(KINDS[kind], samples))


def uneven(samples):
    y, t = record(KINDS["continuous"], samples)
    return partial(KINDS["continuous"].run, y, t + 0.01 * np.sin(np.arange(samples)))


def stepping(samples):
    y, _ = record(KINDS["discrete"], samples)

    def job():
        runner = KINDS["discrete"].start()
        for sample in y:
            runner.step(sample)

    return job


def run():
    yield growth("rf.simulate, discrete", partial(simulation, 0.1), 20_000)
    yield growth("rf.simulate, continuous", partial(simulation, 0), 20_000)
    for kind in ("discrete", "continuous", "scheduled"):
        yield growth(f"filter.run, {kind}", partial(running, kind), 20_000)
    yield growth("filter.run, uneven times", uneven, 2_000)
    yield growth("filter.run, quadratic", partial(running, "quadratic"), 300)
    yield growth("runner.step", stepping, 5_000)._replace(target="time about 10×, memory 1×")
