import numpy as np
import pytest

import robfilt as rf
from robfilt.examples import lpv as example
from robfilt.lpv.cover import polynomial_cover
from robfilt.lpv.task import Task
from tests.lpv import oracles

PLANT = example.plant()
NOTHING = rf.Filter(0, 0, 0, dt=True)


@pytest.mark.parametrize("delay", [0, (1, 2)])
def test_theorems_1_and_2_agree_if_the_slack_follows_rho(designed, delay):
    filter = designed("paper", 2).filter
    methods = ("paper", "scheduled-slack", "slack")
    first, scheduled, constant = (rf.lpv.analyse(PLANT, filter, delay, each) for each in methods)
    kind = "Theorem" if delay else "Corollary"
    assert f"{kind} 1" in first.certificate.margins and f"{kind} 2" in constant.certificate.margins
    assert scheduled.optimum == pytest.approx(first.optimum, rel=1e-3)
    assert constant.optimum >= first.optimum * 0.9999


def test_a_constant_slack_can_lose_much():
    plant = example.switching_plant(0.8)
    first, constant = (rf.lpv.analyse(plant, NOTHING, 0, each) for each in ("paper", "slack"))
    assert constant.optimum > 2 * first.bound


def test_theorem_2_confirms_the_filter_of_theorem_3(designed):
    design = designed("paper", 2)
    analysis = rf.lpv.analyse(PLANT, design.filter, (1, 2), "slack")
    assert 0.999 * design.optimum <= analysis.optimum <= design.bound


@pytest.mark.parametrize("width", [1, 2, 4])
def test_theorem_1_on_a_scalar_plant_has_a_closed_form(width):
    plant = rf.lpv.Plant(lambda rho: {"A": 0.3, "Ad": -0.2, "Bw": 1, "Cy": 1, "Cz": 1}, [(0, 0)])
    analysis = rf.lpv.analyse(plant, NOTHING, (3, 2 + width), "paper")
    assert analysis.optimum == pytest.approx(1 / (1 - 0.3 - 0.2 * width**0.5), rel=1e-3)


def test_switched_analysis_is_exact_when_nothing_varies(designed):
    plant = rf.lpv.Plant(PLANT.matrices, [(0.5, 0.5), (-1, -1)])
    filter = designed("paper", 1).filter
    exact = oracles.frozen_gain(plant, filter, [0.5, -1], 2)
    assert rf.lpv.analyse(plant, filter, 2, "switched").optimum == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("method", ["paper", "summation", "auto"])
def test_the_verifier_rejects_a_corrupted_certificate(designed, method):
    design = designed(method, 2)
    task = Task(PLANT, (1, 2), None, None, None, "auto", None)
    name = "slack" if method == "paper" else design.method
    condition = task.functional(name, np.ones(2), np.ones(2)).analysis()
    variables, f = design.certificate.variables, design.filter

    def passes(filter=f, bound=design.bound, **changes):
        values = {key: X / bound for key, X in (variables | changes).items()}
        candidate = task.candidate(filter, condition, values, bound, 1.0)
        return candidate.design("gain", method, "SCS", optimum=bound) is not None

    assert passes()
    assert not passes(bound=0.99 * design.optimum)
    assert not passes(P=variables["P"] * [[[1]], [[-1]], [[-1]]])
    assert not passes(filter=rf.lpv.ScheduledFilter(f.A, 1.3 * f.B, f.C, f.D, f.basis, f.box))


@pytest.mark.parametrize("rate", [3.0, 0.7, 2.2, 0.0])
@pytest.mark.parametrize("degrees", [(1, 1), (4, 2)])
def test_the_cover_bounds_a_polynomial_on_every_admissible_pair(rate, degrees):
    rng, box = np.random.default_rng(0), np.array([[-1.0, 2.0]])
    cover = polynomial_cover(box, np.array([rate]), degrees[:1], degrees[1:])
    now = np.linspace(-1, 2, 301)[:, None]
    following = np.clip(now + rate * np.linspace(-1, 1, 301), -1, 2)
    for _ in range(20):
        p, q = (np.polynomial.Polynomial(rng.normal(size=degree + 1)) for degree in degrees)
        first = cover.now.average(p(cover.now.nodes)).value[cover.stages[0][:, 0]]
        second = cover.following.average(q(cover.following.nodes)).value[cover.stages[0][:, 1]]
        values, bound = p(now) + q(following), (first + second).max()
        assert values.max() - 1e-9 <= bound <= values.max() + 0.05 * np.ptp(values)
