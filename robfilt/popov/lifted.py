"""A convex design with a Lyapunov function that is quadratic in the parameters.

A constant parameter ties ``v = delta H x`` to ``H x`` by the same factor now and one step on. So
v joins the state, which makes the Lyapunov function depend on delta, and the multiplier of a
channel becomes a 2 by 2 matrix K. No LMI is written at a vertex. A channel that is not lifted
keeps a scalar multiplier. Every form below is in ``eta = [x; v; the next v of lifted channels]``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from robfilt import lmi
from robfilt.core.design import Design
from robfilt.core.filters import Filter
from robfilt.core.running import Deadline
from robfilt.core.validation import Array
from robfilt.popov.model import FLOOR, RELAX, Model, Scaled

MOST_LIFTED = 12
POWERS = {"variance": 1.0, "gain": 0.5}  # from a squared norm to a bound


class Lifting:
    """The matrices that read each signal off eta, which ends in w if the system is `driven`."""

    def __init__(self, m: Model, lifted: Any, *, driven: bool = False) -> None:
        (n, k), nw = m.M.shape, m.Bw.shape[1]
        ends = np.cumsum([n, k, len(lifted), nw * driven])
        x, v, ahead, w = np.split(np.eye(ends[-1]), ends[:-1])
        self.w = w if driven else np.zeros((nw, ends[-1]))
        x_next = m.A @ x + m.M @ v + m.Bw @ self.w
        self.now, self.next = np.vstack([x, v[lifted]]), lmi.stack([[x_next], [ahead]])
        self.y, self.z = m.Cy @ x + m.N @ v, m.Cz @ x + m.Dzw @ self.w
        reach = np.diag(m.radius) @ m.H
        self._inputs = lmi.stack([[reach @ x], [(reach @ x_next)[lifted]]])
        self._outputs = np.vstack([v, ahead])
        self.rows = [[i, *(k + np.flatnonzero(lifted == i))] for i in range(k)]

    def sector(self, multipliers: Sequence[Any]) -> Any:
        """Return a form that no plant in the box makes negative, if each ``K + K' > 0``.

        Its value is the sum of ``(radius² - delta²) q' (K + K') q`` with ``q = [H x; H x_next]``.
        """
        order = np.concatenate(self.rows)
        below, above = (self._inputs - self._outputs)[order], (self._inputs + self._outputs)[order]
        return lmi.he(below.T @ lmi.diagonal(multipliers) @ above)


def default(model: Model) -> str:
    """Return the method whose LMIs stay small enough."""
    return "lifted" if model.real.sum() <= MOST_LIFTED else "partial"


def choose(scaled: Model, method: str) -> Any:
    """Return the channels to lift: the real ones, or for "partial" the strongest of those."""
    strength = np.where(scaled.real, np.linalg.norm(scaled.H, axis=1), -1)
    count = min(scaled.real.sum(), MOST_LIFTED if method == "partial" else np.inf)
    return np.sort(np.argsort(-strength, kind="stable")[: int(count)])


def impulse_energy(m: Model, lifted: Any, P: Any, T: Any, cross: Any, rest: Any) -> Any:
    """Return a form in ``[1; delta]`` that is negative only if the energy stays in bounds.

    An impulse leaves the state ``[B; delta H B]``, so its storage under P is quadratic in delta.
    `cross` and `rest` add linear and constant terms. T weighs each ``radius² - delta²``.
    """
    n, B = m.A.shape[0], m.Bw
    times, trace = (cp.multiply, cp.trace) if isinstance(P, cp.Expression) else _NUMERIC
    constant = trace(B.T @ P[:n, :n] @ B + m.Dzw.T @ m.Dzw) + rest
    if not len(lifted):
        return constant
    HB, radius = m.H[lifted] @ B, m.radius[lifted, None]
    linear = times(P[n:, :n] @ B + cross, HB) @ np.ones((B.shape[1], 1))
    return lmi.block([
        [constant + radius.T @ T @ radius, ...],
        [linear,                           times(P[n:, n:], HB @ HB.T) - T],
    ])  # fmt: skip


_NUMERIC = (lmi.Rounded.__mul__, lmi.Rounded.trace)


def inequalities(
    loop: Model, lifted: Any, P: Any, K: Any, T: Any, level: Any, measure: str
) -> dict[str, Any]:
    """Return the matrices that, if negative definite, keep a squared norm below `level`.

    That is the H2 norm if `measure` is "variance", and the H-infinity norm if it is "gain".
    """
    s, n = Lifting(loop, lifted, driven=measure == "gain"), loop.A.shape[0]
    growth = s.next.T @ P @ s.next - s.now.T @ P @ s.now + s.z.T @ s.z + s.sector(K)
    if measure == "gain":
        found = {"dissipation": growth - level * (s.w.T @ s.w)}
    else:
        found = {"dissipation": growth, "energy": impulse_energy(loop, lifted, P, T, 0, -level)}
    # This makes the centre stable. No pole can then reach the unit circle inside the box.
    return found | {"P > 0 at the centre": -P[:n, :n], **_signs(K, T)}


def candidate(
    model: Model,
    filter: Filter,
    J: Array,
    variables: Mapping[str, Any],
    bound: float,
    measure: str = "variance",
) -> lmi.Candidate[Filter]:
    """State the lifted inequalities for a filter, with P, K and T in the user's units."""
    P, lifted = (variables["P"] + variables["P"].T) / 2, variables["lifted"]
    K, T = [lmi.rounded(each) for each in variables["K"]], np.diag(variables["T"])
    loop, level = model.close(filter, J), lmi.rounded(bound) * bound if measure == "gain" else bound
    found = inequalities(loop, lifted, lmi.rounded(P), K, lmi.rounded(T), level, measure)
    # One margin stands for all the multipliers.
    signs = [found.pop(name) for name in list(found) if name.startswith("multiplier")]
    found["multipliers > 0"] = lmi.diagonal(signs)
    kept = {**variables, "P": P, "channels": model.channels, "J": J}
    return lmi.Candidate(filter, bound, found, kept)


