"""The admissible parameters, their rates and the delays, checked."""

from __future__ import annotations

from typing import Any

import numpy as np

from robfilt.core.errors import ModelError
from robfilt.core.stability import EPS
from robfilt.core.validation import Array, as_array, as_integer, as_signal


def as_box(box: Any) -> Array:
    """Return `box` with one row ``(low, high)`` for each parameter."""
    limits = as_array("box", box)
    if limits.size == 0:
        raise ModelError("box is empty: give (low, high) for at least one parameter")
    if limits.ndim != 2 or limits.shape[1] != 2:
        raise ModelError(f"box must be a list of (low, high) pairs, but has shape {limits.shape}")
    for index, (low, high) in enumerate(limits):
        if low > high:
            raise ModelError(f"box is empty: rho{index + 1} has low {low:g} above high {high:g}")
    return limits


def as_point(rho: Any, box: Array) -> Array:
    """Return one value of the parameters, which must lie in `box`."""
    point = as_array("rho", rho)
    if point.size != len(box):
        raise ModelError(f"rho must have {len(box)} entries, but has shape {point.shape}")
    return as_path(point.reshape(1, -1), box)[0]


def as_path(rho: Any, box: Array, steps: int | None = None) -> Array:
    """Return parameters with one row a sample, all of which must lie in `box`."""
    path = as_signal("rho", rho, len(box))
    if path.ndim != 2 or steps not in (None, len(path)):
        wanted = "one row a sample" if steps is None else f"one row for each of {steps} samples"
        raise ModelError(f"rho must have {wanted}, but has shape {path.shape}")
    # A value computed to lie on an edge may miss it by a rounding error.
    slack = 8 * EPS * np.abs(box).max(axis=1)
    outside = (path < box[:, 0] - slack) | (path > box[:, 1] + slack)
    if outside.any():
        sample, index = np.argwhere(outside)[0]
        when = f" at sample {sample}" if len(path) > 1 else ""
        raise ModelError(
            f"rho is outside the box{when}: rho{index + 1} = {float(path[sample, index])} "
            f"is not in [{box[index, 0]:g}, {box[index, 1]:g}]"
        )
    return np.clip(path, box[:, 0], box[:, 1])


def as_delay(delay: Any) -> tuple[int, int]:
    """Return ``(d_min, d_max)``. One number stands for a constant delay."""
    ends = delay.tolist() if isinstance(delay, np.ndarray) else delay
    ends = ends if isinstance(ends, tuple | list) else (ends, ends)
    if len(ends) != 2:
        raise ModelError(f"delay must be (d_min, d_max) or one whole number, not {delay!r}")
    least, most = (as_integer("delay", end) for end in ends)
    if least > most:
        raise ModelError(f"delay has d_min = {least} above d_max = {most}")
    return least, most


def as_rate(rate: Any, box: Array) -> Array:
    """Return the largest step of each parameter. None, or infinity, allows any step."""
    width = box[:, 1] - box[:, 0]
    if rate is None:
        return width
    entries = np.array(rate, dtype=object).ravel()
    if len(entries) not in (1, len(box)):
        raise ModelError(f"rate must be one number or {len(box)}, but has {len(entries)}")
    free = np.array([entry is None or np.array_equal(entry, np.inf) for entry in entries])
    steps = as_array("rate", np.where(free, width.max(), entries).tolist())
    if steps.ndim != 1 or (steps < 0).any():
        raise ModelError(f"rate must hold numbers that are not negative, not {rate!r}")
    return np.minimum(steps, width)


def product(axes: Any) -> Any:
    """Return every combination of one value from each axis as a row, the last axis fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def spread(box: Array, most: int) -> Array:
    """Return at most about `most` points that fill the box, corners first where they fit."""
    side = int(most ** (1 / len(box)) + 1e-9)
    if side >= 2:
        return product([np.unique(np.linspace(low, high, side)) for low, high in box])
    corners = np.random.default_rng(0).integers(2, size=(most, len(box)))
    return np.where(corners, box[:, 1], box[:, 0])
