"""Inject faults, and measure by Monte Carlo how a detector responds."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from robfilt.core.design import Summary
from robfilt.core.errors import ModelError
from robfilt.core.plant import Plant
from robfilt.core.running import sweep
from robfilt.core.simulation import propagate
from robfilt.core.validation import (
    Array,
    as_array,
    as_instance,
    as_integer,
    as_matrix,
    as_positive,
    as_signal,
    set_fields,
)
from robfilt.lmi.solvers import MEMORY_LIMIT
from robfilt.popov.box import require_discrete
from robfilt.popov.detection import Detector

BATCH = 250  # paths to a seed, whatever the executor


@dataclass(frozen=True, eq=False)
class Fault:
    """A fault that sets in at one sample and stays, as in the paper's (52) and (53).

    ::

        x' = A x + Bw w + actuator f,    y = gain (Cy x + Dyw w) + sensor f

    Parameters
    ----------
    start : int
        The first sample that it affects.
    actuator, sensor : array_like, optional
        The paper's Rp1 and Rp2, with a column for each entry of f.
    size : array_like, optional
        The signal f: a number, one number for each entry, or a matrix with a row for each sample
        from `start` on, of which the last is held.
    gain : array_like, optional
        A factor on each sensor's reading, such as 0 for a dead one.

    Examples
    --------
    >>> import robfilt as rf
    >>> plant = rf.Plant(A=0.5, Bw=1, Cy=1, Dyw=0, Cz=1, dt=True)
    >>> rf.popov.measurements(plant, [0, 0, 0, 0], rf.popov.Fault(1, actuator=2)).ravel()
    array([0., 0., 2., 3.])
    """

    start: int
    _: KW_ONLY
    actuator: Any = None
    sensor: Any = None
    size: Any = 1.0
    gain: Any = 1.0

    def __post_init__(self) -> None:
        given = [n for n in ("actuator", "sensor") if getattr(self, n) is not None]
        arrays = {name: as_array(name, getattr(self, name)) for name in (*given, "size", "gain")}
        if arrays["size"].ndim > 2 or arrays["size"].size == 0:
            raise ModelError(f"size must be a number, vector or matrix, not {arrays['size'].shape}")
        set_fields(self, start=as_integer("start", self.start), **arrays)

    def _through(self, name: str, rows: int, steps: int) -> Array:
        """Return what f adds to the state or to the measurement, one row a sample."""
        added = np.zeros((steps, rows))
        if getattr(self, name) is not None:
            R, f = as_matrix(name, getattr(self, name), rows=rows), np.atleast_2d(self.size)
            if f.shape[1] not in (1, R.shape[1]):
                raise ModelError(
                    f"size has {f.shape[1]} entries a sample, but {name} has {R.shape[1]} columns"
                )
            held = np.minimum(np.arange(max(steps - self.start, 0)), len(f) - 1)
            added[self.start :] = (f * np.ones(R.shape[1]))[held] @ R.T
        return added


def measurements(plant: Plant, w: ArrayLike, fault: Fault | None = None) -> Array:
    """Return what the sensors read, from rest, under a disturbance and perhaps a fault.

    Parameters
    ----------
    plant : Plant
        The true plant, in discrete time.
    w : array_like
        One row a sample, after any axes that count paths.
    fault : Fault, optional

    Returns
    -------
    ndarray
        With the same leading axes as `w`.

    Examples
    --------
    >>> import robfilt as rf
    >>> plant = rf.Plant(A=0, Bw=0, Cy=1, Dyw=1, Cz=1, dt=True)
    >>> rf.popov.measurements(plant, [4, 4, 4], rf.popov.Fault(2, gain=0.5)).ravel()
    array([4., 4., 2.])
    """
    require_discrete(plant)
    w = as_signal("w", w, plant.nw)
    fault, steps = as_instance("fault", Fault(0) if fault is None else fault, Fault), w.shape[-2]
    if fault.gain.shape not in ((), (plant.ny,)):
        raise ModelError(f"gain must be a number or have {plant.ny} entries")
    x = propagate(plant.A, w @ plant.Bw.T + fault._through("actuator", plant.nx, steps))
    y = x @ plant.Cy.T + w @ plant.Dyw.T
    y[..., fault.start :, :] *= fault.gain
    return y + fault._through("sensor", plant.ny, steps)


class Estimate(NamedTuple):
    """A Monte Carlo estimate, with the ends of its confidence interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False)
