"""What the benchmarks share: one timer, and one kind of result."""

import time
from typing import NamedTuple


class Row(NamedTuple):
    """One line of the report."""

    job: str
    result: str
    target: str


def timed(function, repeats=1):
    """Return what `function` returns, and the least time of its runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, min(times)


def race(job, ours, theirs, *, at_least, tolerance=0.01, repeats=1):
    """Time two ways to the same number, and return how many times faster ours is."""
    answer, our_time = timed(ours, repeats)
    reference, their_time = timed(theirs, repeats)
    gap = abs(answer / reference - 1)
    if not gap <= tolerance:
        raise AssertionError(f"{job}: the answers differ, {answer} against {reference}")
    result = f"{their_time / our_time:.1f}× ({our_time:.3g} s against {their_time:.3g} s)"
    return Row(job, f"{result}, answers {gap:.2%} apart", f"{at_least:g}×")
