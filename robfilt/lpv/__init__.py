"""H-infinity filters for discrete-time LPV plants with a time-varying state delay."""

from robfilt.lpv.analysis import analyse
from robfilt.lpv.filter import ScheduledFilter
from robfilt.lpv.plant import Plant
from robfilt.lpv.simulation import frozen_error, simulate
from robfilt.lpv.synthesis import as_printed, design
from robfilt.lpv.task import Certificate
from robfilt.lpv.worst import WorstCase, worst_case

__all__ = [
    "Certificate",
    "Plant",
    "ScheduledFilter",
    "WorstCase",
    "analyse",
    "as_printed",
    "design",
    "frozen_error",
    "simulate",
    "worst_case",
]
