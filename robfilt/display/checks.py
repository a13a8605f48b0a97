"""Checks that a student runs on an answer, and that say what is wrong with it."""

from __future__ import annotations

from typing import Any

import numpy as np


def expect(condition: Any, otherwise: str) -> None:
    """Raise an `AssertionError` with the message `otherwise`, unless `condition` is true."""
    if condition is ... or not condition:
        raise AssertionError(otherwise)


def expect_close(
    answer: Any, wanted: Any, what: str, *, rtol: float = 0.01, atol: float = 0, hint: str = ""
) -> None:
    """Check a number or an array, and print a line if it is right.

    Parameters
    ----------
    answer, wanted : array_like
    what : str
        The quantity's name, for the messages.
    rtol, atol : float, optional
        The tolerances, as in ``numpy.allclose``.
    hint : str, optional
        Added to the message if the values differ.

    Raises
    ------
    AssertionError
        That says whether the answer is missing, of the wrong shape, or of the wrong value.

    Examples
    --------
    >>> from robfilt.display import expect_close
    >>> expect_close(0.4142, 2**0.5 - 1, "the variance")
    Correct: the variance.
    """
    expect(answer is not None and answer is not ..., f"No answer yet for {what}.")
    try:
        answer = np.asarray(answer, dtype=complex).squeeze()
    except (TypeError, ValueError) as error:
        raise AssertionError(f"Expected numbers for {what}, not {answer!r}.") from error
    wanted = np.asarray(wanted).squeeze()
    expect(
        answer.shape == wanted.shape,
        f"Expected shape {wanted.shape} for {what}, not {answer.shape}.",
    )
    for index in map(tuple, np.argwhere(~np.isclose(answer, wanted, rtol=rtol, atol=atol))):
        where = f" at entry {list(map(int, index))}" if index else ""
        found = np.real_if_close(answer[index]).item()
        message = f"Expected {wanted[index]:.4g} for {what}{where}, not {found:.4g}. {hint}"
        raise AssertionError(message.strip())
    print(f"Correct: {what}.")
