"""Filters: systems from the measurement y to an estimate of z."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robfilt.core import stepping
from robfilt.core.errors import ModelError
from robfilt.core.filter_files import Saveable
from robfilt.core.interop import state_space
from robfilt.core.runner import Runner, as_period, as_record_times, as_state
from robfilt.core.validation import (
    Array,
    as_matrix,
    as_option,
    as_realisation,
    as_signal,
    as_timebase,
    set_fields,
)

_MATRICES = (("A", "matrix"), ("B", "matrix"), ("C", "matrix"), ("D", "matrix"))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Filter(Saveable):
    """A linear filter, ``xf' = A xf + B y`` with the estimate ``C xf + D y``.

    Parameters
    ----------
    A, B, C : array_like
        Real matrices.
    D : array_like, optional
        Zero by default.
    dt : float or True, optional
        The time base, as for `Plant`.

    Examples
    --------
    >>> import robfilt as rf
    >>> rf.Filter(A=0.5, B=0.5, C=1, dt=True)
    Filter(states=1, measurements=1, estimates=1, dt=True)
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float

    _KIND = "linear"
    _FIELDS = (*_MATRICES, ("dt", "timebase"))

    def __init__(
        self, A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None = None, dt: float = 0
    ) -> None:
        A, B, C, D = as_realisation(A, B, C, D)
        set_fields(self, A=A, B=B, C=C, D=D, dt=as_timebase(dt))

    def run(self, y: ArrayLike, t: ArrayLike | None = None, *, x0: ArrayLike = 0) -> Array:
        """Return the estimates for a record of measurements.

        Parameters
        ----------
        y : array_like
            One row a sample. Leading axes count records, and one channel may be a 1-D vector.
        t : array_like, optional
            The times of the samples, which a continuous filter needs. They may be uneven, and y
            is taken as linear between them. A discrete filter checks them against its `dt`.
        x0 : array_like, optional
            The filter's state at the first sample.

        Returns
        -------
        ndarray
            One row a sample, and one column for each signal in z.

        Examples
        --------
        >>> import robfilt as rf
        >>> rf.Filter(A=0.5, B=0.5, C=1, dt=True).run([1, 1, 1]).ravel()
        array([0.  , 0.5 , 0.75])
        """
        y, start = as_signal("y", y, self.B.shape[1]), as_state(x0, len(self.A))
        times = as_record_times(t, y.shape[-2], self.dt)
        if self.dt or len(times) < 2:
            states = stepping.propagate(self.A, y @ self.B.T, start)
        else:
            states = self._flow(y, times, start)
        return states @ self.C.T + y @ self.D.T

    def start(self, *, x0: ArrayLike = 0) -> Runner:
        """Return a `Runner`, whose ``step(y)`` takes one measurement and gives one estimate.

        Parameters
        ----------
        x0 : array_like, optional
            The first state.

        Raises
        ------
        ModelError
            If the filter is continuous. Call `discretise` first.
        """
        if not self.dt:
            raise ModelError("a continuous filter has no steps: use filter.discretise(dt).start()")
        return Runner(self._advance, x0, states=len(self.A), measurements=self.B.shape[1])

    def discretise(self, dt: float, method: str = "foh") -> Filter:
        """Return a discrete filter that imitates this continuous one.

        **The design's bound does not carry over**: it was proved for a filter that sees y at
        every instant. The error comes close to the continuous one as `dt` shrinks, provided
        that the sensor averages over each period. For a certified discrete filter, discretise
        the plant and design again.

        Parameters
        ----------
        dt : float
            The sample time.
        method : {"foh", "zoh", "tustin"}, optional
            "foh" is exact if y is linear between samples, and "zoh" if it is constant, which
            for a smooth y means half a sample's delay. "tustin" is the trapezoidal rule. All keep
            a stable filter stable. Only "zoh" keeps `D` and the meaning of the state.

        Examples
        --------
        >>> import robfilt as rf
        >>> rf.Filter(A=-1, B=1, C=1).discretise(0.1, "zoh").A.round(4)
        array([[0.9048]])
        """
        if self.dt:
            raise ModelError(f"the filter is already discrete, with dt={self.dt}")
        as_option("method", method, ("foh", "zoh", "tustin"))
        dt = as_period(dt)
        return Filter(*stepping.discretised(self.A, self.B, self.C, self.D, dt, method), dt)

    def to_control(
        self,
        *,
        inputs: str | Sequence[str] | None = None,
        outputs: str | Sequence[str] | None = None,
        name: str | None = None,
    ) -> Any:
        """Return a linear filter as a python-control ``StateSpace`` with the same `dt`.

        Parameters
        ----------
        inputs, outputs : str or sequence of str, optional
            The signals' names. By default ``y[0]``, ``y[1]``, ... and ``zhat[0]``, ...
        name : str, optional
            The system's name.

        Raises
        ------
        ModelError
            If the filter has a quadratic term.
        ImportError
            If python-control is not installed.
        """
        if np.any(getattr(self, "Aq", 0)):
            raise ModelError("the filter has a quadratic term, but a StateSpace is linear")
        return state_space(self, inputs, outputs, name)

    def _advance(self, state: Array, y: Array) -> tuple[Array, Array]:
        return self.C @ state + self.D @ y, self.A @ state + self.B @ y

    def _flow(self, y: Array, times: Array, start: Array) -> Array:
        return stepping.linear_states(self.A, self.B, y, times, start)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(states={len(self.A)}, measurements={self.B.shape[1]}, "
            f"estimates={len(self.C)}, dt={self.dt})"
        )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class QuadraticFilter(Filter):
    """A continuous-time filter, ``xf' = A xf + Aq kron(xf, xf) + B y``.

    The estimate is ``C xf + D y``.

    Parameters
    ----------
    A, B, C, D : array_like
        As for `Filter`.
    Aq : array_like, optional
        An n by n² matrix. Zero by default.
    """

    Aq: Array
    dt: float = field(init=False)  # always 0, so dataclasses.replace must not pass it

    _KIND = "quadratic"
    _FIELDS = (*_MATRICES, ("Aq", "matrix"))

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        Aq: ArrayLike = 0,
    ) -> None:
        super().__init__(A, B, C, D)
        set_fields(self, Aq=as_matrix("Aq", Aq, len(self.A), len(self.A) ** 2))

    def discretise(self, dt: float, method: str = "foh") -> Filter | SampledFilter:  # type: ignore[override]
        """Return a filter that integrates this one from sample to sample.

        As for `Filter.discretise`, the design's bound does not carry over, nor does its region.

        Parameters
        ----------
        dt : float
            The sample time.
        method : {"foh", "zoh"}, optional
            Whether y is taken as linear or as constant between samples.

        Returns
        -------
        SampledFilter or Filter
            A plain `Filter`, from `Filter.discretise`, if `Aq` is zero.
        """
        if not self.Aq.any():
            return super().discretise(dt, method)
        return SampledFilter(self.A, self.B, self.C, self.D, Aq=self.Aq, dt=dt, method=method)

    def _flow(self, y: Array, times: Array, start: Array) -> Array:
        if not self.Aq.any():
            return super()._flow(y, times, start)
        drive = y @ self.B.T
        states = np.empty(drive.shape)
        for record in np.ndindex(y.shape[:-2]):
            x, u = states[record], drive[record]
            x[0] = start
            for k, step in enumerate(np.diff(times)):
                x[k + 1] = stepping.quadratic_step(self.A, self.Aq, x[k], u[k], u[k + 1], step)
        return states


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SampledFilter(Saveable):
    """A quadratic filter that reads y every `dt`, as `QuadraticFilter.discretise` returns it.

    No matrices describe its step, so it keeps the continuous filter's and integrates.

    Parameters
    ----------
    A, B, C, D, Aq : array_like
        Those of the continuous filter.
    dt : float
        The sample time.
    method : {"foh", "zoh"}, optional
        With "zoh" the state is ``xf``. With "foh" it is ``xf`` and then ``y``, both at the
        sample before.

    Examples
    --------
    >>> import robfilt as rf
    >>> sampled = rf.QuadraticFilter(A=0, B=1, C=1, Aq=-1).discretise(1.0, "zoh")
    >>> sampled.run([1, 1, 1]).ravel().round(4)  # tanh(t)
    array([0.    , 0.7616, 0.964 ])
    """

    A: Array
    B: Array
    C: Array
    D: Array
    Aq: Array
    dt: float
    method: str

    _KIND = "sampled quadratic"
    _FIELDS = (*QuadraticFilter._FIELDS, ("dt", "timebase"), ("method", "word"))

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        Aq: ArrayLike,
        dt: float,
        method: str = "foh",
    ) -> None:
        checked = QuadraticFilter(A, B, C, D, Aq=Aq)
        set_fields(self, **{name: getattr(checked, name) for name, _ in checked._FIELDS})
        set_fields(self, dt=as_period(dt), method=as_option("method", method, ("foh", "zoh")))

    def run(self, y: ArrayLike, t: ArrayLike | None = None, *, x0: ArrayLike = 0) -> Array:
        """Return the estimates for a record of measurements, as `Filter.run` does."""
        y = as_signal("y", y, self.B.shape[1])
        as_record_times(t, y.shape[-2], self.dt)
        estimates = np.empty((*y.shape[:-1], len(self.C)))
        for record in np.ndindex(y.shape[:-2]):
            runner = self.start(x0=x0)
            for k, sample in enumerate(y[record]):
                estimates[record][k] = runner.step(sample)
        return estimates

    def start(self, *, x0: ArrayLike = 0) -> Runner:
        """Return a `Runner`, as `Filter.start` does."""
        n, m = self.B.shape
        return Runner(self._advance, x0, states=n + m * (self.method == "foh"), measurements=m)

    def _advance(self, state: Array, y: Array) -> tuple[Array, Array]:
        x, before = np.split(state, [len(self.A)])
        first = before if self.method == "foh" else y
        moved = stepping.quadratic_step(self.A, self.Aq, x, self.B @ first, self.B @ y, self.dt)
        if self.method == "foh":
            return self.C @ moved + self.D @ y, np.r_[moved, y]
        return self.C @ x + self.D @ y, moved

    __repr__ = Filter.__repr__
