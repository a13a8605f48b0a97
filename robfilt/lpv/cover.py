"""Replace "for all rho(k) and rho(k+1)" by finitely many pairs: exactly, soundly or by a grid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from math import comb, prod
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from robfilt.core.errors import ModelError
from robfilt.core.validation import Array
from robfilt.lmi import Rounded, rounded
from robfilt.lpv.box import product

MOST_PAIRS = 2_000_000
_CHEAP_PAIRS = 8_000
_DEFAULT_PAIRS = 100_000
_MOST_WEIGHTS = 2e7


class Side(NamedTuple):
    """The values of rho at one of the two instants: nodes, or weighted averages of nodes."""

    nodes: Array
    weights: Any = None

    def average(self, values: Any) -> Rounded:
        """Turn values at the nodes, along the first axis, into values at this side's points."""
        values = rounded(values)
        if self.weights is None:
            return values
        flat = Rounded(*(part.reshape(len(part), -1) for part in (values.value, values.error)))
        # The weights come from a small, well-conditioned linear solve.
        mean = Rounded(self.weights, 1e-13) @ flat
        return Rounded(*(part.reshape(-1, *values.shape[1:]) for part in (mean.value, mean.error)))


@dataclass(frozen=True, eq=False)
class Cover:
    """The pairs at which an LMI is imposed.

    Attributes
    ----------
    now, following : Side
        The points for rho(k) and for rho(k+1).
    stages : tuple of ndarray
        Rows of two indices, into `now` and `following`. A second stage is the finer grid.
    whole_box : bool
        Whether the pairs imply the LMI everywhere.
    scope : str
        The same in words.
    """

    now: Side
    following: Side
    stages: tuple[Any, ...]
    whole_box: bool
    scope: str


def polynomial_cover(box: Array, rate: Array, degrees: Any, basis_degrees: Any) -> Cover | None:
    """Cover the box for an LMI that is a polynomial in rho(k) plus one in rho(k+1).

    On a cell, a polynomial is a convex combination of its Bernstein coefficients, so it is
    negative definite where they are. For degree 1 they are its values at the vertices, and nothing
    is lost. Without a bound on the rate, the two polynomials may also multiply each other.
    Returns None if the pairs would be too many.
    """
    for cells in (8, 4, 2, 1):
        axes = [
            _polynomial_axis(low, high, step, int(degree), int(basis_degree), cells)
            for (low, high), step, degree, basis_degree in zip(
                box, rate, degrees, basis_degrees, strict=True
            )
        ]
        count = prod(len(pairs) for _, _, pairs in axes)
        if count <= _CHEAP_PAIRS:
            break
    weights = max(prod(int(axis[side].weights.size) for axis in axes) for side in (0, 1))
    if count > MOST_PAIRS or weights > _MOST_WEIGHTS:
        return None
    now, following = (
        Side(
            product([axis[side].nodes for axis in axes]),
            reduce(np.kron, [axis[side].weights for axis in axes]),
        )
        for side in (0, 1)
    )
    sizes = [[len(axis[side].weights) for side in (0, 1)] for axis in axes]
    pairs = _tensor([pairs for _, _, pairs in axes], sizes)
    if max(degrees) <= 1:
        reason = f"the LMI is affine in each parameter, so {count:,} vertex pairs are exact"
    else:
        reason = f"the LMI is a polynomial, bounded by {count:,} Bernstein coefficients"
    return Cover(now, following, (pairs,), True, f"rho on the whole box ({reason})")


def grid_cover(box: Array, rate: Array, points: int | None, affine: bool, finer: bool) -> Cover:
    """Take every pair of a grid, and then of a `finer` one with half the spacing.

    If the basis is `affine` in each parameter, the ends of the range of rho(k+1) stand for all
    of it, which makes the finer grid cheap.
    """
    for side in (17, 9, 5, 3, 2) if points is None else (points,):
        sides = (side, 2 * side - 1) if finer else (side,)
        if sides[-1] > 2000:
            raise ModelError(f"grid must have at most 1000 points a parameter, not {side}")
        axes = [
            _grid_axis(low, high, step, sides, affine)
            for (low, high), step in zip(box, rate, strict=True)
        ]
        counts = [prod(len(axis[2][stage]) for axis in axes) for stage in range(len(sides))]
        if sum(counts) <= _DEFAULT_PAIRS and (side <= 9 or len(box) == 1):
            break
    if sum(counts) > MOST_PAIRS:
        raise ModelError(
            f"the problem is too large: {sum(counts):,} pairs of parameter values, with a limit "
            f"of {MOST_PAIRS:,}. Use a coarser grid or fewer parameters"
        )
    sizes = [[len(now), len(following)] for now, following, _ in axes]
    stages = tuple(_tensor([axis[2][stage] for axis in axes], sizes) for stage in range(len(sides)))
    now, following = (Side(product([axis[index] for axis in axes])) for index in (0, 1))
    names = ["×".join([str(side)] * len(box)) + "-point" * (len(box) == 1) for side in sides]
    scope = f"rho on a grid only: all {counts[0]:,} pairs of the {names[0]} grid"
    scope += f", and the finer {names[1]} grid" if finer else ""
    return Cover(now, following, stages, False, f"{scope}; nothing is proved between the points")


