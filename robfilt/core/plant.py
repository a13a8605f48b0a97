"""The linear plant that every design starts from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from robfilt.core.errors import ModelError
from robfilt.core.interop import Signals, plant_fields
from robfilt.core.validation import Array, as_matrix, as_square, as_timebase, set_fields


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """A linear plant with a disturbance `w`, a measurement `y` and a signal `z` to estimate.

    ::

        x' = A x + Bw w,    y = Cy x + Dyw w,    z = Cz x + Dzw w

    Parameters
    ----------
    A, Bw, Cy, Dyw, Cz : array_like
        Real matrices. A 1-D vector is read as the row or column that fits, and a scalar 0 as a
        zero `Dyw` or `Dzw`.
    Dzw : array_like, optional
        Zero by default.
    dt : float or True, optional
        0 for continuous time, where x' is the derivative. A sample time or True for discrete
        time, where x' is the next state.

    Raises
    ------
    ModelError
        If a matrix has the wrong shape, or entries that are not real and finite.

    Examples
    --------
    >>> import robfilt as rf
    >>> rf.Plant(A=-1, Bw=[1, 0], Cy=1, Dyw=[0, 0.1], Cz=1)
    Plant(states=1, disturbances=2, measurements=1, estimates=1, dt=0)
    """

    A: Array
    Bw: Array
    Cy: Array
    Dyw: Array
    Cz: Array
    Dzw: Array
    dt: float

    def __init__(
        self,
        A: ArrayLike,
        Bw: ArrayLike,
        Cy: ArrayLike,
        Dyw: ArrayLike,
        Cz: ArrayLike,
        Dzw: ArrayLike | None = None,
        dt: float = 0,
    ) -> None:
        A = as_square("A", A)
        Bw = as_matrix("Bw", Bw, rows=len(A))
        Cy = as_matrix("Cy", Cy, columns=len(A))
        Cz = as_matrix("Cz", Cz, columns=len(A))
        matrices: dict[str, Any] = {"A": A, "Bw": Bw, "Cy": Cy, "Cz": Cz}
        for name, matrix in matrices.items():
            if matrix.size == 0:
                raise ModelError(f"{name} is empty")
        set_fields(
            self,
            **matrices,
            Dyw=as_matrix("Dyw", Dyw, len(Cy), Bw.shape[1]),
            Dzw=as_matrix("Dzw", 0 if Dzw is None else Dzw, len(Cz), Bw.shape[1]),
            dt=as_timebase(dt),
        )

    @classmethod
    def from_control(cls, system: Any, *, w: Signals, y: Signals, z: Signals) -> Plant:
        """Make a plant from some inputs and outputs of a python-control ``StateSpace``.

        Parameters
        ----------
        system : control.StateSpace
            Its `dt` becomes the plant's.
        w : str, int, slice or list
            The inputs that are disturbances, by name or by index from 0. ``"d"`` stands for
            all of ``d[0]``, ``d[1]``, and so on. The other inputs are left out.
        y, z : str, int, slice or list
            The outputs that are measured, and those to estimate. A name may also be a state's.

        Examples
        --------
        >>> import control
        >>> import robfilt as rf
        >>> system = control.ss(-1, [[1, 0]], 1, [[0, 0.1]], inputs=["load", "noise"])
        >>> rf.Plant.from_control(system, w=["load", "noise"], y=0, z="x[0]")
        Plant(states=1, disturbances=2, measurements=1, estimates=1, dt=0)
        """
        return cls(**plant_fields(system, w, y, z))

    @property
    def nx(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def nw(self) -> int:
        """The number of disturbances."""
        return self.Bw.shape[1]

    @property
    def ny(self) -> int:
        """The number of measurements."""
        return len(self.Cy)

    @property
    def nz(self) -> int:
        """The number of signals to estimate."""
        return len(self.Cz)

    def __repr__(self) -> str:
        return (
            f"Plant(states={self.nx}, disturbances={self.nw}, measurements={self.ny}, "
            f"estimates={self.nz}, dt={self.dt})"
        )