def design(model: Model, method: str, solver: str, deadline: Deadline) -> Design[Filter]:
    """Minimise the lifted bound over the filter, which has a state for x and each lifted v."""
    scaled = Scaled.of(model)
    m = scaled.model
    lifted = choose(m, method)
    n, ny = len(m.A), len(m.Cy)
    order = n + len(lifted)
    typical, s = scaled.typical_variance(filtered=True), Lifting(m, lifted)

    # The storage is s' X s + (s - xf)' Z (s - xf), with s = [x; v]. Y = Z Bf and W > Bf' Z Bf.
    X, Z, W = (cp.Variable((size, size), symmetric=True) for size in (order, order, ny))
    Y, bound = cp.Variable((order, ny)), cp.Variable()
    K, T, variables = _multipliers(s, len(lifted))
    spare = s.now.T @ X @ s.now - s.next.T @ X @ s.next - s.sector(K)
    Phi = spare + s.now.T @ Z @ s.now
    error = s.next.T @ Z @ s.next - lmi.he(s.next.T @ Y @ s.y) + s.y.T @ W @ s.y
    noise = cp.trace(m.Dyw.T @ W @ m.Dyw - 2 * m.Bw.T @ Y[:n] @ m.Dyw)
    cross = -Y[n:] @ m.Dyw if len(lifted) else 0
    conditions = {
        "plant": -spare,
        "error": error + s.z.T @ s.z - Phi,
        "gain": -lmi.block([[W, Y.T], [..., Z]]),
        "energy": impulse_energy(m, lifted, X + Z, T, cross, noise - typical * bound),
        **_signs(K, T),
    }
    variables |= {"X": X, "Z": Z, "Y": Y, "Phi": Phi, "bound": bound}

    def verify(values: dict[str, Any]) -> lmi.Candidate[Filter]:
        Bf = np.linalg.solve(values["Z"], values["Y"])
        L = np.linalg.solve(values["Phi"], s.now.T @ values["Z"])  # the filter's guess of eta
        unit = np.r_[scaled.scaling.x_unit, scaled.v_unit[lifted]]
        wide = lmi.Scaling(unit, scaled.scaling.y_unit, scaled.scaling.z_unit, 1.0)
        filter = wide.filter(Filter((s.next - Bf @ s.y) @ L, Bf, s.z @ L, dt=model.dt))
        x, e, v = np.split(np.eye(2 * order), [n, n + order])
        state, miss = np.vstack([x, v]), e + np.vstack([0 * x, v])
        P = state.T @ values["X"] @ state + miss.T @ values["Z"] @ miss
        found = _unscale(scaled, lifted, {**values, "P": P}, np.r_[unit[:n], unit])
        level = values["bound"] * typical * scaled.scaling.variance_unit
        return candidate(model, filter, np.eye(order, n), found, level)

    problem = lmi.Problem(bound, variables, conditions)
    unit = typical * scaled.scaling.variance_unit
    return _certify(problem, verify, model, method, "variance", unit, solver, deadline)


