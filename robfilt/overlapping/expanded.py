"""Proposition 2: expand the plant, design one filter for each subsystem, and contract."""

from __future__ import annotations

import numpy as np

from robfilt.core.errors import ModelError
from robfilt.core.filters import Filter
from robfilt.core.running import Deadline
from robfilt.core.validation import Array
from robfilt.overlapping.conditions import algebraic_conditions
from robfilt.overlapping.inclusion import (
    Complement,
    contract,
    estimate_mask,
    expand_model,
    local_gain,
    require_stable_expansion,
)
from robfilt.overlapping.model import Model
from robfilt.overlapping.refinement import kalman_gain
from robfilt.overlapping.structure import Overlap, Pattern, output_copies, state_copies
from robfilt.overlapping.synthesis import Proposal, Structure, require_memory, synthesise


def design_expanded(
    model: Model,
    overlap: Overlap,
    Bf: Array | None,
    complement: Complement | None,
    solver: str,
    deadline: Deadline,
) -> list[tuple[Proposal, Filter]]:
    """Return each contracted filter with its expanded optimum, and the block-diagonal filter."""
    states = state_copies(overlap)
    blocks = states.local(states)
    pattern = Pattern(blocks, states.local(output_copies(overlap)), estimate_mask(overlap))
    structure = Structure(pattern, X=blocks, Z=blocks)
    expanded = expand_model(model, overlap, complement)
    require_memory(expanded, structure, None)
    model.require_robust_plant()
    require_stable_expansion(expanded.plant)
    if complement is not None and (failed := algebraic_conditions(overlap, complement).failed):
        raise ModelError(
            f"complement breaks the inclusion: it fails {'), '.join(failed)}) of Theorem 3"
        )
    if Bf is None:
        Bf = _first_gain(overlap)
    found = []
    for local, optimum in synthesise(
        expanded, local_gain(overlap, Bf), structure, solver, deadline
    ):
        contracted = contract(overlap, local)
        # Contraction gives Bf back, but only to rounding.
        found.append((Proposal(Filter(contracted.A, Bf, contracted.C), optimum), local))
    return found


def _first_gain(overlap: Overlap) -> Array:
    """Keep the diagonal blocks of the Kalman gain, since the paper needs a Bf of the form (32)."""
    diagonal = state_copies(overlap).alike(output_copies(overlap))
    # A measurement that no diagonal block reads goes to the states of its subsystems.
    mask = np.where(diagonal.any(axis=0), diagonal, overlap.pattern.B)
    return np.where(mask, kalman_gain(overlap.plant), 0.0)
