"""Filters: systems from the measurement y to an estimate of z."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from robfilt.core.validation import Array, as_matrix, as_realisation, as_timebase, set_fields


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Filter:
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

    def __init__(
        self, A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None = None, dt: float = 0
    ) -> None:
        A, B, C, D = as_realisation(A, B, C, D)
        set_fields(self, A=A, B=B, C=C, D=D, dt=as_timebase(dt))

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
