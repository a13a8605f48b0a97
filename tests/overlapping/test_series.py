"""The Peano-Baker series against closed forms, the matrix exponential and an ODE solver."""

from math import factorial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import robfilt as rf
from robfilt.overlapping import peano_baker, transition_matrix

A0, A1 = np.array([[-1.0, 2], [0, -0.5]]), np.array([[0.0, 0], [-1.5, 0.3]])


def varying(t):
    return A0 + np.sin(3 * t) * A1


def by_ode(t, s):
    def slope(time, flat):
        return (varying(time) @ flat.reshape(2, 2)).ravel()

    run = solve_ivp(slope, (s, t), np.eye(2).ravel(), "DOP853", rtol=1e-13, atol=1e-14)
    return run.y[:, -1].reshape(2, 2)


def test_a_constant_matrix_gives_the_exponential_series():
    series = peano_baker(A0, 2.0, 0.5, order=30)
    for k in range(8):
        term = np.linalg.matrix_power(1.5 * A0, k) / factorial(k)
        assert series.terms[k] == pytest.approx(term, abs=1e-12)
    assert series.matrix == pytest.approx(expm(1.5 * A0), abs=1e-12)


@pytest.mark.parametrize(("t", "s"), [(2.0, 0.0), (0.3, 1.7), (1.0, 1.0)])
def test_every_partial_sum_is_within_its_bound_of_the_ode(t, s):
    series = peano_baker(varying, t, s, order=35)
    errors = np.linalg.norm(series.partial_sums - by_ode(t, s), 2, axis=(1, 2))
    assert (errors <= series.error_bounds + 1e-11).all()
    assert series.error_bound < 1e-12


def test_the_bound_is_attained_by_a_positive_scalar():
    series = peano_baker(2.0, 1.0, order=8)
    assert series.error_bounds == pytest.approx(np.exp(2) - series.partial_sums.ravel())


@pytest.mark.parametrize("switches", [[], [0.7]])
def test_a_jump_is_found_or_told(switches):
    Phi = transition_matrix(lambda t: A0 if t < 0.7 else A1, 2.0, switches=switches)
    assert Phi == pytest.approx(expm(1.3 * A1) @ expm(0.7 * A0), abs=1e-12)


def test_a_long_interval_keeps_its_relative_accuracy():
    assert transition_matrix(A0, 60.0) == pytest.approx(expm(60 * A0), rel=1e-10, abs=0)
    assert transition_matrix(varying, 8.0) == pytest.approx(by_ode(8.0, 0), abs=1e-11)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.ones((2, 3)), 1), {}, "square"),
        ((lambda t: np.nan, 1), {}, "NaN"),
        ((A0, np.inf), {}, "finite"),
        ((A0, "soon"), {}, "number"),
        ((A0, 1), {"order": -1}, "order"),
        ((-1, 800), {}, "transition_matrix"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(rf.ModelError, match=message):
        peano_baker(*arguments, **options)
