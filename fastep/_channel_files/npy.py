"""NumPy's files. Nothing is ever unpickled."""

from __future__ import annotations

import collections
import math
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .._errors import InputError, warn
from .variables import OTHER, Choice, Opened, Variable, Wanted, choose, require_within_limit

MAGIC = b"\x93NUMPY"
MAX_APPENDED = 10**6
TORCH = (
    "was written by torch.save, which pickles; "
    "save it with numpy.save(path, tensor.detach().cpu().numpy())"
)


class Header(NamedTuple):
    """What precedes an array's data."""

    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def problem(self) -> str | None:
        if self.dtype.hasobject:
            return "pickled objects, which are never loaded; save a plain array of numbers"
        return None if self.dtype.kind in "iufc" else f"{OTHER}, but of type {self.dtype}"


class Mapped(NamedTuple):
    """An array inside a file. Each read maps it anew, so that read pages do not pile up."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]

    def __getitem__(self, index: Any) -> Any:
        order: Any = "F" if self.fortran else "C"
        return np.memmap(self.path, self.dtype, "r", self.offset, self.shape, order)[index]


def _header(file: IO[bytes]) -> Header:
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    return Header(*read(file))


def _headers(file: IO[bytes], size: int) -> Iterator[Header]:
    """Each array that was saved to the stream, which stands at that array's data meanwhile."""
    total = 0
    for _ in range(MAX_APPENDED):
        header = _header(file)
        if header.problem:
            raise InputError(f"its array is {header.problem}")
        require_within_limit(total := total + header.size)
        if (end := file.tell() + header.size) > size:
            missing = f"{end - size:,} bytes of its {header.shape} array are missing"
            raise InputError(f"is truncated: {missing}")
        if header.size:
            yield header
        file.seek(end)
        if (following := file.read(4096)).startswith(MAGIC):
            file.seek(end)
        elif following.strip(b"\0\r\n\x1a ") or file.tell() < size:
            raise InputError(
                f"has {size - end:,} further bytes that its header does not describe; "
                "append arrays with numpy.save, or save them as one"
            )
        elif total:
            return
        else:
            raise InputError(f"the array is empty, with shape {header.shape}")
    raise InputError(f"has more than the limit of {MAX_APPENDED:,} appended arrays")


def open_npy(path: Path, wanted: Wanted) -> Opened:
    """The arrays that were saved to the file, one after another."""
    if wanted.name:
        warn(f"{path}: channel.variable has no effect, since a .npy file has no names")
    with path.open("rb") as file:
        arrays = [Mapped(path, file.tell(), *each) for each in _headers(file, path.stat().st_size)]
    return Opened(arrays, Choice())


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> list[Any]:
    with archive.open(member) as file:
        if member.compress_type != zipfile.ZIP_STORED:
            require_within_limit(member.file_size, whole=True)
            arrays: list[Any] = []
            for header in _headers(file, member.file_size):
                data = np.empty(header.size, np.uint8)
                for start in range(0, header.size, 1 << 24):
                    file.readinto(data[start : start + (1 << 24)])  # type: ignore[attr-defined]
                order: Any = "F" if header.fortran else "C"
                arrays.append(data.view(header.dtype).reshape(header.shape, order=order))
            return arrays
        with path.open("rb") as raw:  # the data follow a 30-byte header, a name and extras
            raw.seek(member.header_offset + 26)
            start = member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
        arrays = [Mapped(path, start + file.tell(), *h) for h in _headers(file, member.file_size)]
    with archive.open(member) as file:
        while file.read(1 << 22):  # zipfile checks the CRC at the end
            pass
    return arrays


def open_npz(path: Path, wanted: Wanted) -> Opened:
    """The same for one member of an archive."""
    with zipfile.ZipFile(path) as archive:
        if any(name.endswith("/data.pkl") for name in archive.namelist()):
            raise InputError(TORCH)
        members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
        variables = {}
        for name, member in members.items():
            with archive.open(member) as file:
                if file.peek(len(MAGIC)).startswith(MAGIC):  # type: ignore[attr-defined]
                    header = _header(file)
                    variables[name] = Variable(header.shape, header.problem)
                else:
                    variables[name] = Variable(problem="no NumPy array; unpack the zip file first")
        choice = choose(variables, wanted)
        member = members[choice.name]
        if (copies := collections.Counter(archive.namelist())[member.filename]) > 1:
            warn(f"{path}: holds {member.filename} {copies} times; only the last one is read")
        return Opened(_member(path, archive, member), choice)
