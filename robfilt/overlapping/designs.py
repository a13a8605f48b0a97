"""The design calls: a central resilient filter, and one with overlapping structure."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from robfilt.core.design import Claim, Design
from robfilt.core.errors import InfeasibleError, ModelError, SolverError
from robfilt.core.filters import Filter
from robfilt.core.plant import Plant
from robfilt.core.running import Deadline
from robfilt.core.uncertainty import NormBounded
from robfilt.core.validation import Array, as_matrix, as_option
from robfilt.lmi.solvers import solver_name, solver_version
from robfilt.overlapping import refinement, riccati
from robfilt.overlapping.analysis import certify
from robfilt.overlapping.expanded import design_expanded
from robfilt.overlapping.inclusion import Complement
from robfilt.overlapping.model import Model
from robfilt.overlapping.structure import Groups, Overlap, state_copies
from robfilt.overlapping.synthesis import INSTEAD, Proposal, Structure, synthesise

METHODS = {"auto": "refined", "paper": "expansion"}
LARGEST_RIVAL = 12  # up to so many expanded states, the paper's design takes a moment


def design_resilient(
    plant: Plant,
    uncertainty: NormBounded | None,
    fragility: NormBounded | None,
    Bf: ArrayLike | None = None,
    *,
    solver: str = "auto",
    time_limit: float | None = None,
) -> Design[Filter]:
    """Design a central filter that tolerates errors in the plant and in its own coefficients.

    The filter solves the LMIs of Theorem 1. Its bound comes from `analyse`, so it may lie a
    little below their optimum, which is ``certificate.variables["lmi_optimum"]``. The fragility
    refers to the filter's own states, which have the units of the plant's.

    LMIs that need over 4 GB are refused, which happens from 21 dense states, or up to 48 with
    few signals. For a larger plant, call `design` with one subsystem that holds everything.

    Parameters
    ----------
    plant : Plant
        Stable, in continuous time, with ``Dzw = 0``.
    uncertainty : NormBounded or None
        Perturbs the plant: ``A + M Delta_a H`` and ``Cy + N Delta_a H``.
    fragility : NormBounded or None
        Perturbs the filter: ``Af + M Delta_f H`` and ``Cf + N Delta_f H``. Bf is taken as exact.
    Bf : array_like, optional
        The filter's input matrix, if it is not to be designed.
    solver : str, optional
        "auto", "SCS", "CLARABEL" or another solver that cvxpy knows.
    time_limit : float, optional
        In seconds.

    Returns
    -------
    Design
        A full-order filter, with a bound on the variance of its error.

    Raises
    ------
    ModelError
        If the sizes clash, an assumption is broken, or the LMIs would not fit in memory.
    InfeasibleError
        If the plant is not quadratically stable under its uncertainty.
    SolverError
        If the numerics give out, or time runs out.

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.overlapping import three_states
    >>> plant, uncertainty, fragility, _, _ = three_states()
    >>> round(rf.overlapping.design_resilient(plant, uncertainty, fragility).bound, 2)
    0.95
    """
    deadline, solver = Deadline(time_limit), solver_name(solver)
    model = Model.of(plant, uncertainty, fragility)
    gain = None if Bf is None else as_matrix("Bf", Bf, plant.nx, plant.ny)
    return _by_lmi(model, gain, Structure.full(model), "resilient", solver, deadline)


def design(
    plant: Plant,
    uncertainty: NormBounded | None,
    fragility: NormBounded | None,
    states: Groups,
    outputs: Groups,
    Bf: ArrayLike | None = None,
    method: str = "auto",
    *,
    complement: Complement | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
) -> Design[Filter]:
    """Design a resilient filter whose coefficients stay within overlapping subsystems.

    Every method keeps the same pattern, with exact zeros outside it:

    - ``Af[i, j]`` is zero unless some subsystem holds both the states i and j;
    - ``Bf[i, j]`` is zero unless some subsystem holds the state i and the measurement j;
    - ``Cf[i, j]`` (the paper's Lf) is zero unless the subsystem of row i of z holds the state j.
      That is the first subsystem with all the states that row i of Cz reads.

    For a chain, Af and Bf are block tridiagonal. The bound is certified on the original plant,
    for the very filter that is returned.

    Parameters
    ----------
    plant, uncertainty, fragility
        As for `design_resilient`.
    states, outputs : sequence of sequence of int
        For each subsystem, its indices into x and into y, such as ``[[0, 1], [1, 2]]``.
    Bf : array_like, optional
        The filter's input matrix, within the pattern. Without it "expansion" takes the diagonal
        blocks of the Kalman gain, and the other methods design Bf too.
    method : {"auto", "paper", "refined", "expansion", "direct"}
        "expansion", or "paper", is Proposition 2: expand, design block-diagonally, contract. It
        serves plants of Types I and II. "direct" is the paper's short cut for Type I: the LMIs
        of Theorem 1 on the original plant. "refined", or "auto", lowers the certified bound
        itself by BFGS, to a local minimum; up to 12 expanded states it also tries "expansion",
        and is never worse.
    complement : Complement, optional
        For "expansion". By default ``complementary_matrices(overlap)``, the paper's case b).
    solver : str, optional
        For the LMIs: "auto", "SCS", "CLARABEL" or another solver that cvxpy knows.
    time_limit : float, optional
        In seconds. "refined" stops early and certifies what it has, if time allows.

    Returns
    -------
    Design

    Raises
    ------
    ModelError
        If the subsystems leave out a state, an index is out of range, Bf is outside the pattern,
        the expansion is unstable, or as for `design_resilient`.
    InfeasibleError
        If the plant is not quadratically stable, or "expansion" gives no stable filter.
    SolverError
        If the numerics give out, or time runs out.

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.overlapping import three_states
    >>> plant, uncertainty, fragility, _, _ = three_states()
    >>> halves = [[0, 1], [1, 2]]
    >>> design = rf.overlapping.design(plant, uncertainty, fragility, halves, halves)
    >>> round(design.bound, 2)
    0.95
    >>> (design.filter.A != 0).astype(int)
    array([[1, 1, 0],
           [1, 1, 1],
           [0, 1, 1]])
    """
    deadline, solver = Deadline(time_limit), solver_name(solver)
    as_option("method", method, (*METHODS, *METHODS.values(), "direct"))
    method = METHODS.get(method, method)
    if complement is not None and method != "expansion":
        raise ModelError(f'complement is for method="expansion", and {method!r} does not use it')
    model, overlap = Model.of(plant, uncertainty, fragility), Overlap(plant, states, outputs)
    gain = _checked_gain(overlap, Bf)
    if method == "expansion":
        return _by_expansion(model, overlap, gain, complement, solver, deadline)
    if method == "refined":
        return _by_refinement(model, overlap, gain, solver, deadline)
    copies = state_copies(overlap)
    # States with the same subsystems have the same row of the pattern, so this Z keeps it.
    structure = Structure(overlap.pattern, Structure.full(model).X, copies.alike(copies))
    return _by_lmi(model, gain, structure, method, solver, deadline)


def as_printed(
    plant: Plant,
    uncertainty: NormBounded | None,
    fragility: NormBounded | None,
    states: Groups,
    outputs: Groups,
    Bf: ArrayLike | None = None,
    *,
    complement: Complement | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
) -> Claim[Filter]:
    """Follow Proposition 2 as printed, which credits the contracted filter with the expanded bound.

    That is not sound: the contracted filter can even be unstable. For a guarantee, use
    ``design(..., method="paper")``.

    Parameters
    ----------
    plant, uncertainty, fragility, states, outputs, Bf, complement, solver, time_limit
        As for `design`.

    Returns
    -------
    Claim
        With the block-diagonal filter as ``variables["expanded_filter"]``.

    Examples
    --------
    >>> import robfilt as rf
    >>> from robfilt.examples.overlapping import unstable_contraction
    >>> example = unstable_contraction()
    >>> claim = rf.overlapping.as_printed(*example)
    >>> round(claim.claimed, 1), rf.h2_norm(rf.error_system(example.plant, claim.filter))
    (0.9, inf)
    """
    deadline, solver = Deadline(time_limit), solver_name(solver)
    model, overlap = Model.of(plant, uncertainty, fragility), Overlap(plant, states, outputs)
    gain = _checked_gain(overlap, Bf)
    found = design_expanded(model, overlap, gain, complement, solver, deadline)
    (filter, optimum), local = found[0]
    flaw = "A block-diagonal filter is not contractible, so its bound does not carry over."
    return Claim(filter, optimum, "variance", flaw, {"expanded_filter": local})


def _checked_gain(overlap: Overlap, Bf: ArrayLike | None) -> Array | None:
    pattern = overlap.pattern
    if Bf is None:
        return None
    gain = as_matrix("Bf", Bf, *pattern.B.shape)
    for i, j in np.argwhere((gain != 0) & ~pattern.B):
        raise ModelError(
            f"Bf has the wrong pattern: Bf[{i}, {j}] must be zero, because no subsystem holds "
            f"both state {i} and measurement {j}"
        )
    return gain


def _by_lmi(
    model: Model,
    Bf: Array | None,
    structure: Structure,
    method: str,
    solver: str,
    deadline: Deadline,
) -> Design[Filter]:
    proposals = synthesise(model, Bf, structure, solver, deadline)
    try:
        return _best(model, proposals, method, solver, deadline)
    except InfeasibleError as error:
        # An exact solution of these LMIs is stable, so the solver is at fault.
        raise SolverError(f"{solver} gave a filter that has no bound. {INSTEAD}") from error


def _by_expansion(
    model: Model,
    overlap: Overlap,
    Bf: Array | None,
    complement: Complement | None,
    solver: str,
    deadline: Deadline,
) -> Design[Filter]:
    found = design_expanded(model, overlap, Bf, complement, solver, deadline)
    try:
        return _best(model, [proposal for proposal, _ in found], "expansion", solver, deadline)
    except InfeasibleError as error:
        raise InfeasibleError(
            "the local filters are stable, but their contraction is not, or not under its "
            f"fragility. Try another Bf or complement. {INSTEAD}"
        ) from error


def _by_refinement(
    model: Model, overlap: Overlap, Bf: Array | None, solver: str, deadline: Deadline
) -> Design[Filter]:
    pattern = overlap.pattern
    riccati.require_memory(2 * model.plant.nx, pattern.coefficients)
    model.require_robust_plant()

    def refined(start: Filter) -> Design[Filter]:
        filter, notes = refinement.refine(model, pattern, start, Bf is None, deadline)
        found = certify(model, filter, "refined", deadline)
        certificate = replace(found.certificate, notes=found.certificate.notes + notes)
        return replace(found, certificate=certificate)

    designs = [refined(refinement.observer(model, pattern, Bf))]
    if sum(map(len, overlap.states)) <= LARGEST_RIVAL:
        # The minimum is local, so the paper's design may lie in a better valley.
        with suppress(ModelError, InfeasibleError, SolverError):
            rival = _by_expansion(model, overlap, Bf, None, solver, deadline)
            if rival.bound < designs[0].bound:
                designs.append(rival)
                designs.append(refined(rival.filter))
    return min(designs, key=lambda each: each.bound)


def _best(
    model: Model, proposals: list[Proposal], method: str, solver: str, deadline: Deadline
) -> Design[Filter]:
    """Certify each filter, and return the best, with its solver and the optimum of its LMIs."""
    designs, failures = [], []
    for filter, optimum in proposals:
        try:
            designs.append((certify(model, filter, method, deadline), optimum))
        except (InfeasibleError, SolverError) as error:
            failures.append(error)
    if not designs:
        # A numerical failure leaves the question open, so it must not pass for infeasibility.
        raise max(failures, key=lambda error: isinstance(error, SolverError))
    found, optimum = min(designs, key=lambda entry: entry[0].bound)
    certificate = replace(
        found.certificate,
        variables={**found.certificate.variables, "lmi_optimum": optimum},
        solver=solver,
        solver_version=solver_version(solver),
    )
    return replace(found, certificate=certificate)