class Trials(Summary):
    """A detector's statistic along independent paths.

    Attributes
    ----------
    statistic : ndarray
        One row a path, one column a sample.
    threshold : float
        The detector's. Each method takes another one too, as an ROC curve needs.
    """

    statistic: Array
    threshold: float

    def alarm_rate(
        self, sample: int, *, threshold: float | None = None, confidence: float = 0.95
    ) -> Estimate:
        """Estimate the probability of an alarm at one `sample`, with Clopper-Pearson limits.

        Neighbouring windows overlap, so only one sample of each path is counted.
        """
        alarms, miss = self._alarms(sample, threshold)[:, 0], _each_side(confidence)
        hits, rest = int(alarms.sum()), int((~alarms).sum())
        low = special.betaincinv(hits, rest + 1, miss) if hits else 0.0
        high = special.betaincinv(hits + 1, rest, 1 - miss) if rest else 1.0
        return Estimate(float(alarms.mean()), float(low), float(high))

    def delay(
        self, start: int, *, threshold: float | None = None, confidence: float = 0.95
    ) -> Estimate:
        """Estimate the mean number of samples from `start` to the next alarm.

        The limits are Student's. A path with no alarm counts as alarmed just after its end. The
        value is then too low, and the upper limit is infinite.
        """
        alarms, miss = self._alarms(start, threshold), _each_side(confidence)
        caught = alarms.any(axis=1)
        delays = np.where(caught, alarms.argmax(axis=1), alarms.shape[1])
        mean, count = float(delays.mean()), len(delays)
        half = float(special.stdtrit(count - 1, 1 - miss) * delays.std(ddof=1) / np.sqrt(count))
        return Estimate(mean, max(mean - half, 0.0), mean + half if caught.all() else np.inf)

    def _alarms(self, first: int, threshold: float | None) -> Any:
        steps = self.statistic.shape[1]
        if as_integer("the sample", first) >= steps:
            raise ModelError(f"sample {first} is past the end: the paths have {steps}")
        level = self.threshold if threshold is None else as_positive("threshold", threshold)
        return ~(self.statistic[:, int(first) :] <= level)

    def _rows(self) -> dict[str, str]:
        paths, steps = self.statistic.shape
        return {"paths": str(paths), "samples": str(steps), "threshold": f"{self.threshold:.4g}"}


def monte_carlo(
    plant: Plant,
    detector: Detector,
    fault: Fault | None = None,
    *,
    steps: int,
    paths: int = 1000,
    seed: int = 0,
    executor: Executor | None = None,
) -> Trials:
    """Run a detector on many paths of unit Gaussian white noise.

    Plant and filter start from rest, so let them settle before the fault or the sample of
    interest. The noise depends only on the seed and the sizes, so detectors can share it.

    Parameters
    ----------
    plant : Plant
        The true plant.
    detector : Detector
    fault : Fault, optional
    steps, paths, seed : int
    executor : concurrent.futures.Executor, optional
        Where to run. The results do not depend on it.

    Returns
    -------
    Trials

    Examples
    --------
    >>> import robfilt as rf
    >>> white = rf.Plant(A=0, Bw=0, Cy=1, Dyw=1, Cz=1, dt=True)
    >>> detector = rf.popov.Detector(rf.Filter(0, 0, 0, dt=True), window=1, threshold=1.96**2)
    >>> rate = rf.popov.monte_carlo(white, detector, steps=1, paths=5000).alarm_rate(0)
    >>> rate.low < 0.05 < rate.high
    True
    """
    require_discrete(plant)
    as_instance("detector", detector, Detector)
    steps, paths = as_integer("steps", steps, least=1), as_integer("paths", paths, least=2)
    signals = plant.nw + 2 * (plant.nx + 2 * plant.ny + len(detector.filter.A))
    memory = 8.0 * steps * (2 * paths + min(paths, BATCH) * signals)
    if memory > MEMORY_LIMIT:
        raise ModelError(
            f"{paths:,} paths of {steps:,} steps need about {memory / 1e9:,.0f} GB of memory, and "
            f"the limit is {MEMORY_LIMIT / 1e9:.0f} GB. Run fewer at a time, with different seeds"
        )
    counts = np.diff(np.r_[0:paths:BATCH, paths]).tolist()
    seeds = np.random.SeedSequence(as_integer("seed", seed)).spawn(len(counts))
    job = partial(_batch, plant, detector, fault, steps)
    parts = sweep(job, zip(seeds, counts, strict=True), executor=executor, label="Monte Carlo")
    return Trials(np.vstack(parts), detector.threshold)


def _batch(plant: Plant, detector: Detector, fault: Fault | None, steps: int, item: Any) -> Array:
    seed, count = item
    w = np.random.default_rng(seed).standard_normal((count, steps, plant.nw))
    return detector.run(measurements(plant, w, fault)).statistic


def _each_side(confidence: float) -> float:
    if as_positive("confidence", confidence) >= 1:
        raise ModelError(f"confidence must lie between 0 and 1, not {confidence!r}")
    return (1 - confidence) / 2
