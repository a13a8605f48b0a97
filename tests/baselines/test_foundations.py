"""Published values and closed forms that the chapters of foundations stand on."""

import numpy as np
import pytest
from scipy import signal

import robfilt as rf
from robfilt.examples.foundations import benchmark, platform, spring


def test_h2_norm_of_a_discrete_system_with_a_direct_term():
    # The case of ControlSystems.jl's issue 59.
    system = signal.tf2ss([1, -1.45, 0.475], [1, -1, 0.25])
    assert rf.h2_norm(system, dt=True) == pytest.approx(1.12694277, abs=1e-8)


def test_an_unstable_system_has_no_finite_gain():
    assert rf.hinf_norm((1, 1, 1, 0)) == np.inf


def test_kalman_gain_of_a_published_example():
    # From the page on lqe in Altair Compose's manual: Q = 0.01 I and R = 0.01.
    plant = rf.Plant([[0, 1], [-1, -1]], 0.1 * np.eye(2, 3), [1, 0], [0, 0, 0.1], np.eye(2))
    assert rf.kalman(plant).filter.B.ravel() == pytest.approx([0.86121, -0.12916], abs=1e-5)


@pytest.mark.parametrize(
    ("delta", "variance", "last_digit"), [(-0.3, 551.2, 0.1), (0, 36.02, 0.01), (0.3, 8352.8, 0.1)]
)
def test_the_kalman_predictor_collapses_on_the_benchmark(delta, variance, last_digit):
    system = rf.error_system(benchmark(delta), rf.kalman(benchmark()).filter)
    assert rf.h2_norm(system, dt=True) ** 2 == pytest.approx(variance, abs=last_digit / 2)


@pytest.mark.parametrize("stiffness", [0.5, 2])
def test_the_springs_velocity_variance_does_not_depend_on_its_stiffness(stiffness):
    plant = spring(stiffness)
    assert rf.h2_norm((plant.A, plant.Bw, plant.Cz, 0)) ** 2 == pytest.approx(1 / (2 * 0.4))


@pytest.mark.parametrize("unit", [1, 1e-3, 1e-6])
def test_the_platform_is_the_same_in_any_unit(unit):
    plant = platform(unit)
    variance = rf.h2_norm((plant.A, plant.Bw, plant.Cz, 0)) ** 2
    assert variance * unit**2 / 1e-8 == pytest.approx(1 / (2 * 0.2))
    assert rf.kalman(plant).bound * unit**2 / rf.kalman(platform()).bound == pytest.approx(1)
