from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import robfilt as rf
from robfilt import lmi


def test_one_layout_gives_one_matrix_from_numpy_cvxpy_and_rounded_blocks():
    rng = np.random.default_rng(0)
    S, B = lmi.he(rng.normal(size=(2, 2))), rng.normal(size=(2, 3))
    wanted = np.block([[S, B, np.zeros((2, 1))], [B.T, np.zeros((3, 4))], [np.zeros(5), -1]])
    for wrap in (np.asarray, cp.Constant, lmi.rounded):
        built = lmi.block([[wrap(S), wrap(B), 0], [..., 0, 0], [..., ..., -1]])
        np.testing.assert_array_equal(getattr(built, "value", built), wanted)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([[np.eye(2), np.eye(2)], [np.eye(2), np.eye(2)]], "exactly one"),
        ([[np.eye(2), np.ones((3, 1))], [..., 1]], "sizes"),
        ([[np.tri(2)]], "not symmetric"),
        ([[1, 0], [..., 0]], "no size"),
        ([[np.eye(2), np.ones(2)], [..., 1]], "row or a column"),
    ],
)
def test_a_bad_layout_is_named(rows, cause):
    with pytest.raises(rf.ModelError, match=cause):
        lmi.block(rows)


def test_what_cvxpy_would_symmetrise_is_refused():
    P = cp.Variable((2, 2), symmetric=True)
    with pytest.raises(rf.ModelError, match="'half' is not symmetric"):
        lmi.Problem(cp.trace(P), {}, {"half": P @ np.tri(2)}).program()


def test_the_rounding_bound_covers_the_exact_result():
    rng, exact = np.random.default_rng(0), np.vectorize(Fraction)
    for _ in range(20):
        A, P, Q = rng.normal(size=(3, 4, 4)) * 10.0 ** rng.integers(-8, 8, size=(3, 4, 4))
        found = lmi.rounded(A).T @ P @ A / 3 - Q
        miss = abs(exact(A).T @ exact(P) @ exact(A) / 3 - exact(Q) - exact(found.value))
        assert miss.any() and (miss <= exact(found.error)).all()


@pytest.mark.parametrize("matrix", [[[-1, 1], [1, -1]], [[0.0]], [[np.nan]], np.diag([-1, 1e-300])])
def test_only_a_definite_matrix_has_a_positive_margin(matrix):
    assert not lmi.margin(matrix) > 0
