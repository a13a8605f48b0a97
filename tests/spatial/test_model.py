"""The stacking against the node equations, saturation, and bad input."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import robfilt as rf
from robfilt.examples.spatial import PRINTED_GAIN, paper_model
from robfilt.spatial import Model, Sensor
from tests.spatial import oracles


def oblong(shape):
    rng = np.random.default_rng(0)
    sensors = [
        Sensor(shape, rng.normal(size=(2, 3)), rng.normal(size=(2, 2)), ([0, 0.5], 1), [0.2, 0.7]),
        Sensor((1, shape[1]), rng.normal(size=3), 0),
    ]
    kappa, A, B, G1 = rng.normal(size=(4, 3, 3))
    return Model(shape, kappa, A, B, rng.normal(size=(3, 2)), G1, rng.normal(size=(2, 3)), sensors)


@pytest.mark.parametrize("shape", [(4, 3), (2, 5), (1, 3), (3, 1), (1, 1)])
def test_the_stack_obeys_the_node_equations(shape):
    model = oblong(shape)
    field = model.stack()
    stacked = field.A, field.Bw, field.Cy, field.Dyw, field.Cz
    for ours, theirs in zip(stacked, oracles.matrices(model), strict=False):
        assert sparse.issparse(ours)
        np.testing.assert_allclose(ours.toarray(), theirs, atol=1e-12)
    np.testing.assert_array_equal(
        [field.low, field.high, field.sector], [[0, 0.5, 1], [1, 1, 1], [0.2, 0.7, 1]]
    )


def test_unstack_puts_m_fastest():
    grid = oblong((4, 3)).unstack(np.arange(24).reshape(2, 12))
    assert grid.shape == (2, 4, 3, 1)
    assert grid[0, 1, 0, 0] == 1 and grid[0, 0, 1, 0] == 4 and grid[1, 0, 0, 0] == 12


def test_the_printed_stack_has_the_interior_inside_it_and_a_moving_boundary():
    model = paper_model()
    printed, inside = model.stack(boundary=True), [10, 11, 12, 13, 18, 19, 20, 21]
    A = printed.A.toarray()
    assert A.shape[0] == len(PRINTED_GAIN) == 32
    np.testing.assert_allclose(A[np.ix_(inside, inside)], model.stack().A.toarray())
    np.testing.assert_allclose(A[:2], np.pad(model.B, ((0, 0), (0, 30))))
    assert printed.Bw.toarray()[:2].any()


@pytest.mark.parametrize("sector", [0.1, 0.5, 0.9])
def test_the_sector_holds_exactly_on_its_range(sector):
    reach = rf.spatial.sector_range(2, sector)
    reading = reach * np.array([-1.01, -0.99, -0.3, 0, 0.5, 0.99, 1.01])
    clipped = rf.spatial.saturate(reading, 2)
    holds = (clipped - sector * reading) * (clipped - reading) <= 0
    assert holds.tolist() == [False, True, True, True, True, True, False]


@pytest.mark.parametrize(
    ("node", "cause"),
    [
        ((0, 1), "on the boundary"),
        ((2, 3), "on the boundary"),
        ((4, 1), "off the grid"),
        ((1, -1), "off the grid"),
        ((1.5, 1), "whole numbers"),
        (3, "pair"),
    ],
)
def test_a_misplaced_sensor_is_named(node, cause):
    with pytest.raises(rf.ModelError, match=cause):
        replace(paper_model(), sensors=[Sensor(node, [1, 0], 1)])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gain": (0.9, 0.4)}, "low <= high"),
        ({"gain": 0.5}, "pair"),
        ({"gain": (0, np.nan)}, "NaN"),
        ({"sector": 1}, r"\[0, 1\)"),
        ({"sector": -0.1}, r"\[0, 1\)"),
        ({"sector": [0.1, 0.2]}, "one for each"),
        ({"C": [1, 0, 0]}, r"sensors\[0\].C"),
        ({"D": [1, 2]}, r"sensors\[0\].D"),
    ],
)
def test_a_bad_sensor_is_named(change, cause):
    with pytest.raises(rf.ModelError, match=cause):
        replace(paper_model(), sensors=[Sensor(**{"node": (1, 1), "C": [1, 0], "D": 1} | change)])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shape": (0, 2)}, "shape"),
        ({"shape": 4}, "pair"),
        ({"kappa": np.ones((2, 3))}, "kappa must be square"),
        ({"G": np.ones((3, 1))}, "G must have 2 rows"),
        ({"H": [1, 2, 3]}, "H must have 2 columns"),
        ({"sensors": []}, "at least one"),
        ({"sensors": [(1, 1)]}, "must be a Sensor"),
    ],
)
def test_a_bad_field_is_named(change, cause):
    with pytest.raises(rf.ModelError, match=cause):
        replace(paper_model(), **change)
