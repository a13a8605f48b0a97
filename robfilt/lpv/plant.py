"""A discrete-time plant whose matrices depend on measured parameters, with a delayed state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robfilt.core.errors import ModelError
from robfilt.core.running import Deadline
from robfilt.core.validation import Array, as_matrix, as_square, as_timebase, set_fields
from robfilt.lpv.box import as_box, as_point, spread
from robfilt.lpv.degree import trace

_ROWS = (("A", "Ad", "Bw"), ("Cy", "Cyd", "Dyw"), ("Cz", "Czd", "Dzw"))
_NAMES = tuple(name for row in _ROWS for name in row)
_REQUIRED = ("A", "Bw", "Cy", "Cz")


class Samples(NamedTuple):
    """The plant at several values of rho. Each matrix acts on ``[x(k); x(k - d); w(k)]``."""

    step: Array
    measured: Array
    target: Array


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """A linear parameter-varying plant with a state delay ``d(k)``.

    ::

        x(k+1) = A  x(k) + Ad  x(k - d(k)) + Bw  w(k)
        y(k)   = Cy x(k) + Cyd x(k - d(k)) + Dyw w(k)
        z(k)   = Cz x(k) + Czd x(k - d(k)) + Dzw w(k)

    Parameters
    ----------
    matrices : callable
        From a vector rho to a dict of the nine matrices. Ad, Cyd, Dyw, Czd and Dzw are zero if
        left out. It must depend on rho alone.
    box : sequence of (low, high)
        The range of each parameter.
    dt : float or True, optional
        The sample time, which only labels the results.

    Raises
    ------
    ModelError
        If the box is empty, or a matrix is malformed or changes its shape with rho.

    Notes
    -----
    A design holds on the whole box only if the matrices are shown to be polynomials in rho.
    To show it, `matrices` is called once with symbols in place of numbers. That works for code
    that only adds, multiplies and takes whole powers, such as ``A0 + rho[0] * A1`` or nested
    lists. A sine, a branch on rho or ``dtype=float`` stops it, and the design is then certified
    on a grid only, and says so.

    Examples
    --------
    >>> import robfilt as rf
    >>> def matrices(rho):
    ...     return {"A": 0.5 * rho[0], "Ad": 0.1, "Bw": 1, "Cy": 1, "Dyw": 0.5, "Cz": 1}
    >>> plant = rf.lpv.Plant(matrices, box=[(-1, 1)])
    >>> plant.at([0.5])["A"]
    array([[0.25]])
    """

    matrices: Callable[[Array], Mapping[str, Any]]
    box: Array
    dt: float
    nx: int
    nw: int
    ny: int
    nz: int

    def __init__(
        self, matrices: Callable[[Array], Mapping[str, Any]], box: ArrayLike, *, dt: float = True
    ) -> None:
        if not callable(matrices):
            raise ModelError(f"matrices must be a function of rho, not a {type(matrices).__name__}")
        if not as_timebase(dt):
            raise ModelError("dt must be a sample time or True: this plant is in discrete time")
        set_fields(self, matrices=matrices, box=as_box(box), dt=as_timebase(dt))
        given = self._call(self.box.mean(axis=1))
        nx = len(as_square("A", given["A"]))
        nw = as_matrix("Bw", given["Bw"], rows=nx).shape[1]
        ny, nz = (len(as_matrix(name, given[name], columns=nx)) for name in ("Cy", "Cz"))
        for name, size in zip(_REQUIRED, (nx, nw, ny, nz), strict=True):
            if size == 0:
                raise ModelError(f"{name} is empty")
        set_fields(self, nx=nx, nw=nw, ny=ny, nz=nz)
        self._sample(np.vstack([self.box.mean(axis=1), spread(self.box, 16)]))

    def at(self, rho: ArrayLike) -> dict[str, Array]:
        """Return the nine matrices at one value of the parameters, which must lie in the box."""
        return self._at(as_point(rho, self.box))

    def __repr__(self) -> str:
        return (
            f"Plant(states={self.nx}, disturbances={self.nw}, measurements={self.ny}, "
            f"estimates={self.nz}, parameters={len(self.box)}, dt={self.dt})"
        )

    def _call(self, rho: Array) -> Mapping[str, Any]:
        try:
            given = self.matrices(np.array(rho))
        except Exception as error:
            raise ModelError(f"matrices failed at rho = {rho.tolist()}: {error!r}") from error
        if not isinstance(given, Mapping):
            raise ModelError(f"matrices must return a dict, not a {type(given).__name__}")
        if unknown := [name for name in given if name not in _NAMES]:
            raise ModelError(f"matrices returned {unknown}, but the names are {', '.join(_NAMES)}")
        if missing := [name for name in _REQUIRED if name not in given]:
            raise ModelError(f"matrices returned no {', '.join(missing)}")
        return given

    def _at(self, rho: Array) -> dict[str, Array]:
        given = self._call(rho)
        try:
            return {
                name: as_matrix(name, _entry(given, name), rows, columns)
                for names, rows in zip(_ROWS, (self.nx, self.ny, self.nz), strict=True)
                for name, columns in zip(names, (self.nx, self.nx, self.nw), strict=True)
            }
        except ModelError as error:
            raise ModelError(f"matrices at rho = {rho.tolist()}: {error}") from None

    def _sample(self, points: Array, deadline: Deadline | None = None) -> Samples:
        distinct, back = np.unique(points, axis=0, return_inverse=True)
        whole = np.empty((len(distinct), self.nx + self.ny + self.nz, 2 * self.nx + self.nw))
        for index, rho in enumerate(distinct):
            if deadline:
                deadline.remaining()
            at = self._at(rho)
            whole[index] = np.vstack([np.hstack([at[name] for name in row]) for row in _ROWS])
        return Samples(*np.split(whole[back.ravel()], [self.nx, self.nx + self.ny], axis=1))

    def _degrees(self) -> Any:
        """Return the degrees of the three rows of `Samples` in each parameter, or None."""

        def entries(rho: Array) -> list[Any]:
            given = self.matrices(rho)
            return [_entry(given, name) for name in _NAMES]

        degrees = trace(entries, lambda points: np.hstack(self._sample(points)), self.box)
        return None if degrees is None else degrees.reshape(3, 3, -1).max(axis=1)


def as_plant(plant: Any) -> Plant:
    """Return `plant`, which must be an LPV one. The fixed kind has the same class name."""
    if not isinstance(plant, Plant):
        raise ModelError(f"plant must be an rf.lpv.Plant(matrices, box), not {plant!r:.80}")
    return plant


def _entry(given: Mapping[str, Any], name: str) -> Any:
    value = given.get(name)
    return 0 if value is None and name not in _REQUIRED else value
