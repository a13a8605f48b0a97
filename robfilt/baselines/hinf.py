"""The nominal H-infinity filter."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from robfilt import lmi
from robfilt.baselines.observer import observer, observer_error
from robfilt.core.design import Design
from robfilt.core.filters import Filter
from robfilt.core.plant import Plant
from robfilt.core.running import Deadline
from robfilt.core.stability import require_detectable
from robfilt.core.validation import as_instance
from robfilt.lmi import block, he
from robfilt.lmi.problem import Values


def hinf_filter(
    plant: Plant, *, solver: str = "auto", time_limit: float | Deadline | None = None
) -> Design[Filter]:
    """Design the filter of least energy gain, from w to the error, for a plant known exactly.

    Parameters
    ----------
    plant : Plant
        Detectable, but not necessarily stable.
    solver : str, optional
        "auto", "SCS", "CLARABEL" or another solver that cvxpy knows.
    time_limit : float, optional
        In seconds.

    Returns
    -------
    Design
        With ``measure="gain"``. The filter is an observer with a direct term, so in discrete
        time it uses the current measurement. Where y reveals z exactly the infimum is 0, and
        the design stops at about 1e-5 of the size of z.

    Raises
    ------
    ModelError
        If the plant is not detectable, or too large for a dense LMI.
    SolverError
        If the numerics give out, or time does.

    Examples
    --------
    >>> import robfilt as rf
    >>> plant = rf.Plant(A=-1, Bw=[1, 0], Cy=1, Dyw=[0, 1], Cz=1)
    >>> round(rf.hinf_filter(plant).optimum, 4)
    0.7071
    """
    as_instance("plant", plant, Plant)
    deadline = Deadline(time_limit)
    order = plant.nx * (2 if plant.dt else 1) + plant.nw + plant.nz
    lmi.require_size([order, plant.nx], "Reduce the model, or use rf.kalman.")
    scaling = lmi.Scaling.of(plant)
    scaled = scaling.plant(plant)
    require_detectable(scaled.A, scaled.Cy, scaled.dt)

    def verify(values: Values) -> lmi.Candidate[Filter]:
        L = np.linalg.solve(values["P"], values["Y"])
        filter = scaling.filter(observer(scaled, L, values["Df"]))
        P = scaling.storage(values["P"] / values["gamma"])
        gamma = scaling.gain_unit * values["gamma"]
        inequalities = lmi.gain_inequalities(observer_error(plant, filter), P, gamma, plant.dt)
        return lmi.Candidate(filter, gamma, inequalities, {"P": P})

    return lmi.certify(
        _problem(scaled).program(),
        verify,
        measure="gain",
        method="observer",
        to_bound=lambda gamma: scaling.gain_unit * gamma,
        scope="this plant alone",
        solver=solver,
        time_limit=deadline,
        floor=1e-5,
    )


def _problem(plant: Plant) -> lmi.Problem:
    """Return the bounded real lemma for an observer, which is linear in P and Y = P L."""
    P = cp.Variable((plant.nx, plant.nx), symmetric=True)
    Y, Df = cp.Variable((plant.nx, plant.ny)), cp.Variable((plant.nz, plant.ny))
    gamma = cp.Variable()
    PA, PB = P @ plant.A - Y @ plant.Cy, P @ plant.Bw - Y @ plant.Dyw
    C, D = plant.Cz - Df @ plant.Cy, plant.Dzw - Df @ plant.Dyw
    Iw, Iz = np.eye(plant.nw), np.eye(plant.nz)
    if plant.dt:
        gain = block([
            [-P,  PA,  PB,          0],
            [..., -P,  0,           C.T],
            [..., ..., -gamma * Iw, D.T],
            [..., ..., ...,         -gamma * Iz],
        ])  # fmt: skip
    else:
        gain = block([
            [he(PA), PB,          C.T],
            [...,    -gamma * Iw, D.T],
            [...,    ...,         -gamma * Iz],
        ])  # fmt: skip
    variables = {"P": P, "Y": Y, "Df": Df, "gamma": gamma}
    return lmi.Problem(gamma, variables, {"gain": gain, "P > 0": -P})