def _grid_axis(
    low: float, high: float, rate: float, sides: tuple[int, ...], affine: bool
) -> tuple[Array, Array, list[Any]]:
    """Return one parameter's values now and next, and the pairs of indices for each stage."""
    finest = np.linspace(low, high, sides[-1])
    stages = []
    for stage in range(len(sides)):
        values = finest[:: 2 if stage < len(sides) - 1 else 1]
        reach = _reach(values[:, None], low, high, rate)
        # Clipping to the reach adds its two ends, so a slow parameter still moves.
        following = np.clip(np.array([low, high]) if affine and stage else values, *reach)
        both = np.stack(np.broadcast_arrays(values[:, None], following), axis=-1)
        stages.append(np.unique(both.reshape(-1, 2), axis=0))
    now, following = (np.unique(column) for column in np.vstack(stages).T)
    indices = [
        np.column_stack(
            [np.searchsorted(now, pairs[:, 0]), np.searchsorted(following, pairs[:, 1])]
        )
        for pairs in stages
    ]
    return now, following, indices


def _reach(rho: Any, low: float, high: float, rate: float) -> tuple[Any, Any]:
    """Return the least and the greatest value that can follow `rho`."""
    if rate >= high - low:
        return np.full_like(rho, low), np.full_like(rho, high)
    return np.maximum(rho - rate, low), np.minimum(rho + rate, high)


def _polynomial_axis(
    low: float, high: float, rate: float, degree: int, basis_degree: int, cells: int
) -> tuple[Side, Side, Any]:
    """Return one parameter's Bernstein coefficients as weights on its nodes, and their pairs."""
    if low == high or degree == 0:
        single = Side(np.array([low]), np.ones((1, 1)))
        return single, single, np.zeros((1, 2), dtype=int)
    # On [0, 1], the pairs fill a hexagon. Cut it into cells on which both ends of the reach are
    # affine in rho, and map each onto a square: rho from u, and its successor from (u, t).
    rate = rate / (high - low)
    cuts = np.unique(np.r_[np.linspace(0, 1, (cells if degree > 1 else 1) + 1), rate, 1 - rate])
    layers = np.linspace(0, 1, (cells if basis_degree > 1 else 1) + 1)
    u, t = _nodes(degree), _nodes(basis_degree)
    rows = []
    for left, right in pairwise(cuts):
        rho = left + (right - left) * u
        least, most = _reach(rho[:, None], 0.0, 1.0, rate)
        for bottom, top in pairwise(layers):
            successor = least + (most - least) * (bottom + (top - bottom) * t)
            values = np.hstack([
                _interpolation(np.repeat(rho, len(t)), degree),
                _interpolation(successor.ravel(), basis_degree),
            ])  # fmt: skip
            rows.append(np.linalg.solve(np.kron(_bernstein(u), _bernstein(t)), values))
    sides, indices = [], []
    for weights, nodes in zip(np.hsplit(np.vstack(rows), [len(u)]), (u, t), strict=True):
        # Neighbouring cells share coefficients. Adding 0 makes -0.0 equal 0.0 as bytes.
        _, first, index = np.unique(
            weights.round(13) + 0, axis=0, return_index=True, return_inverse=True
        )
        sides.append(Side(np.clip(low * (1 - nodes) + high * nodes, low, high), weights[first]))
        indices.append(index.ravel())
    return sides[0], sides[1], np.unique(np.column_stack(indices), axis=0)


def _nodes(degree: int) -> Array:
    """Return Chebyshev points of [0, 1], which are its two ends for degree 1."""
    return (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2


def _interpolation(points: Array, degree: int) -> Any:
    """Return the matrix from a polynomial's values at its nodes to those at `points`."""
    at_nodes = chebvander(2 * _nodes(degree) - 1, degree)
    return np.linalg.solve(at_nodes.T, chebvander(2 * points - 1, degree).T).T


def _bernstein(nodes: Array) -> Array:
    """Return the matrix from Bernstein coefficients to values at `nodes`."""
    m = len(nodes) - 1
    return np.column_stack([comb(m, i) * nodes**i * (1 - nodes) ** (m - i) for i in range(m + 1)])


def _tensor(axes: list[Any], sizes: list[list[int]]) -> Any:
    """Combine the pairs of indices of each parameter into pairs of indices for all."""
    pairs = np.zeros((1, 2), dtype=int)
    for axis, size in zip(axes, sizes, strict=True):
        pairs = (pairs[:, None] * size + axis).reshape(-1, 2)
    return pairs
