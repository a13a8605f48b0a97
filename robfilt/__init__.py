"""Robust filter design, with every bound checked apart from the solver."""

from importlib import metadata as _metadata

from robfilt import lmi, lpv, overlapping, popov, quadratic, spatial
from robfilt.baselines import polytopic
from robfilt.baselines.hinf import hinf_filter
from robfilt.baselines.kalman import kalman
from robfilt.core.design import Certificate, Claim, Design
from robfilt.core.errors import InfeasibleError, ModelError, SolverError
from robfilt.core.filter_files import load_filter
from robfilt.core.filters import Filter, QuadraticFilter, SampledFilter
from robfilt.core.norms import h2_norm, hinf_norm
from robfilt.core.plant import Plant
from robfilt.core.plant_files import load_plant
from robfilt.core.runner import Runner
from robfilt.core.simulation import Trajectory, error_system, simulate
from robfilt.core.uncertainty import Intervals, NormBounded

__version__ = _metadata.version("robfilt")

__all__ = [
    "Certificate",
    "Claim",
    "Design",
    "Filter",
    "InfeasibleError",
    "Intervals",
    "ModelError",
    "NormBounded",
    "Plant",
    "QuadraticFilter",
    "Runner",
    "SampledFilter",
    "SolverError",
    "Trajectory",
    "error_system",
    "h2_norm",
    "hinf_filter",
    "hinf_norm",
    "kalman",
    "lmi",
    "load_filter",
    "load_plant",
    "lpv",
    "overlapping",
    "polytopic",
    "popov",
    "quadratic",
    "simulate",
    "spatial",
]
