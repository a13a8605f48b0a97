"""Exact error variances under sampled perturbations, as a check on a bound from below."""

from __future__ import annotations

from concurrent.futures import Executor
from functools import partial

import numpy as np
from scipy.linalg import expm

from robfilt.core.balance import lyapunov, state_scales
from robfilt.core.filters import Filter
from robfilt.core.plant import Plant
from robfilt.core.running import sweep
from robfilt.core.stability import is_stable
from robfilt.core.uncertainty import NormBounded
from robfilt.core.validation import Array, as_instance, as_integer, as_positive
from robfilt.overlapping.model import Joint, Model


def sample_variances(
    plant: Plant,
    uncertainty: NormBounded | None,
    fragility: NormBounded | None,
    filter: Filter,
    *,
    samples: int = 200,
    dwell: float | None = None,
    switches: int = 40,
    seed: int = 0,
    executor: Executor | None = None,
) -> Array:
    """Compute the error variance under random perturbations of full size.

    Every singular value of a sampled Delta is 1. The covariance is propagated exactly, so only
    the perturbations are random. No sample can exceed a sound bound.

    Parameters
    ----------
    plant, uncertainty, fragility, filter
        As for `analyse`.
    samples : int, optional
        How many perturbations, or sequences of them, to draw.
    dwell : float, optional
        The time between switches. By default the perturbations are constant.
    switches : int, optional
        With a `dwell`, how often both perturbations are drawn afresh.
    seed : int, optional
    executor : concurrent.futures.Executor, optional
        Where to run. The results do not depend on it.

    Returns
    -------
    ndarray
        For each sample, the steady variance under its first perturbation or, if larger, the
        variance at a later switch. Infinite if a perturbation that was drawn is destabilising.

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.overlapping import three_states
    >>> problem = three_states()[:3]
    >>> design = rf.overlapping.design_resilient(*problem)
    >>> variances = rf.overlapping.sample_variances(*problem, design.filter, samples=20, dwell=0.5)
    >>> bool(variances.max() < design.bound)
    True
    """
    model = Model.of(plant, uncertainty, fragility, as_instance("filter", filter, Filter))
    seeds = np.random.SeedSequence(as_integer("seed", seed)).spawn(
        as_integer("samples", samples, 1)
    )
    switches = as_integer("switches", switches)
    dwells = [] if dwell is None else [as_positive("dwell", dwell)] * switches
    task = partial(_peak_variance, model.join(filter), dwells)
    return np.array(sweep(task, seeds, executor=executor, label="sampling"))


def _peak_variance(joint: Joint, dwells: list[float], seed: np.random.SeedSequence) -> float:
    random = np.random.default_rng(seed)
    d = state_scales(joint.A, joint.B, joint.C)
    B, peak = joint.B / d[:, None], 0.0
    covariance = np.zeros_like(joint.A)
    for dwell in [None, *dwells]:
        A, C = _perturbed(joint, random)
        A, C = A * d / d[:, None], C * d
        if not is_stable(A):
            return np.inf
        steady = lyapunov(A, B @ B.T)
        Phi = np.zeros_like(A) if dwell is None else expm(A * dwell)
        covariance = steady + Phi @ (covariance - steady) @ Phi.T
        peak = max(peak, float(np.vdot(C, C @ covariance)))
    return peak


def _perturbed(joint: Joint, random: np.random.Generator) -> tuple[Array, Array]:
    """Draw Delta_a and Delta_f. The same Delta_f acts on the filter's dynamics and output."""
    drawn: dict[str, Array] = {}

    def change(name: str, M: Array, H: Array) -> Array:
        if name not in drawn:
            gaussian = random.standard_normal((M.shape[1], len(H)))
            left, _, right = np.linalg.svd(gaussian, full_matrices=False)
            drawn[name] = left @ right
        return M @ drawn[name] @ H

    A = joint.A + sum(change(*channel) for channel in joint.channels)
    return A, joint.C if joint.output is None else joint.C + change(*joint.output)
