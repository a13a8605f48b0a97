import numpy as np
import pytest

import robfilt as rf
from robfilt import lmi
from robfilt.examples.quadratic import PRINTED_FILTERS, TABLE_1, disturbance, lorenz
from robfilt.quadratic import conditions
from robfilt.quadratic.liftings import Gram
from robfilt.quadratic.model import Model
from tests.oracles import error_gain
from tests.quadratic.oracles import simulated_gain, worst_dissipation


def excess(plant, Aq, design):
    rng = np.random.default_rng(0)
    return worst_dissipation(plant, Aq, design.filter, design.region, design.bound, rng)


@pytest.mark.parametrize(("linear", "target"), [(False, 0.05), (True, 0.30)])
@pytest.mark.parametrize("row", TABLE_1, ids=lambda row: f"{row.sigma}-{row.rho}")
def test_every_row_of_table_1_is_beaten_and_dissipates(row, linear, target):
    plant, Aq = lorenz(row.sigma, row.rho)
    design = rf.quadratic.design(plant, Aq, linear=linear)
    assert design.optimum <= design.bound <= min(target, 1.01 * design.optimum)
    assert design.filter.Aq.any() != linear
    assert excess(plant, Aq, design) < 0
    assert simulated_gain(plant, Aq, design.filter, np.array([-1.0]), 0, 4) < design.bound


def test_the_same_search_catches_the_printed_condition():
    plant, Aq = lorenz(rho=3.5)
    claim, rng = rf.quadratic.as_printed(plant, Aq, xi=0.39), np.random.default_rng(0)
    assert not isinstance(claim, rf.Design) and not hasattr(claim, "bound")
    assert (
        worst_dissipation(plant, Aq, claim.filter, claim.variables["P"], claim.claimed, rng) > 0.1
    )


@pytest.mark.parametrize(
    ("sigma", "rho", "xi", "linear", "wanted"),
    [(1, 3.2, 0.36, False, 0.929), (1, 3.5, 0.37, True, 1.258), (2, 4, 0.73, False, 0.313)],
)
def test_the_printed_theorem_gives_the_reference_values(sigma, rho, xi, linear, wanted):
    claim = rf.quadratic.as_printed(*lorenz(sigma, rho), xi, linear)
    assert claim.claimed == pytest.approx(wanted, rel=0.005)


@pytest.mark.parametrize(("kind", "wanted"), [("quadratic", 0.761), ("linear", 1.123)])
def test_the_printed_filters(kind, wanted):
    plant, Aq = lorenz(rho=3.5)
    claim = rf.quadratic.as_printed(plant, Aq, 0.39, filter=PRINTED_FILTERS[kind])
    assert claim.claimed == pytest.approx(wanted, rel=0.005)
    assert excess(plant, Aq, rf.quadratic.analyse(plant, Aq, PRINTED_FILTERS[kind], 0.39)) < 0


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
@pytest.mark.parametrize(
    ("method", "linear", "wanted"),
    [("paper", False, 0.876), ("sos", True, 0.222), ("sos", False, 0.013)],
)
def test_either_solver_certifies_the_reference_values(method, linear, wanted, solver):
    plant, Aq = lorenz(rho=4)
    design = rf.quadratic.design(plant, Aq, 0.5, linear, method, solver=solver)
    assert design.bound == pytest.approx(wanted, rel=0.01, abs=5e-4)
    assert excess(plant, Aq, design) < 0


def test_with_sensor_noise_the_linearised_plant_is_a_floor():
    plant, Aq = lorenz(rho=3.5, sensor_noise=0.2)
    floor = rf.hinf_filter(plant).optimum
    sos, lifted = (rf.quadratic.design(plant, Aq, 0.4, method=m) for m in ("sos", "lifted"))
    assert floor < error_gain(plant, sos.filter) < sos.bound < lifted.bound
    assert rf.quadratic.design(plant, 0 * Aq).bound == pytest.approx(floor, rel=0.02)


@pytest.mark.parametrize("states", [1, 2, 5])
def test_any_number_of_states(states):
    rng = np.random.default_rng(states)
    A = np.eye(states, k=1) - 2 * np.eye(states)
    plant = rf.Plant(A, np.outer(np.ones(states), [1, 0]), np.ones(states), [0, 1], np.eye(states))
    Aq = 0.1 * rng.normal(size=(states, states**2)) / states
    design = rf.quadratic.design(plant, Aq, xi=0.1)
    assert design.method == ("sos" if states <= 4 else "lifted")
    assert excess(plant, Aq, design) < 0


