"""The Inclusion Principle, and its two tests against each other and against simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import robfilt as rf
from robfilt.examples.overlapping import platoon, three_states
from robfilt.overlapping import (
    Complement,
    Overlap,
    algebraic_conditions,
    complementary_matrices,
    contract,
    expand,
    expand_filter,
    transition_conditions,
)
from tests.overlapping import oracles

THREE = three_states()
KALMAN = rf.kalman(THREE.plant).filter
OVERLAPS = {
    "three": THREE.overlap,
    "platoon": platoon(3).overlap,
    "three copies": Overlap(THREE.plant, [[1, 0], [1, 2], [1]], [[0, 1, 2], [], [1]]),
}


def turning(t):
    return expm(t * np.array([[0, 1, 0], [-1, 0, 2], [0, -2, 0]]))


def theorem_2(complement, filter=None):
    return transition_conditions(
        THREE.overlap,
        complement,
        filter or expand_filter(THREE.overlap, KALMAN),
        uncertainty=replace(THREE.uncertainty, N=0.1 * np.eye(3)),
        fragility=THREE.fragility,
        Delta_a=turning,
        Delta_f=lambda t: np.eye(3) * (1 if t < 0.7 else -1),
        switches=[0.7],
        horizon=1.0,
    )


@pytest.mark.parametrize("overlap", OVERLAPS.values(), ids=OVERLAPS)
def test_the_transformations_copy_and_average(overlap):
    x = np.arange(overlap.plant.nx)
    assert (overlap.V @ x).tolist() == [i for group in overlap.states for i in group]
    for copy, average in ((overlap.V, overlap.U), (overlap.T, overlap.S), (overlap.F, overlap.G)):
        assert average == pytest.approx(np.linalg.pinv(copy), abs=1e-12)


@pytest.mark.parametrize("overlap", OVERLAPS.values(), ids=OVERLAPS)
@pytest.mark.parametrize("case", "ab")
@pytest.mark.parametrize("decay", [0, 1.5])
def test_both_cases_of_proposition_1_keep_the_response(overlap, case, decay):
    U, V, S, small = overlap.U, overlap.V, overlap.S, overlap.plant
    c = complementary_matrices(overlap, case, decay=decay)
    zeros = [c.M1 @ V, c.M2, c.M3 @ V, c.M5 @ V] if case == "a" else [U @ c.M1, U @ c.M2, S @ c.M3]
    assert max(np.abs(each).max() for each in zeros) < 1e-14
    assert algebraic_conditions(overlap, c).hold
    big = expand(overlap, c).plant
    start, expanded_start = np.hstack([np.eye(small.nx), small.Bw]), np.hstack([V, big.Bw])
    x, copies = expm(small.A) @ start, expm(big.A) @ expanded_start
    assert U @ copies == pytest.approx(x, abs=1e-12)
    assert S @ big.Cy @ copies == pytest.approx(small.Cy @ x, abs=1e-12)
    assert big.Cz @ copies == pytest.approx(small.Cz @ x, abs=1e-12)
    assert np.allclose(copies, V @ x) == (case == "a")


@pytest.mark.parametrize("case", "ab")
def test_theorem_2_holds_under_time_varying_perturbations(case):
    conditions = theorem_2(complementary_matrices(THREE.overlap, case))
    assert list(conditions.residuals) == list("abcdefghi")
    assert max(conditions.residuals.values()) < 1e-11


@pytest.mark.parametrize("case", "ab")
@pytest.mark.parametrize(("number", "letter"), list(enumerate("abcef", start=1)))
def test_the_theorems_fail_together(case, number, letter):
    good, name = complementary_matrices(THREE.overlap, case), f"M{number}"
    noise = 0.1 * np.random.default_rng(number).normal(size=getattr(good, name).shape)
    spoilt = replace(good, **{name: getattr(good, name) + noise})
    algebraic = algebraic_conditions(THREE.overlap, spoilt).failed
    assert letter in algebraic
    assert set(algebraic) <= set(theorem_2(spoilt).failed)


def test_a_failure_that_only_the_square_of_M1_shows():
    U, V, d = THREE.overlap.U, THREE.overlap.V, np.array([0, 1, -1, 0])
    first = np.eye(4)[0]
    M1 = np.outer(d, first) + np.outer(first, d)
    assert not (U @ M1 @ V).any()
    complement = Complement(M1, 0, 0, 0, 0)
    assert algebraic_conditions(THREE.overlap, complement).failed == ("a",)
    assert "a" in theorem_2(complement).failed


@pytest.mark.parametrize("spoil", [0, 0.05])
def test_the_verdict_does_not_depend_on_units(spoil):
    (plant, _, _), _ = oracles.in_units(THREE[:3], x=[1e4, 1e-4, 1], y=[1e-4, 1e4, 1], rate=1e3)
    overlap = Overlap(plant, THREE.states, THREE.outputs)
    good = complementary_matrices(overlap)
    complement = replace(good, M1=good.M1 + spoil * 1e3 * np.eye(4))
    filter = expand_filter(overlap, rf.kalman(plant).filter)
    assert algebraic_conditions(overlap, complement).hold == (not spoil)
    assert transition_conditions(overlap, complement, filter).hold == (not spoil)


def test_a_block_diagonal_filter_fails_h_and_i_alone():
    local = rf.overlapping.as_printed(*THREE).variables["expanded_filter"]
    assert theorem_2(complementary_matrices(THREE.overlap), local).failed == ("h", "i")


def test_contraction_undoes_expansion():
    back = contract(THREE.overlap, expand_filter(THREE.overlap, KALMAN))
    for name in "ABC":
        assert getattr(back, name) == pytest.approx(getattr(KALMAN, name))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: complementary_matrices(o, "c"), "case must be"),
        (lambda o: complementary_matrices(o.plant), "overlap must be"),
        (lambda o: expand(o, Complement(np.eye(3), 0, 0, 0, 0)), "complement.M1"),
        (lambda o: expand(o, Complement(0, 0, 0, 0, 0)), "expansion is unstable"),
        (lambda o: contract(o, KALMAN), "3 measurements"),
        (lambda o: expand_filter(o, rf.Filter(-1, [1, 1, 1], [[1], [1]])), "3 states"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(rf.ModelError, match=message):
        call(THREE.overlap)
