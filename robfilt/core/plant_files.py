"""Find a plant among the variables that a user has saved."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from robfilt.core.archives import Unreadable, read_variables
from robfilt.core.errors import ModelError
from robfilt.core.filter_files import holds_filter
from robfilt.core.plant import Plant
from robfilt.core.validation import as_array, as_timebase

_NEEDED = ("A", "Bw", "Cy", "Dyw", "Cz")
_MATRICES = (*_NEEDED, "Dzw")
# Names, in lower case and without underscores, that suggest a variable but do not settle it.
_LIKE = {
    "A": ("a", "ad"),
    "Bw": ("bw", "b", "b1", "bd", "g"),
    "Cy": ("cy", "c", "c2", "cd"),
    "Dyw": ("dyw", "dy", "d", "d21", "dd"),
    "Cz": ("cz", "c1", "l"),
    "Dzw": ("dzw", "dz", "d11"),
    "dt": ("dt", "ts", "t", "h", "fs", "tsam", "tsamp", "tsample", "sampletime", "samplingtime"),
}


def load_plant(
    path: str | os.PathLike[str],
    names: Mapping[str, str | None] | None = None,
    *,
    struct: str | None = None,
    dt: float | None = None,
    **matrices: ArrayLike,
) -> Plant:
    """Read a plant from a file that MATLAB, Octave, scipy or numpy wrote.

    The file holds ``A``, ``Bw``, ``Cy``, ``Dyw``, ``Cz``, perhaps ``Dzw``, and the sample time
    ``dt`` or ``Ts``, either loose or in one struct. Matrices may be sparse, integer or scalar,
    and an empty or scalar zero D is the zero matrix. Nothing is unpickled or evaluated.

    Parameters
    ----------
    path : str or path
        A ``.mat`` file up to version 7, Octave's text format, or a ``.npz`` file.
    names : mapping, optional
        From the names above to the file's own, such as ``{"Bw": "B1", "Cz": "model.L"}``.
        ``{"dt": None}`` says that the file's sample time is not this plant's.
    struct : str, optional
        Which struct to read, if several hold a plant: ``"nominal"``, ``"models(2)"``, or ``""``
        for the loose variables.
    dt : float or True, optional
        The time base, if the file has none. It must not contradict the file.
    **matrices : array_like
        Matrices to use in place of the file's, such as ``Cz=[1, 0]``.

    Returns
    -------
    Plant

    Raises
    ------
    ModelError
        If the file is damaged, ambiguous or lacks a matrix. The message says what to do.
    OSError
        If it cannot be opened.

    Warns
    -----
    UserWarning
        If neither the file nor `dt` gives a time base. The plant is then continuous.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import robfilt as rf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/plant.npz", A=0.5, B=[1, 0], C=1, D=[0, 1], Ts=0.1)
    ...     rf.load_plant(f"{folder}/plant.npz", {"Bw": "B", "Cy": "C", "Dyw": "D"}, Cz=1)
    Plant(states=1, disturbances=2, measurements=1, estimates=1, dt=0.1)
    """
    ignores_time = isinstance(names, Mapping) and names.get("dt", "") is None
    chosen = _as_names(names, matrices)
    variables = read_variables(path)
    try:
        if holds_filter(variables):
            raise ModelError("the file holds a filter: use rf.load_filter")
        wanted = {key: chosen.get(key, key) for key in _MATRICES if key not in matrices}
        needed = {key: name for key, name in wanted.items() if key in _NEEDED or key in chosen}
        scope = _Scope(variables, _prefix(variables, needed, struct), chosen)
        scope.require(needed)
        found = {key: scope.matrix(key, name) for key, name in wanted.items()}
        given = None if dt is None else as_timebase(dt)
        timebase = (given or 0) if ignores_time else scope.timebase(given)
        if timebase and given is None and "A" in wanted and "A" not in chosen:
            scope.require_one_model()
        fields: dict[str, Any] = {**found, **matrices}
        plant = Plant(**fields, dt=timebase or 0)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    if timebase is None:
        message = f"{path} has no dt or Ts, so the plant is taken as continuous. Pass dt=0 if it is"
        warnings.warn(f"{message}, and its sample time if it is not.", stacklevel=2)
    return plant


def _as_names(names: Any, matrices: Mapping[str, Any]) -> dict[str, str]:
    for key in matrices:
        if key not in _MATRICES:
            raise ModelError(f"{key} is not a plant's matrix: they are {', '.join(_MATRICES)}")
    names = {} if names is None else names
    known = (*_MATRICES, "dt")
    if not isinstance(names, Mapping) or not all(
        key in known and (isinstance(name, str) or (key == "dt" and name is None))
        for key, name in names.items()
    ):
        raise ModelError(
            f"names must map some of {', '.join(known)} to the file's names, "
            f"as in {{'Bw': 'B1'}}, not {names!r}"
        )
    return {key: name for key, name in names.items() if name is not None}


def _prefix(variables: dict[str, Any], needed: dict[str, str], struct: str | None) -> str:
    """Return what precedes the plant's names: nothing, or a struct's name and a dot."""
    prefixes = {name[: i + 1] for name in variables for i, mark in enumerate(name) if mark == "."}
    if struct is not None:
        if struct != "" and f"{struct}." not in prefixes:
            held = _listing(sorted(prefix[:-1] for prefix in prefixes))
            raise ModelError(f"there is no struct {struct!r}. The file's structs: {held}")
        return f"{struct}." if struct else ""

    def holds(prefix: str, name: str) -> bool:
        return prefix + name in variables

    scores = {p: sum(holds(p, name) for name in needed.values()) for p in ["", *sorted(prefixes)]}
    # Two sets of dynamics are two plants, even if one of them lacks a matrix.
    plants = [p for p, score in scores.items() if score >= min(3, max(len(needed), 1))]
    if not plants and "A" in needed:
        plants = [p for p in scores if holds(p, needed["A"]) and scores[p] == max(scores.values())]
    if len(plants) > 1:
        choices = _listing([f"struct={prefix[:-1]!r}" for prefix in plants])
        loose = " (the empty name means the loose variables)" if "" in plants else ""
        raise ModelError(f"the file holds several plants. Choose one: {choices}{loose}")
    # Names that are given in full, as "model.A", point to their struct, where the rest may be.
    parents = {name[: name.rfind(".") + 1] for name in needed.values() if name in variables}
    if len(parents) == 1 and parents != {""}:
        return parents.pop()
    return max(scores, key=scores.__getitem__)


class _Scope:
    """The variables of a file, as seen from the struct that holds the plant."""

    def __init__(self, variables: dict[str, Any], prefix: str, names: dict[str, str]) -> None:
        self.variables, self.prefix, self.names = variables, prefix, names
        self.used = {self.find(name) for name in names.values()}

    def find(self, name: str) -> str | None:
        """Return a variable's full name. One that the user has named may lie outside the struct."""
        places = [self.prefix + name, *([name] if name in self.names.values() else [])]
        return next((place for place in places if place in self.variables), None)

    def like(self, key: str) -> list[str]:
        """Return unused variables, in the struct or around it, whose names suggest `key`."""
        found = []
        for name in self.variables:
            parent, dot, last = name.rpartition(".")
            near = self.prefix.startswith(parent + dot)
            if near and name not in self.used and last.lower().replace("_", "") in _LIKE[key]:
                found.append(name)
        return found

    def require(self, needed: dict[str, str]) -> None:
        missing = {key: name for key, name in needed.items() if self.find(name) is None}
        if not missing:
            return
        hints = {key: self.like(key)[0] for key in missing if self.like(key)}
        example = self.names | (hints or {next(iter(missing)): "its name in the file"})
        value = "Dyw=0" if list(missing) == ["Dyw"] else f"{list(missing)[-1]}=[...]"
        unread = [
            f"{name} {entry.reason}"
            for name, entry in self.variables.items()
            if isinstance(entry, Unreadable) and not entry.reason.startswith("is a cell")
        ]
        lacks = f"found no {', '.join(missing.values())}"
        if len(unread) == len(self.variables) > 0:
            raise ModelError(f"{lacks}: {unread[0]}")
        raise ModelError(
            f"{lacks}. The file holds {_listing([*self.variables])}. Say which is which, as in "
            f"names={example}, or give a matrix yourself, as in {value}"
            + "".join(f". Note that {reason}" for reason in unread[:2])
        )

    def require_one_model(self) -> None:
        """Refuse a workspace that holds a continuous model beside its discretisation."""
        for other in self.like("A"):
            if other.lower().replace("_", "").endswith("ad"):
                raise ModelError(
                    f"the sample time may belong to {other}, not to A. Add 'A': 'A' to names if A "
                    f"is discrete, 'dt': None if it is continuous, or 'A': {other!r} and the rest"
                )

    def value(self, place: str) -> Any:
        value = self.variables[place]
        if isinstance(value, Unreadable):
            raise ModelError(f"{place} {value.reason}")
        return as_array(place, value)

    def matrix(self, key: str, name: str) -> Any:
        place = self.find(name)
        if place is None:  # only Dzw may be missing
            for other in self.like(key):
                raise ModelError(
                    f"there is no Dzw, but {other} may be it. "
                    f"Add 'Dzw': {other!r} to names if it is, and pass Dzw=0 if it is not"
                )
            return 0
        array = self.value(place)
        if key.startswith("D") and array.size == 0:
            return 0
        if array.size == 1:
            return array.item()
        # scipy saves every 1-D vector as a row, so a row may stand for a column.
        return array[0] if array.ndim == 2 and len(array) == 1 and key != "A" else array

    def timebase(self, given: float | None) -> float | None:
        """Return the time base, or None if nothing tells it."""
        if "dt" in self.names:
            self.require({"dt": self.names["dt"]})
        keys = [self.names["dt"]] if "dt" in self.names else ["dt", "Ts"]
        stated = {place: self._time(place) for place in map(self.find, keys) if place}
        listed = " and ".join(f"{place} = {time}" for place, time in stated.items())
        if len({_exact(time) for time in stated.values()}) > 1:
            raise ModelError(f"the file has both {listed}. Choose, as in names={{'dt': 'Ts'}}")
        if stated:
            time = next(iter(stated.values()))
            if given is None or (given is True and time):
                return time
            if not (time is True and given) and not np.isclose(time, given, rtol=1e-6, atol=0):
                raise ModelError(
                    f"dt={given} contradicts the file's {listed}. Loading converts nothing: if the "
                    "file's value is not this plant's, add 'dt': None to names"
                )
        elif given is None:
            for other in filter(self._is_scalar, self.like("dt")):
                raise ModelError(
                    f"the plant has no dt or Ts of its own, but {other} may tell its sample time. "
                    f"Add 'dt': {other!r} to names if that is the time in seconds. "
                    "Otherwise pass dt yourself: dt=0 for continuous time"
                )
        return given

    def _time(self, place: str) -> float:
        array = self.value(place)
        if array.size != 1 or (array.item() < 0 and array.item() != -1):
            raise ModelError(
                f"{place} must be 0 (continuous), a sample time or -1 (discrete), "
                f"not {np.array2string(array.squeeze(), threshold=4)}"
            )
        is_flag = np.asarray(self.variables[place]).dtype == np.bool_
        return True if array.item() == -1 else as_timebase(bool(array) if is_flag else array.item())

    def _is_scalar(self, name: str) -> bool:
        value = self.variables[name]
        return not (sparse.issparse(value) or isinstance(value, str)) and np.size(value) == 1


def _exact(time: float) -> tuple[bool, float]:
    return time is True, time


def _listing(names: list[str], most: int = 16) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(names[:most]) or "nothing") + more