def test_units_change_the_bound_as_the_mathematics_says():
    plant, Aq = lorenz(rho=3.5, sensor_noise=0.2)
    x, y, z, rate = np.c_[[1e4, 1e-4, 30]], 1e-4, 1e4, 1e3
    w = rate**0.5  # which keeps the energy of the disturbance
    changed = rf.Plant(
        rate * x * plant.A / x.T,
        w * x * plant.Bw,
        y * plant.Cy / x.T,
        y * plant.Dyw / w,
        z * plant.Cz / x.T,
    )
    changed_Aq = rate * x * Aq / np.kron(x, x).T
    # Equal weights are tied to the units, so they must be converted like all else.
    found = rf.quadratic.design(changed, changed_Aq, 0.5 * rate, weight=1 / x.T**2).bound
    assert found == pytest.approx(rf.quadratic.design(plant, Aq, 0.5).bound * z / w, rel=0.01)
    wanted = rf.quadratic.design(plant, Aq, weight=Model(plant, Aq).natural_weight()).bound
    assert rf.quadratic.design(changed, changed_Aq).bound == pytest.approx(wanted * z / w, rel=0.01)


def test_a_corrupted_certificate_is_rejected():
    plant, Aq = lorenz()
    design = rf.quadratic.design(plant, Aq, xi=0.5)
    found, good = design.certificate.variables, design.filter

    def margin(filter=good, P=found["P"], gamma=design.bound, gram=found["gram"]):
        s, model = design.xi * design.weight, Model(plant, Aq)
        named = conditions.inequalities(model, filter, Gram(3), lmi.rounded(P), s, gamma**2, gram)
        return min(map(lmi.margin, named.values()))

    assert margin() > 0
    assert margin(gamma=design.bound / 100) < 0
    assert margin(P=found["P"] / 10) < 0
    assert margin(gram=0 * found["gram"]) < 0
    assert margin(filter=rf.QuadraticFilter(good.A, good.B, good.C, good.D)) < 0


def test_the_simulator_agrees_with_the_oracle_and_reports_an_escape():
    plant, Aq = lorenz(rho=3.5)
    times, given = np.linspace(0, 4, 801), PRINTED_FILTERS["quadratic"]
    run = rf.quadratic.simulate(plant, Aq, given, np.sin(np.pi * times / 4) / 2**0.5, times)
    wanted = simulated_gain(plant, Aq, given, np.ones(1), 0, 4)
    assert np.trapezoid(run.error[:, 0] ** 2, times) ** 0.5 == pytest.approx(wanted, rel=0.002)
    with pytest.raises(rf.SolverError, match="escapes"):
        scalar = rf.Plant(-1, 9, 1, 0, 1)
        rf.quadratic.simulate(scalar, 1, rf.Filter(-1, 1, 1), disturbance, times)


@pytest.mark.parametrize("xi", [0.01, 5])
def test_a_multiplier_outside_the_window_is_infeasible(xi):
    with pytest.raises(rf.InfeasibleError, match="Try another xi"):
        rf.quadratic.design(*lorenz(), xi)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"Aq": np.ones((3, 3))}, "^Aq must have 3 rows and 9 columns"),
        ({"Aq": np.full((3, 9), np.nan)}, "^Aq has NaN"),
        ({"Aq": np.full((3, 9), 1j)}, "^Aq has complex"),
        ({"xi": 0}, "^xi must be a positive"),
        ({"xi": -0.5}, "^xi must be a positive"),
        ({"weight": [1, 0, 1]}, "^weight"),
        ({"method": "best"}, "^method"),
        ({"plant": lorenz(sigma=10, rho=28)[0]}, "^A is unstable"),
        ({"plant": rf.Plant(0.5, 1, 1, 0, 1, dt=1), "Aq": 1}, "^plant must be continuous"),
    ],
)
def test_bad_input_is_named(change, cause):
    plant, Aq = lorenz()
    with pytest.raises(rf.ModelError, match=cause):
        rf.quadratic.design(**{"plant": plant, "Aq": Aq, **change})


def test_limits_of_size_and_time():
    ones = np.ones(12)
    with pytest.raises(rf.ModelError, match=r"GB.*method='lifted'"):
        rf.quadratic.design(rf.Plant(-np.diag(ones), ones, ones, 1, ones), 0, method="sos")
    with pytest.raises(rf.SolverError, match="time limit"):
        rf.quadratic.design(*lorenz(), time_limit=1e-3)
