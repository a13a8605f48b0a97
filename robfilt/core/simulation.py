"""A plant and a linear filter joined together, and their response in time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robfilt.core.design import Summary
from robfilt.core.errors import ModelError
from robfilt.core.filters import Filter
from robfilt.core.plant import Plant
from robfilt.core.stepping import hold, propagate
from robfilt.core.validation import Array, as_array, as_instance, as_matrix, as_signal


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Summary):
    """A simulated run. Each signal has one row a sample, after any axes that count paths.

    Attributes
    ----------
    t : ndarray
        The times.
    w, x, y, z : ndarray
        The plant's disturbance, state, measurement and signal to estimate.
    xf, estimate : ndarray
        The filter's state and output.
    """

    t: Array
    w: Array
    x: Array
    y: Array
    z: Array
    xf: Array
    estimate: Array

    @classmethod
    def _of(cls, plant: Plant, filter: Filter, t: Array, w: Array, joint: Array) -> Trajectory:
        x, xf = joint[..., : plant.nx], joint[..., plant.nx :]
        y, z = x @ plant.Cy.T + w @ plant.Dyw.T, x @ plant.Cz.T + w @ plant.Dzw.T
        return cls(t, w, x, y, z, xf, xf @ filter.C.T + y @ filter.D.T)

    @property
    def error(self) -> Array:
        """The estimation error, z less its estimate."""
        return self.z - self.estimate

    def _rows(self) -> dict[str, str]:
        return {
            "samples": str(len(self.t)),
            "largest error": f"{np.abs(self.error).max(initial=0):.4g}",
        }


def require_match(plant: Plant, filter: Filter) -> None:
    """Raise a `ModelError` unless `filter` reads the plant's y and estimates its z."""
    as_instance("plant", plant, Plant)
    as_instance("filter", filter, Filter)
    if filter.D.shape != (plant.nz, plant.ny):
        raise ModelError(
            f"filter maps {filter.D.shape[1]} measurements to {len(filter.D)} estimates, "
            f"but the plant has {plant.ny} and {plant.nz}"
        )
    unspecified = plant.dt is True or filter.dt is True
    if bool(plant.dt) != bool(filter.dt) or not (unspecified or plant.dt == filter.dt):
        raise ModelError(f"filter has dt={filter.dt}, but the plant has dt={plant.dt}")


def error_system(plant: Plant, filter: Filter) -> tuple[Array, Array, Array, Array]:
    """Return the system from the disturbance to the estimation error.

    Parameters
    ----------
    plant : Plant
    filter : Filter
        Of any order. Of a quadratic filter, the linear part is taken.

    Returns
    -------
    tuple of ndarray
        ``(A, B, C, D)`` with the state ``[x; xf]``, in the plant's time base.

    Examples
    --------
    >>> import robfilt as rf
    >>> plant = rf.Plant(A=-1, Bw=[1, 0], Cy=1, Dyw=[0, 1], Cz=1)
    >>> system = rf.error_system(plant, rf.kalman(plant).filter)
    >>> round(rf.h2_norm(system, dt=plant.dt) ** 2, 4)
    0.4142
    """
    require_match(plant, filter)
    return (
        np.block([[plant.A, np.zeros((plant.nx, len(filter.A)))], [filter.B @ plant.Cy, filter.A]]),
        np.vstack([plant.Bw, filter.B @ plant.Dyw]),
        np.hstack([plant.Cz - filter.D @ plant.Cy, -filter.C]),
        plant.Dzw - filter.D @ plant.Dyw,
    )


def simulate(
    plant: Plant,
    filter: Filter,
    w: ArrayLike | Callable[[float], ArrayLike],
    t: ArrayLike | None = None,
    *,
    x0: ArrayLike = 0,
) -> Trajectory:
    """Run a plant and a linear filter, which starts from zero.

    Parameters
    ----------
    plant : Plant
    filter : Filter
    w : array_like or callable
        The disturbance, with one row a sample, or as a function of time. Leading axes count
        paths, which run together. In continuous time it is taken as linear between samples,
        and the response to that is exact.
    t : array_like, optional
        Evenly spaced times. Needed in continuous time, and for a callable `w`.
    x0 : array_like, optional
        The plant's first state.

    Returns
    -------
    Trajectory

    Examples
    --------
    >>> import robfilt as rf
    >>> plant = rf.Plant(A=0.5, Bw=1, Cy=1, Dyw=0, Cz=1, dt=True)
    >>> rf.simulate(plant, rf.Filter(0, 0.5, 1, dt=True), w=[1, 0, 0]).error.ravel()
    array([0., 1., 0.])
    """
    A, B, _, _ = error_system(plant, filter)
    if np.any(getattr(filter, "Aq", 0)):
        raise ModelError("filter has a quadratic term: use rf.quadratic.simulate")
    if t is None and (callable(w) or not plant.dt):
        raise ModelError("t is needed in continuous time, and where w is a function")
    given = None if t is None else as_times(t)
    w = sample_disturbance(w, given, plant.nw)
    times = np.arange(w.shape[-2], dtype=float) * plant.dt if given is None else given
    start = np.r_[as_matrix("x0", x0, plant.nx, 1).ravel(), np.zeros(len(filter.A))]
    if plant.dt:
        drive = w @ B.T
    else:
        steps = np.diff(times)
        if not np.allclose(steps, steps.mean(), rtol=1e-6, atol=0):
            raise ModelError("t must be evenly spaced")
        A, held, ramp = hold(A, B, steps.mean())
        drive = w @ held.T + np.diff(w, axis=-2, append=w[..., -1:, :]) @ ramp.T
    return Trajectory._of(plant, filter, times, w, propagate(A, drive, start))


def as_times(t: ArrayLike) -> Array:
    """Return `t` as an increasing vector of at least two times."""
    times = as_array("t", t)
    if times.ndim != 1 or len(times) < 2 or (np.diff(times) <= 0).any():
        raise ModelError("t must be an increasing vector of at least two times")
    return times


def sample_disturbance(w: Any, times: Array | None, channels: int) -> Array:
    """Return the samples of `w`, which is an array or a function of time."""
    if callable(w) and times is not None:
        w = [np.ravel(w(time)) for time in times]
    samples = as_signal("w", w, channels)
    if times is not None and samples.shape[-2] != len(times):
        raise ModelError(f"w has {samples.shape[-2]} samples, but t has {len(times)}")
    return samples
