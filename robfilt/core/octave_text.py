"""Octave's text format, which its ``save`` writes by default, even to a name that ends in .mat."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_KEYWORD = re.compile(r"^[#%] (\w+): *(.*)$", re.MULTILINE)
_LENGTH = re.compile(r"\s*[#%] length: (\d+)\n")
_ELEMENTS = re.compile(r"[#%] elements: (\d+)\n")


class Foreign:
    """An object, or a value of a type that holds no matrix."""


def is_octave_text(content: bytes) -> bool:
    """Tell whether a file starts as Octave's text format does."""
    return _START.search(_text(content[:2000])) is not None


def read_octave_text(content: bytes) -> Iterator[tuple[str, Any]]:
    """Yield each variable's name and value. Structs and cells are arrays, as scipy gives them."""
    reader = _Reader(_text(content))
    if not reader.text.endswith("\n"):
        raise ValueError("its last line is unfinished")
    while reader.text[reader.position :].strip():
        yield reader.variable()


def _text(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # as PowerShell writes
        content = content.decode("utf-16", errors="replace").encode()
    # Octave counts the length of a string in bytes, and Latin-1 keeps one character a byte.
    return content.removeprefix(codecs.BOM_UTF8).decode("latin-1").replace("\r\n", "\n")


class _Reader:
    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0

    def variable(self) -> tuple[str, Any]:
        start = _START.search(self.text, self.position)
        if start is None:
            raise ValueError("a variable is missing")
        name, kind, self.position = start[1].strip(), start[2].strip(), start.end()
        if kind.endswith("string") and (count := _ELEMENTS.match(self.text, self.position)):
            self.position = count.end()
            rows = [self._string() for _ in range(int(count[1]))]
            return name, np.array(rows or [""])
        following = _START.search(self.text, self.position)
        body = self.text[self.position : following.start() if following else None]
        self.position += len(body)
        keywords = dict(_KEYWORD.findall(body))
        words = [word for line in body.split("\n") if line[:1] not in "#%" for word in line.split()]
        if "ndims" in keywords:
            axes = int(keywords["ndims"])
            shape, words = tuple(map(int, words[:axes])), words[axes:]
        else:
            shape = int(keywords.get("rows", 1)), int(keywords.get("columns", 1))
        if kind == "cell":
            cells = np.empty(math.prod(shape), dtype=object)
            for index in range(len(cells)):
                cells[index] = self.variable()[1]
            return name, cells
        if kind in ("scalar struct", "struct", "class", "function handle"):
            fields = dict(self.variable() for _ in range(int(keywords.get("length", 0))))
            return name, _struct(fields, kind, math.prod(shape))
        try:
            return name, _numbers(kind, shape, words, keywords)
        except ValueError as error:
            raise ValueError(f"{name} has the wrong entries for a {kind}") from error

    def _string(self) -> str:
        length = _LENGTH.match(self.text, self.position)
        if length is None:
            raise ValueError("a string has no length")
        self.position = length.end() + int(length[1])
        return self.text[length.end() : self.position]


def _struct(fields: dict[str, Any], kind: str, count: int) -> Any:
    if kind == "function handle":
        return np.array("a function handle")
    if kind == "class":
        return Foreign()
    records = np.empty(count, dtype=[(field, object) for field in fields])
    for field, value in fields.items():
        for index in range(count):
            records[field][index] = value if kind == "scalar struct" else value[index]
    return records


def _numbers(kind: str, shape: tuple[int, ...], words: list[str], keywords: dict[str, str]) -> Any:
    if not kind.endswith(("scalar", "matrix", "bool", "range")):
        return Foreign()
    values = np.array([_number(word) for word in words])
    if kind.endswith("range"):
        base, limit, increment = values
        count = max(0, math.floor((limit - base) / increment + 1e-10) + 1) if increment else 0
        return np.clip(base + increment * np.arange(count)[None], *sorted((base, limit)))
    if kind.startswith("sparse"):
        entries = values.reshape(int(keywords["nnz"]), 3)
        rows, columns = entries[:, :2].real.astype(int).T - 1
        return sparse.coo_array((entries[:, 2], (rows, columns)), shape=shape)
    if kind.endswith("diagonal matrix"):
        matrix = np.zeros(shape, dtype=values.dtype)
        np.fill_diagonal(matrix, values.reshape(min(shape)))
        return matrix
    if kind == "permutation matrix":
        size = int(keywords["size"])
        matrix = np.eye(size)[values.reshape(size).astype(int) - 1]
        return matrix.T if keywords["orient"] == "c" else matrix
    # With its rows and columns stated, a matrix is written by rows. Otherwise it is by columns.
    array = values.reshape(shape, order="F" if "ndims" in keywords else "C")
    return array.astype(bool) if "bool" in kind else array


def _number(word: str) -> complex:
    if word.startswith("("):
        real, imaginary = word.strip("()").split(",")
        return complex(_number(real), _number(imaginary))
    return math.nan if word == "NA" else float(word)
