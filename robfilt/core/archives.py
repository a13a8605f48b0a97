"""Named variables in .npz and .mat files: read without running anything, written atomically."""

from __future__ import annotations

import errno
import gzip
import io
import os
import secrets
import shutil
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import matlab

from robfilt.core.errors import ModelError
from robfilt.core.octave_text import Foreign, is_octave_text, read_octave_text

_SAVE_AGAIN = "Load it in MATLAB or Octave, and save it again with save('plant.mat', '-v7')"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEADER, _MATRIX, _COMPRESSED = 128, 14, 15
_PICKLED = (
    "is a pickled Python object, and robfilt never unpickles. Save plain arrays: "
    "np.savez(path, **matrices) for a dict, M.toarray() for a sparse matrix, and leave out a None"
)
_OBJECT = (
    "is a MATLAB or Octave object, such as an ss model, which only they can read. Save its "
    "matrices instead: [A, Bw, Cy, Dyw, Ts] = ssdata(sys); then set Cz; then "
    "save('plant.mat', 'A', 'Bw', 'Cy', 'Dyw', 'Cz', 'Ts', '-v7')"
)


@dataclass(frozen=True)
class Unreadable:
    """Stands for a variable that cannot be read, which matters only if it is needed."""

    reason: str


def read_variables(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return a file's variables, telling its format by its content.

    Structs and cells are flattened to names as MATLAB spells them: ``model.A``, ``models(2).A``,
    ``models{2}.A``. A value is an array, a sparse matrix, a string or an `Unreadable`.
    """
    content = _as_path(path).read_bytes()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return dict(pair for name, value in _read(content) for pair in _flatten(name, value))
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # what zipfile, zlib and scipy raise on bad bytes is open-ended
        raise ModelError(f"{path}: the file is damaged or cut short ({error})") from error


def write_variables(path: str | os.PathLike[str], variables: Mapping[str, Any]) -> None:
    """Write a .npz or .mat file, so that `path` holds either its old content or all of the new."""
    suffix = _as_path(path).suffix.lower()
    buffer = io.BytesIO()
    if suffix == ".npz":
        np.savez(buffer, **variables)
    elif suffix == ".mat":
        # Compression is what gives each variable of a .mat file a checksum.
        matlab.savemat(buffer, dict(variables), do_compression=True)
    else:
        raise ModelError(f"path must end in .npz or .mat, not {os.fspath(path)!r}")
    target = _as_path(path).resolve()
    draft = target.with_name(f".robfilt-{secrets.token_hex(8)}.tmp")
    try:
        # A rename would replace even a file that its owner has protected.
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        with open(draft, "xb") as file:
            file.write(buffer.getvalue())
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        if draft.exists():
            draft.unlink()


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"path must be a file's name, not a {type(path).__name__}")
    return Path(path).expanduser()


def _read(content: bytes) -> Iterator[tuple[str, Any]]:
    if not content:
        raise ModelError("the file is empty")
    if content.startswith(b"version https://git-lfs"):
        raise ModelError("this is only a Git LFS pointer. Fetch the file with: git lfs pull")
    if content.startswith(b"\x1f\x8b"):  # Octave's -zip
        content = gzip.decompress(content)
    if content.startswith(b"PK"):
        return _read_npz(content)
    if _HDF5 in (content[:8], content[512:520]) or content.startswith(b"MATLAB 7.3"):
        raise ModelError(f"this is a v7.3 or HDF5 file, which robfilt cannot read. {_SAVE_AGAIN}")
    if content[126:_HEADER] in (b"IM", b"MI") and content[124:126] in (b"\0\1", b"\1\0"):
        return _read_mat(content)
    if is_octave_text(content):
        return read_octave_text(content)
    if content.startswith(b"Octave-1-"):
        raise ModelError(f"this is in Octave's own binary format. {_SAVE_AGAIN}")
    if content.startswith(b"\x93NUMPY"):
        raise ModelError("this .npy file holds one object. Use np.savez(path, A=A, Bw=Bw, ...)")
    if len(content) >= 20 and content[:4].count(0) >= 2 and any(content[:20]):  # version 4
        return iter(matlab.loadmat(io.BytesIO(content)).items())
    raise ModelError(
        "the file is damaged, or is neither a .npz nor a .mat file. "
        "Write it with np.savez(path, A=A, ...), or with save('plant.mat', '-v7') and no '-ascii'"
    )


def _read_npz(content: bytes) -> Iterator[tuple[str, Any]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.namelist():
            # Reading a member to its end is what tests its checksum.
            stream = io.BytesIO(archive.read(member))
            if not member.endswith(".npy"):
                continue
            try:
                value = np.lib.format.read_array(stream, allow_pickle=False)
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                yield member[:-4], Unreadable(_PICKLED)
            else:
                yield member[:-4], value


def _read_mat(content: bytes) -> Iterator[tuple[str, Any]]:
    """Read one variable at a time, so that one that scipy cannot parse spoils no other."""
    header, position = content[:_HEADER], _HEADER
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    while position < len(content):
        kind, size = tag.unpack_from(content, position)
        element = content[position : position + tag.size + size]
        if kind not in (_MATRIX, _COMPRESSED) or len(element) < tag.size + size:
            raise ValueError(f"no whole variable starts at byte {position}")
        position += len(element)
        if kind == _COMPRESSED:
            element = zlib.decompress(element[tag.size :])  # tests the checksum before scipy parses
        try:
            variables = matlab.loadmat(io.BytesIO(header + element))
            # Only this second reading tells true from 1, but it would drop imaginary parts.
            typed = matlab.loadmat(io.BytesIO(header + element), mat_dtype=True)
        except (TypeError, ValueError, OSError) as error:
            name = matlab.whosmat(io.BytesIO(header + element))[0][0]
            yield name, Unreadable(f"could not be read ({error}). Save it as a full double matrix")
            continue
        for name in (name for name in variables if not name.startswith("__")):
            exact, logical = dict(_flatten(name, variables[name])), _flatten(name, typed[name])
            flags = {key: value for key, value in logical if getattr(value, "dtype", 0) == np.bool_}
            yield from (exact | flags).items()


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject | Foreign):
        # Before version 1.18, scipy loses the name of an opaque object.
        yield "a variable" if name == "None" else name, Unreadable(_OBJECT)
    elif isinstance(value, matlab.MatlabFunction):
        yield name, Unreadable("is a function handle")
    elif sparse.issparse(value):
        if value.format == "csc":
            value.check_format(full_check=True)
        yield name, value
    elif not isinstance(value, np.ndarray):
        yield name, value
    elif value.dtype.names:
        records = value.ravel(order="F")
        for index, record in enumerate(records, start=1):
            prefix = name if len(records) == 1 else f"{name}({index})"
            for field in value.dtype.names:
                yield from _flatten(f"{prefix}.{field}", record[field])
    elif value.dtype.kind == "O":
        for index, item in enumerate(value.ravel(order="F"), start=1):
            yield from _flatten(f"{name}{{{index}}}", item)
        yield name, Unreadable(f"is a cell array: name one entry, such as {name}{{1}}")
    elif value.dtype.kind == "U" and value.size == 1:
        yield name, str(value.item())
    else:
        yield name, value
