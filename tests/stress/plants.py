"""Seeded random plants of the kinds that trouble solvers, and changes of their units."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

import robfilt as rf

KINDS = ("lightly damped", "nearly unstable", "non-minimal", "non-square", "correlated", "stiff")


def random_plant(rng, kind, dt=0, states=None):
    """Return a stable plant with 2 to 4 states, each of whose measurements has noise of its own."""
    n = states or int(rng.integers(2, 5))
    ny, nz, process = (int(size) for size in rng.integers(1, 3, size=3))
    if kind == "non-square":
        ny, nz = ((1, 3), (3, 1))[rng.integers(2)]
    A = rng.normal(size=(n, n))
    Bw = np.hstack([rng.normal(size=(n, process)), np.zeros((n, ny))])
    Cy, Cz = rng.normal(size=(ny, n)), rng.normal(size=(nz, n))
    Dyw = np.hstack([np.zeros((ny, process)), np.diag(10 ** rng.uniform(-1.5, 0, ny))])
    decay = rng.uniform(0.2, 1)
    if kind == "lightly damped":
        A, decay = A - A.T, 10 ** rng.uniform(-2.5, -1.5)
    elif kind == "nearly unstable":
        decay = 10 ** rng.uniform(-3, -2)
    elif kind == "stiff":
        basis = linalg.qr(A)[0]
        A, decay = basis @ np.diag(-np.logspace(-2, 2, n)) @ basis.T, 0.01
    elif kind == "correlated":
        Bw, Dyw = rng.normal(size=Bw.shape), Dyw + 0.3 * rng.normal(size=Dyw.shape)
    elif kind == "non-minimal" and rng.integers(2):
        A[-1, :-1], Bw[-1] = 0, 0
    elif kind == "non-minimal":
        A[:-1, -1], Cy[:, -1] = 0, 0
    A = A - (np.linalg.eigvals(A).real.max() + decay) * np.eye(n)
    return rf.Plant(linalg.expm(0.3 * A) if dt else A, Bw, Cy, Dyw, Cz, dt=dt)


class Units(NamedTuple):
    """Factors on each state and measurement (as columns), on z, on Bw and Dyw, and on speed."""

    x: np.ndarray
    y: np.ndarray
    z: float
    w: float
    rate: float

    def plant(self, plant):
        x, y, z, w, rate = self
        return rf.Plant(
            rate * x * plant.A / x.T,
            rate * x * plant.Bw * w,
            y * plant.Cy / x.T,
            y * plant.Dyw * w,
            z * plant.Cz / x.T,
            z * plant.Dzw * w,
            plant.dt,
        )

    def undo(self, filter):
        """Return a full-order filter of the changed plant as one of the first."""
        x, y, z, _, rate = self
        A, B = filter.A * x.T / x / rate, filter.B * y.T / x / rate
        return rf.Filter(A, B, filter.C * x.T / z, filter.D * y.T / z, filter.dt)

    def factor(self, measure):
        gain = self.z * self.w
        return gain if measure == "gain" else gain**2 * self.rate


def random_units(plant, rng):
    """Return units up to 1e4 times larger or smaller, and up to 1e3 for time."""
    x, y = 10 ** rng.uniform(-4, 4, (plant.nx, 1)), 10 ** rng.uniform(-4, 4, (plant.ny, 1))
    z, w = 10 ** rng.uniform(-4, 4, 2)
    return Units(x, y, z, w, 1 if plant.dt else 10 ** rng.uniform(-3, 3))


def in_other_units(plant, rng):
    """Return the plant in random units, and the factors by which a gain and a variance change."""
    units = random_units(plant, rng)
    return units.plant(plant), {measure: units.factor(measure) for measure in ("gain", "variance")}
