import control
import numpy as np
import pytest

import robfilt as rf
from tests import oracles
from tests.stress.plants import KINDS, random_plant


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("kind", KINDS)
def test_norms_agree_with_slycot_and_scipy(kind, dt):
    rng = np.random.default_rng(KINDS.index(kind))
    for _ in range(15):
        plant = random_plant(rng, kind, dt, states=int(rng.integers(2, 9)))
        A, B, C, D = plant.A, plant.Bw, plant.Cy, plant.Dyw * rng.choice([0, 1, 30])
        assert rf.hinf_norm((A, B, C, D), dt) == pytest.approx(oracles.peak_gain(A, B, C, D, dt))
        assert rf.h2_norm((A, B, C, D), dt) ** 2 == pytest.approx(oracles.variance(A, B, C, D, dt))


def test_a_peak_too_narrow_for_any_grid():
    damping, frequency = 1e-7, 123.456
    A = [[0, 1], [-(frequency**2), -2 * damping * frequency]]
    peak = 1 / (2 * damping * np.sqrt(1 - damping**2))
    assert rf.hinf_norm((A, [0, frequency**2], [1, 0], 0)) == pytest.approx(peak)


def test_a_delay_line_has_all_its_poles_at_zero():
    system = np.eye(2, k=-1), [1, 0], [2, 3], 1
    assert rf.h2_norm(system, dt=True) == pytest.approx(np.sqrt(1 + 4 + 9))
    assert rf.hinf_norm(system, dt=True) == pytest.approx(1 + 2 + 3)


def test_a_state_space_brings_its_time_base():
    system = control.ss(control.tf([1, -1.45, 0.475], [1, -1, 0.25], 1))
    assert rf.h2_norm(system) == pytest.approx(1.12694277)


@pytest.mark.parametrize("norm", [rf.h2_norm, rf.hinf_norm])
@pytest.mark.parametrize(("pole", "dt"), [(1, 0), (0, 0), (1, True), (-1.1, 0.5)])
def test_an_unstable_system_has_an_infinite_norm(norm, pole, dt):
    assert norm((pole, 1, 1, 0), dt) == np.inf


@pytest.mark.parametrize("norm", [rf.h2_norm, rf.hinf_norm])
def test_the_units_of_the_states_do_not_matter(norm):
    plant, x = random_plant(np.random.default_rng(1), "stiff", states=3), np.c_[[1e-7, 1, 1e7]]
    changed = x * plant.A / x.T, x * plant.Bw, plant.Cz / x.T, 0
    assert norm(changed) == pytest.approx(norm((plant.A, plant.Bw, plant.Cz, 0)))


def test_what_is_no_system_is_named():
    with pytest.raises(rf.ModelError, match="system must be"):
        rf.hinf_norm(np.eye(3))
    with pytest.raises(rf.ModelError, match="B must have 2 rows"):
        rf.h2_norm((-np.eye(2), np.ones((3, 1)), [1, 1], 0))