def analyse(
    model: Model,
    filter: Filter,
    method: str,
    solver: str,
    deadline: Deadline,
    measure: str = "variance",
) -> Design[Filter]:
    """Certify the variance or the gain of a given filter's error."""
    J = model.tracking(filter)
    scaled = Scaled.of(model.close(filter, J))
    loop, typical = scaled.model, scaled.typical_variance(filtered=False)
    lifted = choose(loop, method)
    size = len(loop.A) + len(lifted)
    sizes = [size + len(loop.radius) + loop.Bw.shape[1], len(loop.A)]
    lmi.require_size(sizes, "Use method='partial' or 'circle', or a smaller model.")
    P, bound = cp.Variable((size, size), symmetric=True), cp.Variable()
    K, T, variables = _multipliers(Lifting(loop, lifted), len(lifted) * (measure == "variance"))
    conditions = inequalities(loop, lifted, P, K, T, typical * bound, measure)
    unit = typical * scaled.scaling.variance_unit

    def verify(values: dict[str, Any]) -> lmi.Candidate[Filter]:
        found = _unscale(scaled, lifted, values, scaled.scaling.x_unit)
        level = abs(values["bound"] * unit) ** POWERS[measure]
        return candidate(model, filter, J, found, level, measure)

    problem = lmi.Problem(bound, variables | {"P": P, "bound": bound}, conditions)
    return _certify(problem, verify, model, method, measure, unit, solver, deadline)


def _multipliers(s: Lifting, weights: int) -> tuple[list[Any], Any, dict[str, Any]]:
    K = [cp.Variable((len(rows), len(rows))) for rows in s.rows]
    variables = {f"K{i}": each for i, each in enumerate(K)}
    if not weights:
        return K, np.zeros((0, 0)), variables
    t = cp.Variable(weights)
    return K, cp.diag(t), variables | {"T": t}


def _signs(K: Sequence[Any], T: Any) -> dict[str, Any]:
    signs = [lmi.he(each) for each in K] + [T[i : i + 1, i : i + 1] for i in range(T.shape[0])]
    return {f"multiplier {i}": -each for i, each in enumerate(signs)}


def _unscale(
    scaled: Scaled, lifted: Any, values: Mapping[str, Any], states: Array
) -> dict[str, Any]:
    unit, z = np.r_[states, scaled.v_unit[lifted]], scaled.scaling.variance_unit
    return {
        "P": z * values["P"] / np.outer(unit, unit),
        "K": tuple(z * values[f"K{i}"] / v**2 for i, v in enumerate(scaled.v_unit)),
        "T": z * values["T"] / scaled.radius[lifted] ** 2 if "T" in values else np.zeros(0),
        "lifted": lifted,
    }


def _certify(
    problem: lmi.Problem,
    verify: Any,
    model: Model,
    method: str,
    measure: str,
    unit: float,
    solver: str,
    deadline: Deadline,
) -> Design[Filter]:
    return lmi.certify(
        problem.program(),
        verify,
        measure=measure,
        method=method,
        to_bound=lambda value: (value * unit) ** POWERS[measure],
        scope=model.scope,
        relax=RELAX,
        solver=solver,
        time_limit=deadline,
        floor=FLOOR,
    )
