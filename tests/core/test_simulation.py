import numpy as np
import pytest
from scipy import signal

import robfilt as rf
from tests import oracles
from tests.stress.plants import random_plant


@pytest.mark.parametrize("dt", [0, 0.05])
def test_the_error_agrees_with_scipy(dt):
    rng = np.random.default_rng(0)
    plant = random_plant(rng, "correlated", dt)
    filter, times = rf.hinf_filter(plant).filter, 0.05 * np.arange(200)
    w, system = rng.normal(size=(200, plant.nw)), oracles.joined(plant, filter)
    wanted = signal.dlsim((*system, dt), w)[1] if dt else signal.lsim(system, w, times)[1]
    error = rf.simulate(plant, filter, w, times).error
    np.testing.assert_allclose(error, wanted.reshape(error.shape), atol=1e-7)


def test_many_paths_of_noise_give_the_kalman_variance():
    plant = rf.Plant(0.8, [1, 0], 1, [0, 0.5], 1, dt=True)
    design = rf.kalman(plant)
    run = rf.simulate(plant, design.filter, np.random.default_rng(0).normal(size=(400, 200, 2)))
    assert run.error[:, 20:].var() == pytest.approx(design.bound, rel=0.02)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"t": None}, "t is needed"),
        ({"t": [0, 1, 3]}, "evenly spaced"),
        ({"t": [0, 1]}, "w has 3 samples"),
        ({"w": np.ones((3, 2))}, "w must have"),
        ({"filter": rf.Filter(0.5, 1, 1, dt=1)}, "dt"),
    ],
)
def test_a_mismatch_is_named(change, cause):
    good = {"filter": rf.Filter(-1, 1, 1), "w": [1, 1, 1], "t": [0, 1, 2]}
    with pytest.raises(rf.ModelError, match=cause):
        rf.simulate(rf.Plant(-1, 1, 1, 0, 1), **{**good, **change})
