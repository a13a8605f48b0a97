"""What a design call returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any, Generic, TypeVar

F = TypeVar("F")


class Summary:
    """Gives a result its text and HTML forms, from one list of labelled values."""

    def _rows(self) -> dict[str, str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(map(len, rows))
        lines = [f"  {label:{width}}  {value}" for label, value in rows.items()]
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align: left">{escape(label)}</th>'
            f'<td style="text-align: left">{escape(value)}</td></tr>'
            for label, value in self._rows().items()
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Summary):
    """The evidence for a bound, which was checked in numpy after the solver had finished.

    Attributes
    ----------
    variables : mapping
        The Lyapunov matrices and multipliers, by name, in the plant's own units.
    margins : mapping
        For each named inequality, its distance from failing, less an allowance for rounding.
        It is measured with the diagonal scaled to 1, so it has no units. All are positive.
    solver, solver_version : str
        What proposed the variables.
    optimum : float
        The least bound that the solver found. It lies on the edge of the feasible set and is
        no guarantee.
    scope : str
        For which plants and signals the bound holds.
    notes : tuple of str
        What else to know, such as why the bound lies more than 1% above the optimum.
    """

    variables: Mapping[str, Any]
    margins: Mapping[str, float]
    solver: str
    solver_version: str
    optimum: float
    scope: str = ""
    notes: tuple[str, ...] = ()

    def _rows(self) -> dict[str, str]:
        rows = {
            "solver": f"{self.solver} {self.solver_version}",
            "optimum": f"{self.optimum:.4g}",
            "variables": ", ".join(self.variables),
            **{f"margin of {name}": f"{value:.1e}" for name, value in self.margins.items()},
            "holds for": self.scope,
            "notes": " ".join(self.notes),
        }
        return {label: value for label, value in rows.items() if value}


@dataclass(frozen=True, eq=False, repr=False)
class Design(Summary, Generic[F]):
    """A filter with a certified bound on its error.

    Attributes
    ----------
    filter : Filter
        From the measurement y to the estimate of z.
    bound : float
        The guarantee.
    measure : {"gain", "variance"}
        What is bounded: the energy gain from w to the error (gamma, not its square), or the
        error variance under unit white noise (the squared H2 norm).
    method : str
        The method that was used. Never "auto".
    certificate : Certificate
        The evidence.
    """

    filter: F
    bound: float
    measure: str
    method: str
    certificate: Certificate

    @property
    def optimum(self) -> float:
        """The solver's least bound, before backing off. It is no guarantee."""
        return self.certificate.optimum

    def _rows(self) -> dict[str, str]:
        rows = {
            f"certified {self.measure}": f"{self.bound:.4g}",
            "optimum": f"{self.optimum:.4g}",
            "method": self.method,
            "filter": repr(self.filter),
            "holds for": self.certificate.scope,
            "notes": " ".join(self.certificate.notes),
        }
        return {label: value for label, value in rows.items() if value}


@dataclass(frozen=True, eq=False, repr=False)
class Claim(Summary, Generic[F]):
    """What a condition gives as its paper prints it. This is not a guarantee.

    Attributes
    ----------
    filter : Filter
        The filter that the condition produces or analyses.
    claimed : float
        The bound that the condition claims.
    measure : {"gain", "variance"}
        As for `Design`.
    flaw : str
        Why the claim does not follow.
    variables : mapping
        The solution of the printed condition, by name.
    """

    filter: F
    claimed: float
    measure: str
    flaw: str
    variables: Mapping[str, Any] = field(default_factory=dict)

    def _rows(self) -> dict[str, str]:
        return {
            f"claimed {self.measure}": f"{self.claimed:.4g} (not a guarantee)",
            "flaw": self.flaw,
            "filter": repr(self.filter),
        }
