"""Find out, by algebra and not by sampling, whether a function of rho is a polynomial."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from robfilt.core.validation import Array

_MOST = 6


class Degree:
    """A stand-in for a polynomial in rho that keeps a bound on its degree in each parameter.

    It allows sums, products, whole powers and division by a number. Anything else, such as a
    sine, a comparison or a conversion to float, raises. So code that runs to its end on these
    stand-ins has computed a polynomial, whatever the values of rho.
    """

    def __init__(self, powers: np.ndarray) -> None:
        self.powers = powers

    def _join(self, other: Any, rule: np.ufunc) -> Any:
        if isinstance(other, Degree):
            return Degree(rule(self.powers, other.powers))
        return self if isinstance(other, numbers.Real) else NotImplemented

    def __add__(self, other: Any) -> Any:
        return self._join(other, np.maximum)

    def __mul__(self, other: Any) -> Any:
        return self._join(other, np.add)

    def __truediv__(self, other: Any) -> Any:
        return self if isinstance(other, numbers.Real) else NotImplemented

    def __pow__(self, power: Any) -> Any:
        if isinstance(power, int | float | np.number) and power >= 0 and power == int(power):
            return Degree(self.powers * int(power))
        return NotImplemented

    def __neg__(self) -> Degree:
        return self

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError("the result depends on the value of rho")

    __radd__ = __sub__ = __rsub__ = __add__
    __rmul__ = __mul__
    __pos__ = __neg__
    # Python gives every object these, and each would let a branch on rho pass unseen.
    __bool__ = __eq__ = __ne__ = __hash__ = __repr__ = _refuse


def trace(
    function: Callable[[Any], Iterable[Any]], sample: Callable[[Array], Array], box: Array
) -> Any:
    """Bound the degree of each array that `function` gives, in each parameter.

    `sample` evaluates the same arrays at many points. The result has a row for each array. It is
    None if the code is not plainly a polynomial, or is one of too high a degree to be useful.
    """
    rho = np.empty(len(box), dtype=object)
    rho[:] = [Degree(row) for row in np.eye(len(box), dtype=int)]
    try:
        degrees = np.array([_largest(value, len(box)) for value in function(rho)])
    except Exception:  # the user's code may fail in any way on a stand-in; all mean "not shown"
        return None
    largest = degrees.max(axis=0)
    return degrees if largest.max() <= _MOST and _agrees(sample, largest, box) else None


def _agrees(sample: Callable[[Array], Array], degrees: Any, box: Array) -> bool:
    """Guard against code that treats symbols and numbers differently.

    A polynomial of degree m has no difference of order m + 1 along any axis.
    """
    generator = np.random.default_rng(0)
    for axis, degree in enumerate(degrees):
        line = np.tile(generator.uniform(*box.T), (degree + 9, 1))
        line[:, axis] = np.linspace(box[axis, 0], box[axis, 1], len(line))
        values = sample(line)
        excess = np.abs(np.diff(values, degree + 1, axis=0))
        if (excess > 1e-10 * np.abs(values).max(axis=0)).any():
            return False
    return True


def _largest(value: Any, parameters: int) -> np.ndarray:
    powers = np.zeros(parameters, dtype=int)
    if sparse.issparse(value):
        return powers
    for entry in np.asarray(value, dtype=object).flat:
        if isinstance(entry, Degree):
            powers = np.maximum(powers, entry.powers)
        elif not isinstance(entry, numbers.Real):
            raise TypeError("not a number")
    return powers
