"""Thresholds for a detector, and the false alarms that they give."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robfilt import lmi
from robfilt.core.balance import balanced, lyapunov
from robfilt.core.design import Design, Summary
from robfilt.core.errors import ModelError
from robfilt.core.filters import Filter
from robfilt.core.plant import Plant
from robfilt.core.running import Deadline
from robfilt.core.simulation import error_system
from robfilt.core.stability import require_stable
from robfilt.core.uncertainty import Intervals
from robfilt.core.validation import Array, as_instance, as_integer, as_positive
from robfilt.popov import chi_square, lifted
from robfilt.popov.analysis import analyse
from robfilt.popov.box import require_discrete, require_stable_box, search, show
from robfilt.popov.detection import Detector, require_predictor
from robfilt.popov.model import Model

MOST_ENTRIES = 5000


@dataclass(frozen=True, eq=False, repr=False)
class Threshold(Summary):
    """A threshold for a chosen false-alarm rate.

    The rate is the probability that a healthy plant, in steady state under unit Gaussian white
    noise, is in alarm at a given sample. A long run holds many such chances.

    Attributes
    ----------
    level : float
        The threshold, for a `Detector`.
    rate : float
    window : int
    proved : bool
        True if no plant in the box exceeds the rate. False if none that a search tried does.
    delta : ndarray or None
        If not proved, the worst plant found. Its rate is exactly `rate`.
    variance, gain : Design or None
        If proved, the certified bounds on the residual that the proof rests on.
    """

    level: float
    rate: float
    window: int
    proved: bool
    delta: Array | None = None
    variance: Design[Filter] | None = None
    gain: Design[Filter] | None = None

    def _rows(self) -> dict[str, str]:
        status = "proved for every plant in the box"
        if self.delta is not None:
            status = f"checked, not proved; the worst plant found has delta = {show(self.delta)}"
        return {
            "level": f"{self.level:.4g}",
            "window": str(self.window),
            "false-alarm rate": f"at most {self.rate:g} a sample, for Gaussian noise",
            "status": status,
        }


def residual_bound(
    plant: Plant,
    intervals: Intervals,
    filter: Filter,
    method: str = "auto",
    *,
    solver: str = "auto",
    time_limit: float | None = None,
) -> Design[Filter]:
    """Certify the variance of a healthy plant's residual. This is the paper's threshold (62).

    It bounds the *mean* of the statistic. If it is tight, a healthy plant crosses it about half
    of the time, so use `threshold` to set a rate. Unlike (62), it also covers an uncertain Cy.

    Parameters
    ----------
    plant, intervals, method, solver, time_limit
        As for `analyse`. The plant's z is not used.
    filter : Filter
        A one-step predictor of y.

    Returns
    -------
    Design

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.popov import flight
    >>> plant, box = flight()
    >>> robust = rf.popov.design(plant, box, "paper").filter
    >>> round(rf.popov.residual_bound(plant, box, robust, "paper").bound, 2)
    0.13
    """
    problem = _residual_problem(plant, intervals, filter)
    return replace(analyse(*problem, method, solver=solver, time_limit=time_limit), filter=filter)


def false_alarm_rate(plant: Plant, detector: Detector) -> float:
    """Compute the probability that one healthy plant is in alarm at a given sample.

    The plant is in steady state under unit Gaussian white noise. The statistic is then a weighted
    sum of squared normal variables, whose tail is integrated to about ten digits.

    Parameters
    ----------
    plant : Plant
        The true plant. For one in a box, use ``intervals.apply(plant, delta)``.
    detector : Detector

    Returns
    -------
    float

    Examples
    --------
    >>> import robfilt as rf
    >>> white = rf.Plant(A=0, Bw=0, Cy=1, Dyw=1, Cz=1, dt=True)
    >>> detector = rf.popov.Detector(rf.Filter(0, 0, 0, dt=True), window=1, threshold=1.96**2)
    >>> round(rf.popov.false_alarm_rate(white, detector), 4)
    0.05
    """
    as_instance("detector", detector, Detector)
    return chi_square.tail(_weights(plant, detector.filter, detector.window), detector.threshold)


def threshold(
    plant: Plant,
    intervals: Intervals,
    filter: Filter,
    *,
    window: int,
    rate: float,
    proved: bool = False,
    samples: int = 32,
    seed: int = 0,
    solver: str = "auto",
    time_limit: float | None = None,
) -> Threshold:
    """Set a threshold for a false-alarm rate over a box of plants.

    Parameters
    ----------
    plant, intervals, filter, solver, time_limit
        As for `residual_bound`.
    window : int
        How many samples the detector averages.
    rate : float
        The largest probability of a false alarm at a given sample.
    proved : bool, optional
        By default the rate is exact for each plant that the search of `worst_case` tries, and
        nothing is proved between them. With True, Chernoff's inequality and certified bounds on
        the residual's variance and gain prove it for the whole box, at a higher threshold.
    samples, seed : int, optional
        For the search.

    Returns
    -------
    Threshold

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.popov import flight
    >>> plant, box = flight()
    >>> predictor = rf.kalman(plant).filter
    >>> round(rf.popov.threshold(plant, box, predictor, window=20, rate=0.01).level, 2)
    0.14
    """
    require_predictor(filter)
    window, rate = as_integer("window", window, least=1), as_positive("rate", rate)
    if not 1e-100 <= rate <= 0.999:
        raise ModelError(f"rate is a probability, and must lie in [1e-100, 0.999], not {rate:g}")
    deadline, highest = Deadline(time_limit), 0.0
    if proved:
        return _proved(plant, intervals, filter, window, rate, solver, deadline)
    require_stable_box(plant, intervals, deadline)

    def level_for(delta: Array) -> float:
        # One integral shows that most plants need no more than the highest level so far.
        nonlocal highest
        deadline.remaining()
        weights = _weights(intervals.apply(plant, delta), filter, window)
        if chi_square.tail(weights, highest) <= rate:
            return 0.0
        highest = chi_square.quantile(weights, rate)
        return highest

    level, delta = search(level_for, intervals, samples, seed)
    return Threshold(level, rate, window, False, delta=delta)


def _proved(
    plant: Plant,
    intervals: Intervals,
    filter: Filter,
    window: int,
    rate: float,
    solver: str,
    deadline: Deadline,
) -> Threshold:
    """Apply Chernoff's inequality. The variance bounds the weights' sum, and the gain each one."""
    variance = residual_bound(
        plant, intervals, filter, solver=solver, time_limit=deadline.remaining()
    )
    watched, intervals, compared = _residual_problem(plant, intervals, filter)
    model = Model.of(watched, intervals)
    gain = lifted.analyse(model, compared, lifted.default(model), solver, deadline, "gain")
    freedom = max(1.0, window * variance.bound / gain.bound**2)
    level = chi_square.chernoff_factor(rate, freedom) * (1 + 1e-9) * variance.bound
    return Threshold(level, rate, window, True, None, variance, replace(gain, filter=filter))


def _residual_problem(
    plant: Plant, intervals: Intervals, filter: Filter
) -> tuple[Plant, Intervals, Filter]:
    """Return a plant, a box and a filter whose error has the spectrum of the residual."""
    require_predictor(filter)
    watched, compared = _watch(plant), filter
    M, N, H = as_instance("intervals", intervals, Intervals).matrices(plant.nx, plant.ny)
    error_system(watched, filter)  # a mismatch is named before the sizes change
    if N.any():
        # The bounds need a certain output matrix. One step of delay moves dC into the dynamics.
        none, last = np.zeros((plant.ny, plant.ny)), np.eye(plant.ny)
        watched = Plant(
            A=lmi.stack([[plant.A, 0], [plant.Cy, none]]),
            Bw=np.vstack([plant.Bw, plant.Dyw]),
            Cy=np.hstack([plant.Cy, none]),
            Dyw=plant.Dyw,
            Cz=np.hstack([0 * plant.Cy, last]),
            dt=plant.dt,
        )
        intervals = replace(intervals, M=np.vstack([M, N]), H=np.hstack([H, 0 * N.T]))
        A, B = lmi.stack([[filter.A, 0], [filter.C, none]]), np.vstack([filter.B, none])
        compared = Filter(A, B, np.hstack([0 * filter.C, last]), dt=filter.dt)
    return watched, intervals, compared


def _watch(plant: Plant) -> Plant:
    """Return the plant with z = y, whose estimation error is the residual."""
    require_discrete(plant)
    return replace(plant, Cz=plant.Cy, Dzw=plant.Dyw)


def _weights(plant: Plant, filter: Filter, window: int) -> Array:
    """Return the eigenvalues of the covariance of a window of residuals, over its length."""
    A, B, C, D = error_system(_watch(plant), filter)
    require_stable("plant", plant.A, plant.dt, "Its residual has no steady state")
    size = window * plant.ny
    if size > MOST_ENTRIES:
        raise ModelError(
            f"window is too long: the covariance of its {size:,} residuals needs about "
            f"{32 * size**2 / 1e9:.1f} GB, and the limit is {MOST_ENTRIES:,} residuals. "
            "Use rf.popov.monte_carlo, or a threshold with proved=True"
        )
    A, B, C = balanced(A, B, C)
    X = lyapunov(A, B @ B.T, plant.dt)
    lags, carried = [C @ X @ C.T + D @ D.T], A @ X @ C.T + B @ D.T
    for _ in range(window - 1):
        lags.append(C @ carried)
        carried = A @ carried
    # Block (i, j) is the covariance at lag i - j. Only the lower triangle is read.
    distance = np.abs(np.subtract.outer(np.arange(window), np.arange(window)))
    covariance = np.array(lags)[distance].transpose(0, 2, 1, 3).reshape(size, size)
    return np.linalg.eigvalsh(covariance, UPLO="L").clip(min=0) / window
