import control
import numpy as np
import pytest
from scipy import linalg

import robfilt as rf
from robfilt import lmi
from robfilt.baselines.observer import observer_error
from tests import oracles
from tests.stress.plants import KINDS, in_other_units, random_plant


def riccati_gamma(plant):
    """Bisect on the H-infinity Riccati equation, for uncorrelated noises."""
    S = plant.Cy.T @ np.linalg.solve(plant.Dyw @ plant.Dyw.T, plant.Cy)
    low, high, n = 1e-3, 1e3, plant.nx
    for _ in range(40):
        gamma = np.sqrt(low * high)
        R = plant.Cz.T @ plant.Cz / gamma**2 - S
        H = np.block([[plant.A.T, R], [-plant.Bw @ plant.Bw.T, -plant.A]])
        works = np.abs(np.linalg.eigvals(H).real).min() > 1e-7
        if works:
            U = linalg.schur(H, sort="lhp")[1]
            works = np.linalg.eigvalsh(U[n:, :n] @ np.linalg.inv(U[:n, :n])).min() > -1e-9
        low, high = (low, gamma) if works else (gamma, high)
    return high


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
@pytest.mark.parametrize("seed", range(4))
def test_the_hinf_filter_reaches_the_riccati_optimum(seed, solver):
    plant = random_plant(np.random.default_rng(seed), "non-square")
    design, best = rf.hinf_filter(plant, solver=solver), riccati_gamma(plant)
    assert (
        best * (1 - 1e-6) <= oracles.error_gain(plant, design.filter) < design.bound < 1.01 * best
    )


@pytest.mark.parametrize("dt", [0, 1])
def test_the_kalman_filter_is_python_controls(dt):
    plant = random_plant(np.random.default_rng(3), "non-square", dt)
    estimator = control.dlqe if dt else control.lqe
    L, X, _ = estimator(plant.A, plant.Bw, plant.Cy, np.eye(plant.nw), plant.Dyw @ plant.Dyw.T)
    design = rf.kalman(plant)
    np.testing.assert_allclose(design.filter.B, L, atol=1e-8)
    assert design.bound == pytest.approx(np.trace(plant.Cz @ X @ plant.Cz.T), rel=1e-5)


@pytest.mark.parametrize(("dt", "form"), [(0, "predictor"), (1, "predictor"), (1, "current")])
def test_no_nearby_filter_beats_kalmans_under_correlated_noise(dt, form):
    rng = np.random.default_rng(0)
    plant = random_plant(rng, "correlated", dt)
    design = rf.kalman(plant, form)
    best = design.filter
    assert oracles.error_variance(plant, best) == pytest.approx(design.optimum)
    for _ in range(20):
        parts = [X * rng.normal(1, 0.01, X.shape) for X in (best.A, best.B, best.C, best.D)]
        assert oracles.error_variance(plant, rf.Filter(*parts, dt)) > design.optimum


@pytest.mark.parametrize("call", [rf.kalman, rf.hinf_filter])
@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_units_change_the_bound_as_the_mathematics_says(kind, dt, call):
    rng = np.random.default_rng(KINDS.index(kind))
    plant = random_plant(rng, kind, dt)
    (changed, factors), design = in_other_units(plant, rng), call(plant)
    assert call(changed).bound == pytest.approx(design.bound * factors[design.measure], rel=0.01)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize(
    ("call", "verifier", "name"),
    [(rf.kalman, lmi.variance_inequalities, "X"), (rf.hinf_filter, lmi.gain_inequalities, "P")],
)
def test_a_corrupted_certificate_is_rejected(call, verifier, name, dt):
    plant = random_plant(np.random.default_rng(0), "correlated", dt)
    design = call(plant)
    good, matrix = design.filter, design.certificate.variables[name]

    def holds(filter=good, matrix=matrix, bound=design.bound):
        found = verifier(observer_error(plant, filter), matrix, bound, dt)
        return (
            lmi.Candidate(filter, bound, found, {}).design("", "", "scipy", optimum=0) is not None
        )

    assert holds()
    assert not holds(bound=0.98 * design.bound)
    assert not holds(matrix=0.5 * matrix)
    assert not holds(filter=rf.Filter(good.A, 0.5 * good.B, good.C, good.D, dt))


@pytest.mark.parametrize("call", [rf.kalman, rf.hinf_filter])
def test_an_unstable_plant_needs_only_to_be_detectable(call):
    A, Bw = np.diag([1, -1]), np.eye(2, 3)
    assert np.isfinite(call(rf.Plant(A, Bw, [1, 0], [0, 0, 1], [1, 1])).bound)
    with pytest.raises(rf.ModelError, match="not detectable"):
        call(rf.Plant(A, Bw, [0, 1], [0, 0, 1], [1, 1]))


def test_a_dense_problem_too_large_for_memory_is_refused():
    ones = np.ones(300)
    with pytest.raises(rf.ModelError, match=r"about [\d,]+ GB.*use rf.kalman"):
        rf.hinf_filter(rf.Plant(-np.diag(ones), ones, ones, 1, ones))


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(5))
def test_a_plant_in_innovations_form_is_estimated_exactly(seed, dt):
    rng = np.random.default_rng(seed)
    error = random_plant(rng, "correlated", dt)
    gain = rng.normal(size=error.Cy.T.shape)
    plant = rf.Plant(error.A + gain @ error.Cy, gain, error.Cy, np.eye(error.ny), error.Cz, dt=dt)
    design = rf.kalman(plant)
    assert np.allclose(design.filter.B, gain) and 0 < design.bound < 1e-6
