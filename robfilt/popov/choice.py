"""What ``method="auto"`` does with methods of which none is always the tightest."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from robfilt.core.design import Design
from robfilt.core.errors import InfeasibleError, ModelError, SolverError
from robfilt.core.filters import Filter
from robfilt.core.running import TimeLimitError

QUICK = 32  # the largest order of an LMI that is solved only for a second opinion


def tightest(
    attempt: Callable[[str], Design[Filter]], rivals: Sequence[str], reserves: Sequence[str]
) -> Design[Filter]:
    """Return the least bound of `rivals`, or failing those the first design of `reserves`.

    A later rival must win by 0.5%, so that rounding does not decide a tie. If nothing works, a
    numerical failure is reported before infeasibility, since it leaves the question open.
    """
    best: Design[Filter] | None = None
    failures: list[Exception] = []
    for method in (*rivals, *reserves):
        if best is not None and method in reserves:
            break
        try:
            found = attempt(method)
        except TimeLimitError:
            if best is None:
                raise
            break
        except ModelError:
            if method == rivals[0]:
                raise
            continue  # this method does not take such a problem
        except (InfeasibleError, SolverError) as error:
            failures.append(error)
            continue
        if best is None or found.bound < 0.995 * best.bound:
            best = found
    if best is None:
        raise next((error for error in failures if isinstance(error, SolverError)), failures[0])
    return best
