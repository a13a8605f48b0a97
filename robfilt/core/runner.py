"""A filter at work, one sample at a time."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robfilt.core.errors import ModelError
from robfilt.core.validation import Array, as_array, as_positive


class Runner:
    """Holds the state of a running filter. A filter's ``start`` method makes one.

    The filter itself never changes, so any number of runners can share it.

    Examples
    --------
    >>> import robfilt as rf
    >>> runner = rf.Filter(A=0.5, B=0.5, C=1, dt=True).start()
    >>> runner.step(1.0), runner.step(1.0), runner.state
    (array([0.]), array([0.5]), array([0.75]))
    """

    def __init__(
        self,
        advance: Callable[..., tuple[Array, Array]],
        x0: ArrayLike,
        *,
        states: int,
        measurements: int,
    ) -> None:
        self._advance = advance
        self._scheduled = "rho" in inspect.signature(advance).parameters
        self._measurements = measurements
        self._state = as_state(x0, states)

    @property
    def state(self) -> Array:
        """A copy of the state. Pass it to ``start`` as `x0` to go on from here."""
        return self._state.copy()

    def step(self, y: ArrayLike, rho: ArrayLike | None = None) -> Array:
        """Take one measurement, and return the estimate for the same instant.

        Parameters
        ----------
        y : array_like
            The measurement.
        rho : array_like, optional
            The present parameters, which a scheduled filter needs and no other takes.

        Returns
        -------
        ndarray
            A vector with one entry for each signal in z.

        Raises
        ------
        ModelError
            If `y` or `rho` is missing or malformed, as with a NaN. The state then stays as it was.
        """
        y = _as_vector("y", y, self._measurements)
        if self._scheduled and rho is None:
            raise ModelError("a scheduled filter needs its parameters: use step(y, rho)")
        if rho is not None and not self._scheduled:
            raise ModelError("this filter takes no rho: give all measurements as one vector y")
        schedule = (rho,) if self._scheduled else ()
        estimate, self._state = self._advance(self._state, y, *schedule)
        return estimate

    def __repr__(self) -> str:
        return f"Runner(states={len(self._state)}, measurements={self._measurements})"


def as_state(x0: ArrayLike, states: int) -> Array:
    """Return `x0` as a vector. A scalar 0 stands for rest."""
    start = as_array("x0", x0)
    return np.zeros(states) if start.ndim == 0 and start == 0 else _as_vector("x0", start, states)


def as_period(dt: Any) -> float:
    """Return `dt` as a sample time. True is not one."""
    if isinstance(dt, bool | np.bool_):
        raise ModelError(f"dt must be a sample time, not {dt}")
    return as_positive("dt", dt)


def as_record_times(t: ArrayLike | None, samples: int, dt: float) -> Array:
    """Return the times of a record. A discrete filter can do without them."""
    if t is None:
        if not dt:
            raise ModelError("a continuous filter needs t, the times of the samples")
        return np.arange(samples, dtype=float)
    times = as_array("t", t)
    if times.size != samples or times.squeeze().ndim > 1:
        raise ModelError(f"t must hold one time for each of {samples} samples, not {times.shape}")
    steps = np.diff(times.ravel())
    if (steps <= 0).any():
        raise ModelError("t must increase")
    if dt and dt is not True and not np.allclose(steps, dt, rtol=0.01, atol=0):
        worst = steps[np.argmax(np.abs(steps - dt))]
        raise ModelError(f"t has a step of {worst:.4g}, but the filter has dt={dt}")
    return times.ravel()


def _as_vector(name: str, value: ArrayLike, length: int) -> Array:
    array = as_array(name, value)
    if array.size != length or array.squeeze().ndim > 1:
        raise ModelError(f"{name} must be a vector of length {length}, but has shape {array.shape}")
    return array.ravel()
