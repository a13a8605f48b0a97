"""Plants for the four chapters of foundations.

`benchmark` is a standard test of robust filters. It is commonly credited to Xie, Soh and de Souza
(1994), whose paper we have not seen. The others are ours.
"""

from __future__ import annotations

from robfilt.core.plant import Plant

__all__ = ["benchmark", "platform", "spring"]


def benchmark(delta: float = 0.0) -> Plant:
    """Return a discrete plant on which the Kalman filter collapses if one entry of A is wrong.

    Parameters
    ----------
    delta : float, optional
        The error in that entry. The usual range is from -0.3 to 0.3.

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.foundations import benchmark
    >>> round(rf.kalman(benchmark()).bound, 1)
    36.0
    """
    A = [[0, -0.5], [1, 1 + delta]]
    return Plant(A, Bw=[[-6, 0], [1, 0]], Cy=[-100, 10], Dyw=[0, 1], Cz=[1, 0], dt=True)


def spring(stiffness: float = 1.0) -> Plant:
    """Return a unit mass on a damped spring, in continuous time.

    A force drives it, its position is measured, and its velocity is to be estimated.

    Parameters
    ----------
    stiffness : float, optional

    Examples
    --------
    >>> from robfilt.examples.foundations import spring
    >>> spring(2).A
    array([[ 0. ,  1. ],
           [-2. , -0.4]])
    """
    A = [[0.0, 1.0], [-stiffness, -0.4]]
    return Plant(A, Bw=[[0, 0], [1, 0]], Cy=[1, 0], Dyw=[0, 0.5], Cz=[0, 1])


def platform(unit: float = 1.0) -> Plant:
    """Return a sprung platform of ten tonnes, whose small motions mislead a solver.

    A force in newtons drives it. Its position is measured with noise, and is to be estimated.

    Parameters
    ----------
    unit : float, optional
        The unit of length of x, y and z, in metres.

    Examples
    --------
    >>> from robfilt.examples.foundations import platform
    >>> platform(unit=1e-3).Bw
    array([[0. , 0. ],
           [0.1, 0. ]])
    """
    push, noise = 1e-4 / unit, 1e-4 / unit
    A = [[0.0, 1.0], [-1.0, -0.2]]
    return Plant(A, Bw=[[0.0, 0.0], [push, 0.0]], Cy=[1, 0], Dyw=[0, noise], Cz=[1, 0])
