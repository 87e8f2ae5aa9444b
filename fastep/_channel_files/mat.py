"""MAT files of versions 5 to 7.

SciPy cannot list a file that holds strings or tables, and reads the first of two variables with
one name, where `load` gives the last. So the list is made here, and SciPy decodes one variable.
"""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .._errors import InputError
from . import variables as kinds
from .variables import Opened, Variable, Wanted, candidates, choose, require_within_limit

_HEADER = 128
_COMPRESSED = 15
_LOGICAL = 0x200
_NUMERIC = range(6, 16)
_OPAQUE = 17
_PROBLEMS = {1: kinds.CELL, 2: kinds.STRUCT, 5: kinds.SPARSE}


class Element(NamedTuple):
    """Where a variable is in the file."""

    start: int
    size: int


def _fields(data: bytes, order: str) -> Iterator[bytes]:
    """The contents of consecutive data elements, which are padded to 8 bytes."""
    at = 0
    while True:
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes, with their length in the upper half of the type
            yield data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
        else:
            yield data[at + 8 : at + 8 + size]
            at += 8 + size + -size % 8


def _describe(matrix: bytes, order: str) -> tuple[str, Variable]:
    fields = _fields(matrix, order)
    (flags,) = struct.unpack_from(f"{order}I", next(fields))
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else tuple(np.frombuffer(next(fields), f"{order}i4").tolist())
    numeric = kind in _NUMERIC and not flags & _LOGICAL
    problem = None if numeric else _PROBLEMS.get(kind, kinds.OTHER)
    return next(fields).decode("latin-1"), Variable(shape, problem)


def _directory(file: IO[bytes], size: int) -> Iterator[tuple[str, Variable, Element]]:
    order = "<" if file.read(_HEADER)[126:] == b"IM" else ">"
    start = _HEADER
    while start != size:
        file.seek(start)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        if (missing := start + 8 + length - size) > 0:
            raise InputError(f"is truncated: at least {missing:,} bytes are missing")
        head = file.read(min(length, 4096))
        head = zlib.decompressobj().decompress(head, 4096)[8:] if kind == _COMPRESSED else head
        name, variable = _describe(head, order) if head else ("", Variable())
        if name:  # MATLAB keeps its objects' data in a variable without one
            yield name, variable, Element(start, 8 + length)
        start += 8 + length


class _Alone(io.RawIOBase):
    """A MAT file's header followed by one of its variables, without a copy in memory."""

    def __init__(self, file: IO[bytes], element: Element) -> None:
        self._file = file
        self._element = element
        self._at = 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, _HEADER + self._element.size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        shift, end = (
            (0, 0) if self._at < _HEADER else (self._element.start - _HEADER, self._element.size)
        )
        self._file.seek(self._at + shift)
        data = self._file.read(max(0, min(len(buffer), _HEADER + end - self._at, 1 << 22)))
        buffer[: len(data)] = data
        self._at = self._at + len(data)
        return len(data)


def _decode(file: IO[bytes], name: str, element: Element) -> Any:
    import scipy.io

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the objects within a struct
        value = scipy.io.loadmat(io.BufferedReader(_Alone(file, element)))[name]
    if isinstance(value, str):  # how SciPy reports a variable that it cannot decode
        raise ValueError(value)
    return value


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Variable, Any]]:
    """A decoded value, and the fields within it under their dotted names."""
    plain = type(value) is np.ndarray
    if plain and value.dtype.names and value.size == 1:
        yield name, Variable(problem=kinds.STRUCT), None
        for field in value.dtype.names:
            yield from _leaves(f"{name}.{field}", value.flat[0][field])
    elif plain and value.dtype.kind in "iufc":
        yield name, Variable(value.shape, nested=True), value
    elif plain and value.dtype.hasobject:
        yield name, Variable(problem=kinds.STRUCT_ARRAY if value.dtype.names else kinds.CELL), None
    else:
        yield (
            name,
            Variable(problem=kinds.SPARSE if hasattr(value, "toarray") else kinds.OTHER),
            None,
        )


def open_mat(path: Path, wanted: Wanted) -> Opened:
    """The chosen array. Structs are only opened if it may be within one."""
    with path.open("rb") as file:
        listed = list(_directory(file, path.stat().st_size))
        variables = {name: variable for name, variable, _ in listed}
        elements = {name: element for name, _, element in listed}
        arrays = {}
        search = wanted.name is None and not candidates(variables, wanted)
        for name, element in elements.items():
            named = (wanted.name or "").replace("(", ".").split(".")[0] == name
            if variables[name].problem == kinds.STRUCT and (search or named):
                for dotted, variable, array in _leaves(name, _decode(file, name, element)):
                    variables[dotted] = variable
                    arrays[dotted] = array
        choice = choose(variables, wanted)
        name = choice.name
        require_within_limit(16 * math.prod(variables[name].shape), whole=True)
        array = arrays[name] if name in arrays else _decode(file, name, elements[name])
        return Opened([array], choice)
