"""Resilient H2 filters, central or with overlapping structure, and the Inclusion Principle.

After "Overlapping Resilient H2 Filtering for Uncertain Continuous-Time Systems". Theorem,
proposition and equation numbers are that paper's.
"""

from robfilt.overlapping.analysis import analyse
from robfilt.overlapping.conditions import Conditions, algebraic_conditions, transition_conditions
from robfilt.overlapping.designs import as_printed, design, design_resilient
from robfilt.overlapping.inclusion import (
    Complement,
    Expansion,
    complementary_matrices,
    contract,
    expand,
    expand_filter,
)
from robfilt.overlapping.sampling import sample_variances
from robfilt.overlapping.series import PeanoBakerSeries, peano_baker, transition_matrix
from robfilt.overlapping.structure import Overlap, Pattern

__all__ = [
    "Complement",
    "Conditions",
    "Expansion",
    "Overlap",
    "Pattern",
    "PeanoBakerSeries",
    "algebraic_conditions",
    "analyse",
    "as_printed",
    "complementary_matrices",
    "contract",
    "design",
    "design_resilient",
    "expand",
    "expand_filter",
    "peano_baker",
    "sample_variances",
    "transition_conditions",
    "transition_matrix",
]
