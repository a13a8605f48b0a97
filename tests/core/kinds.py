"""One small filter of each kind. The files filter_v1_* hold these numbers, so never change them."""

from pathlib import Path

import numpy as np

import robfilt as rf

FILES = Path(__file__).parent / "files"

A = np.array([[-0.5, 0.25], [-0.125, -1 / 3]])
B = np.array([[1.0, 0.0, 0.5], [0.1, -2.0, 0.0]])
C = np.array([[1.0, -3.0]])
D = np.array([[0.0, 0.25, -1.0]])
Aq = np.array([[0.0, 0.0, 0.0, -0.2], [0.0, 0.3, -0.1, 0.0]])
BASIS = ("1", "rho1*rho2^2", "sin(2*rho1)")
BOX = [(-1, 1), (0, 0.5)]

KINDS = {
    "continuous": rf.Filter(A, B, C, D),
    "discrete": rf.Filter(A, B, C, D, dt=0.1),
    "untimed": rf.Filter(A, B, C, D, dt=True),
    "quadratic": rf.QuadraticFilter(A, B, C, D, Aq=Aq),
    "sampled_foh": rf.SampledFilter(A, B, C, D, Aq=Aq, dt=0.1, method="foh"),
    "sampled_zoh": rf.SampledFilter(A, B, C, D, Aq=Aq, dt=0.1, method="zoh"),
    "scheduled": rf.lpv.ScheduledFilter(
        *([X, X[::-1, ::-1] / 2, -X / 4] for X in (A, B, C, D)), BASIS, BOX, dt=0.1
    ),
    # Every axis has length 1, and MATLAB and Octave drop the last of them.
    "scheduled_scalar": rf.lpv.ScheduledFilter(*np.full((4, 1, 1, 1), 0.5), ["rho1"], [(0, 1)]),
}


def record(filter, samples=20):
    """Return seeded measurements, and what else `filter.run` needs: the times or the parameters."""
    rng = np.random.default_rng(0)
    y = 0.3 * rng.standard_normal((samples, filter.B.shape[-1]))
    if isinstance(filter, rf.lpv.ScheduledFilter):
        return y, rng.uniform(*filter.box.T, (samples, len(filter.box)))
    return y, np.arange(samples) * (filter.dt or 0.1)


def stepped(filter, y, extra):
    """Return the estimates of a runner that is fed one sample at a time."""
    runner = filter.start()
    if isinstance(filter, rf.lpv.ScheduledFilter):
        return np.array([runner.step(*sample) for sample in zip(y, extra, strict=True)])
    return np.array([runner.step(sample) for sample in y])


def assert_same(found, wanted):
    """Compare two filters or plants to the last bit. A dt of True is not a dt of 1."""
    assert type(found) is type(wanted)
    assert (found.dt is True) == (wanted.dt is True)
    for name in wanted.__dataclass_fields__:
        assert np.shape(getattr(found, name)) == np.shape(getattr(wanted, name)), name
        assert np.array_equal(getattr(found, name), getattr(wanted, name)), name
