"""Filters run sample by sample, and whatever a design call returns can be put to work."""

import pickle

import numpy as np
import pytest

import robfilt as rf
from robfilt import overlapping, popov
from tests.core.kinds import KINDS, assert_same, record, stepped

STEPPING = [kind for kind, filter in KINDS.items() if filter.dt]


@pytest.mark.parametrize("kind", STEPPING)
def test_steps_give_what_a_run_gives(kind):
    y, extra = record(KINDS[kind])
    wanted = KINDS[kind].run(y, extra)
    np.testing.assert_allclose(stepped(KINDS[kind], y, extra), wanted, atol=1e-13)


@pytest.mark.parametrize("kind", STEPPING)
def test_a_run_can_stop_and_go_on(kind):
    filter = KINDS[kind]
    y, extra = record(filter)
    runner = filter.start()
    rho = extra if kind.startswith("scheduled") else [None] * len(y)
    for k in range(8):
        runner.step(y[k], rho[k])
    wanted = filter.run(y, extra)[8:]
    np.testing.assert_allclose(filter.run(y[8:], extra[8:], x0=runner.state), wanted, atol=1e-13)
    for twin in (filter.start(x0=runner.state), pickle.loads(pickle.dumps(runner)), runner):
        np.testing.assert_allclose(twin.step(y[8], rho=rho[8]), wanted[0], atol=1e-13)


def test_the_state_is_a_copy():
    runner = KINDS["discrete"].start(x0=[1, 2])
    runner.state[:] = 0
    assert runner.state.tolist() == [1, 2]


def test_a_sample_may_be_a_list_a_row_or_a_column():
    for y in ([1, 2, 3], np.array([[1, 2, 3]], dtype=np.int16), [[1.0], [2.0], [3.0]]):
        assert KINDS["discrete"].start().step(y).tolist() == [-2.5]


@pytest.mark.parametrize(
    ("kind", "sample", "message"),
    [
        ("discrete", ([1, 2],), "y must be a vector of length 3"),
        ("discrete", ([1, np.nan, 3],), "y has NaN"),
        ("discrete", (None,), "y is None"),
        ("discrete", ([1, 2, 3], 0.5), "takes no rho"),
        ("scheduled", ([1, 2, 3],), r"step\(y, rho\)"),
        ("scheduled", ([1, 2, 3], [0, 9]), "rho"),
    ],
)
def test_a_bad_sample_leaves_the_state_as_it_was(kind, sample, message):
    runner = KINDS[kind].start(x0=[1, 2])
    with pytest.raises(rf.ModelError, match=message):
        runner.step(*sample)
    assert runner.state.tolist() == [1, 2]


@pytest.mark.parametrize("kind", ["continuous", "quadratic"])
def test_a_continuous_filter_must_be_discretised_first(kind):
    with pytest.raises(rf.ModelError, match="discretise"):
        KINDS[kind].start()


def plant(a=-1.0, dt=0):
    return rf.Plant(np.diag([a, a / 2]), np.eye(2, 4), np.eye(2), np.eye(2, 4, 2), np.eye(2), dt=dt)


def scheduled_plant():
    def matrices(rho):
        A = 0.3 + 0.2 * rho[0]
        return dict(A=A, Ad=0.1, Bw=[1, 0], Cy=1, Cyd=0, Dyw=[0, 1], Cz=1, Czd=0, Dzw=0)

    return rf.lpv.Plant(matrices, [(-1, 1)])


def grid():
    sensor = rf.spatial.Sensor(node=(1, 1), C=1, D=0.5, gain=(0.8, 1), sector=0.9)
    return rf.spatial.Model((2, 1), 0.5, A=0, B=-1, G=1, G1=0.1, H=1, sensors=[sensor])


SMALL = rf.NormBounded(0.1 * np.eye(2), None, np.eye(2))
AQ = [[0, 0, 0, 0.1], [0, -0.1, 0, 0]]
DESIGNS = {
    "kalman": lambda: rf.kalman(plant(0.5, dt=0.1), "current"),
    "hinf": lambda: rf.hinf_filter(plant()),
    "polytopic": lambda: rf.polytopic.design([plant(-1), plant(-2)]),
    "quadratic": lambda: rf.quadratic.design(plant(), AQ, xi=0.1),
    "quadratic, linear": lambda: rf.quadratic.design(plant(), AQ, xi=0.1, linear=True),
    "lpv": lambda: rf.lpv.design(scheduled_plant(), delay=(1, 2)),
    "popov": lambda: popov.design(
        plant(0.5, dt=True), rf.Intervals([1, 0], None, [1, 0], -0.1, 0.1)
    ),
    "resilient": lambda: overlapping.design_resilient(plant(), SMALL, SMALL),
    "overlapping": lambda: overlapping.design(plant(), SMALL, SMALL, [[0], [1]], [[0], [1]]),
    "spatial": lambda: rf.spatial.design(grid()),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_every_designed_filter_runs_steps_and_round_trips(name, tmp_path):
    filter = DESIGNS[name]().filter
    y, extra = record(filter)
    y[0] = 0  # from rest, a discretised filter repeats the continuous one
    estimates = filter.run(y, extra)
    assert np.abs(estimates).max() > 0
    discrete = filter if filter.dt else filter.discretise(0.1)
    tolerance = 1e-6 * np.abs(estimates).max()
    np.testing.assert_allclose(stepped(discrete, y, extra), estimates, atol=tolerance)
    for saved in (filter, discrete):
        for path in (tmp_path / "filter.npz", tmp_path / "filter.mat"):
            saved.save(path)
            assert_same(rf.load_filter(path), saved)
