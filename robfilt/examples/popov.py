"""Plants for the chapter on the Popov-Tsypkin multiplier.

The flight model and the printed values are from Section 6 of T. Song and E. G. Collins, Jr.,
"Robust H2 estimation with application to robust fault detection" (2000). The others are ours.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robfilt.core.plant import Plant
from robfilt.core.uncertainty import Intervals

__all__ = [
    "PRINTED_FAULT_TIME",
    "PRINTED_POPOV",
    "PRINTED_SECTOR",
    "PRINTED_WINDOW",
    "counterexample",
    "flight",
    "flight_in_figure_1",
    "spring",
]

PRINTED_SECTOR = 0.3946
PRINTED_POPOV = 2.0895
PRINTED_WINDOW = 20
PRINTED_FAULT_TIME = 3.0


def flight(size: float = 1.0) -> tuple[Plant, Intervals]:
    """Return the paper's longitudinal flight model, with its six uncertain entries.

    The paper takes process and sensor noise as uncorrelated, so w stacks three of each.

    Parameters
    ----------
    size : float, optional
        A factor on the printed intervals, which are about 6% of the first two rows of A.

    Examples
    --------
    >>> plant, box = flight()
    >>> len(box.vertices())
    64
    """
    A = [[0.8950, -0.1083, -0.3872], [0.0015, 0.8912, -0.0672], [0, 0.7368, 0]]
    I, none = np.eye(3), np.zeros((3, 3))
    Bw, Dyw = np.hstack([np.diag([0.1, 0.1, 0.01]), none]), np.hstack([none, 0.1 * I])
    radius = size * np.array([0.0537, 0.0065, 0.0232, 0.00009, 0.0535, 0.0041])
    M = [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1], [0, 0, 0, 0, 0, 0]]
    return Plant(A, Bw, I, Dyw, I, dt=0.01), Intervals(M, None, np.vstack([I, I]), -radius, radius)


def flight_in_figure_1() -> Plant:
    """Return the plant that the paper simulates: each parameter at its upper end, and more noise.

    The paper gives three noise variances, (2, 1, 1). We apply them to the process noises and to
    the sensor noises alike.

    Examples
    --------
    >>> round(float(flight_in_figure_1().A[0, 0]), 4)
    0.9487
    """
    plant, box = flight()
    deviations = np.sqrt([2, 1, 1, 2, 1, 1])
    noisy = replace(plant, Bw=plant.Bw * deviations, Dyw=plant.Dyw * deviations)
    return box.apply(noisy, box.upper)


def counterexample() -> tuple[Plant, Intervals]:
    """Return ``x' = (-0.5 - delta) x + w`` with ``|delta| <= 0.3``, which refutes a negative N.

    Examples
    --------
    >>> plant, box = counterexample()
    >>> box.apply(plant, 0.3).A
    array([[-0.8]])
    """
    return Plant(-0.5, 1, 1, 0, 1, dt=True), Intervals(-1, None, 1, -0.3, 0.3)


def spring(spread: float = 0.19) -> tuple[Plant, Intervals]:
    """Return a lightly damped unit mass on a spring of uncertain stiffness.

    A random force drives it, its position is measured, and its velocity is to be estimated. The
    model is the semi-implicit Euler step, which keeps the stiffness in one channel.

    Parameters
    ----------
    spread : float, optional
        The stiffness lies within this much of 1.

    Examples
    --------
    >>> spring()[0]
    Plant(states=2, disturbances=2, measurements=1, estimates=1, dt=0.1)
    """
    step, damping = 0.1, 0.2
    force = np.array([[step**2], [step]])
    A = np.array([[1, step], [0, 1]]) - force @ [[1, damping]]
    plant = Plant(A, force * [1, 0], [1, 0], [0, 0.5], [0, 1], dt=step)
    return plant, Intervals(-force, None, [1, 0], -spread, spread)
