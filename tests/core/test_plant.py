from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from scipy import sparse

import robfilt as rf

GOOD = {"A": [[-1, 0], [1, -2]], "Bw": [1, 0], "Cy": [0, 1], "Dyw": 1, "Cz": [1, 1]}


def test_lists_integers_scalars_and_vectors_mean_what_they_seem_to():
    plant = rf.Plant(**{**GOOD, "A": sparse.csr_array(GOOD["A"])})
    assert plant.Bw.tolist() == [[1], [0]] and plant.Cy.tolist() == [[0, 1]]
    assert plant.Dzw.tolist() == [[0]] and plant.A.dtype == float


@pytest.mark.parametrize("name", [*GOOD, "Dzw"])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda good: np.ones((5, 7)), "shape"),
        (lambda good: np.multiply(good, np.nan), "NaN"),
        (lambda good: np.add(good, 1j), "complex"),
        (lambda good: "one", "numbers"),
        (lambda good: [[1, 2], [3]], "rectangular"),
    ],
)
def test_a_bad_matrix_is_named(name, spoil, cause):
    with pytest.raises(rf.ModelError, match=rf"^{name} .*{cause}"):
        rf.Plant(**{**GOOD, name: spoil(GOOD.get(name, 0))})


@pytest.mark.parametrize("dt", [-1, None, np.nan, "1"])
def test_a_bad_time_base_is_named(dt):
    with pytest.raises(rf.ModelError, match=r"^dt"):
        rf.Plant(**GOOD, dt=dt)


def test_a_plant_cannot_change_after_it_was_checked():
    A = np.array(GOOD["A"], dtype=float)
    plant = rf.Plant(**{**GOOD, "A": A})
    A[0, 0] = 5
    assert plant.A[0, 0] == -1
    with pytest.raises(FrozenInstanceError):
        plant.A = A
    with pytest.raises(ValueError, match="read-only"):
        plant.A[0, 0] = 5


def test_intervals_perturb_both_a_and_c():
    box = rf.Intervals(np.eye(2), [1, 2], np.eye(2), lower=[-1, 0.5], upper=[2, 0.5])
    assert box.vertices().tolist() == [[-1, 0.5], [2, 0.5]]
    moved = box.apply(rf.Plant(**GOOD), [2, 0.5])
    assert moved.A.tolist() == [[1, 0], [1, -1.5]] and moved.Cy.tolist() == [[2, 2]]
    with pytest.raises(rf.ModelError, match="lower > upper for parameter 1"):
        rf.Intervals(np.eye(2), None, np.eye(2), lower=[0, 1], upper=0.5)


def test_a_result_shows_users_text_as_text():
    design = replace(rf.kalman(rf.Plant(**GOOD)), method="<script>")
    assert "&lt;script&gt;" in design._repr_html_() and "<script>" not in design._repr_html_()
    assert "certified variance" in repr(design)
