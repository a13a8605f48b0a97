"""The steady-state Kalman filter, with its variance certified."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import linalg

from robfilt import lmi
from robfilt.baselines.observer import observer, observer_error
from robfilt.core.balance import lyapunov
from robfilt.core.design import Design
from robfilt.core.errors import ModelError, SolverError
from robfilt.core.filters import Filter
from robfilt.core.plant import Plant
from robfilt.core.running import Deadline
from robfilt.core.stability import is_stable, require_detectable
from robfilt.core.validation import Array, as_instance, as_option


def kalman(
    plant: Plant, form: str = "predictor", *, time_limit: float | None = None
) -> Design[Filter]:
    """Design the filter of least error variance for a plant that is known exactly.

    The disturbance is unit white noise. It may enter both the state and the measurement, so the
    two noises may be correlated. A Riccati equation gives the gain, and a Lyapunov inequality
    then certifies the variance.

    Parameters
    ----------
    plant : Plant
        Detectable, but not necessarily stable. In continuous time `Dyw` needs full row rank.
    form : {"predictor", "current"}, optional
        In discrete time, whether the estimate of z(k) uses y up to k - 1 or up to k. The two are
        the same in continuous time.
    time_limit : float, optional
        In seconds.

    Returns
    -------
    Design
        With ``measure="variance"``. The filter's state estimates the plant's, and its `B` is
        the Kalman gain.

    Raises
    ------
    ModelError
        If an assumption on the plant fails.
    SolverError
        If the Riccati equation has no stabilising solution that passes the check.

    Examples
    --------
    >>> import robfilt as rf
    >>> plant = rf.Plant(A=-1, Bw=[1, 0], Cy=1, Dyw=[0, 1], Cz=1)
    >>> round(rf.kalman(plant).bound, 4)
    0.4142
    """
    as_instance("plant", plant, Plant)
    as_option("form", form, ("predictor", "current"))
    deadline = Deadline(time_limit)
    scaling = lmi.Scaling.of(plant)
    scaled = scaling.plant(plant)
    require_detectable(scaled.A, scaled.Cy, scaled.dt)
    L, Df = _gains(scaled, form)
    unit_filter = observer(scaled, L, Df)
    filter = scaling.filter(unit_filter)
    A, B, C, D = (part.value for part in observer_error(scaled, unit_filter))

    def variance(X: Array) -> float:
        return scaling.variance_unit * float(np.trace(C @ X @ C.T + bool(plant.dt) * D @ D.T))

    # The true covariance makes the inequality an equality. A little more noise makes it strict.
    exact = lyapunov(A, B @ B.T, plant.dt)
    sizes = np.abs(np.diag(exact))
    # In innovations form y reveals all of w, and the covariance is 0 but for rounding.
    largest = sizes.max() if sizes.max() > 1e-20 else 1.0
    spare = lyapunov(A, np.diag(sizes + 1e-4 * largest), plant.dt)
    for share in np.logspace(-9, -2, 8):
        deadline.remaining()
        X = exact + share * spare
        bound = variance(X) * (1 + share) + share**2 * scaling.variance_unit
        X = scaling.covariance(X)
        inequalities = lmi.variance_inequalities(observer_error(plant, filter), X, bound, plant.dt)
        design = lmi.Candidate(filter, bound, inequalities, {"X": X}).design(
            "variance",
            "riccati",
            "scipy",
            optimum=max(variance(exact), 0),
            scope="this plant alone",
        )
        if design is not None:
            return design
    raise SolverError("the Kalman filter's variance could not be certified: it is barely stable")


def _gains(plant: Plant, form: str) -> tuple[Array, Array]:
    """Return the gains from the innovation to the state and to the estimate."""
    A, Bw, Cy, Dyw = plant.A, plant.Bw, plant.Cy, plant.Dyw
    Df = np.zeros((plant.nz, plant.ny)) if plant.dt else _continuous_feedthrough(plant)
    riccati = linalg.solve_discrete_are if plant.dt else linalg.solve_continuous_are
    for balanced in (True, False):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                X = riccati(A.T, Cy.T, Bw @ Bw.T, Dyw @ Dyw.T, s=Bw @ Dyw.T, balanced=balanced)
            innovation = Dyw @ Dyw.T + bool(plant.dt) * Cy @ X @ Cy.T
            cross = (A @ X if plant.dt else X) @ Cy.T + Bw @ Dyw.T
            L = np.linalg.solve(innovation, cross.T).T
            if plant.dt and form == "current":
                Df = np.linalg.solve(innovation, Cy @ X @ plant.Cz.T + Dyw @ plant.Dzw.T).T
            if is_stable(A - L @ Cy, plant.dt):
                return L, Df
        except (np.linalg.LinAlgError, ValueError):
            continue
    raise SolverError(
        "no stabilising solution of the Riccati equation was found. There is none if the plant "
        "from w to y has a zero on the stability boundary, as when no noise drives an integrator, "
        "or if two measurements are the same. A little more noise in Bw or Dyw mends both"
    )


def _continuous_feedthrough(plant: Plant) -> Array:
    """Return the only Df that keeps white noise out of the error."""
    if np.linalg.matrix_rank(plant.Dyw) < plant.ny:
        raise ModelError(
            "Dyw must have full row rank in continuous time: each measurement needs its own noise"
        )
    Df = plant.Dzw @ np.linalg.pinv(plant.Dyw)
    if np.abs(plant.Dzw - Df @ plant.Dyw).max() > 1e-14 * np.abs(plant.Dzw).max():
        raise ModelError("Dzw puts white noise into z, so the error variance is infinite")
    return Df
