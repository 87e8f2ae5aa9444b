"""Opening one array in a NumPy or MATLAB file. Nothing is ever unpickled."""

from __future__ import annotations

import contextlib
import math
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._errors import InputError

#: Compressed .npz members and MAT v5 variables can only be read whole.
MAX_WHOLE_BYTES = 16 << 30
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def _choose(names: list[str], variable: str | None, others: list[str]) -> str:
    """Pick among the numeric arrays `names`; `others` are the file's remaining variables."""
    if variable in others:
        raise InputError(f'variable "{variable}" is not a full numeric array')
    if variable in names or (variable is None and len(names) == 1):
        return variable or names[0]
    held = f"it holds {', '.join(names)}" if names else "it holds no numeric array"
    raise InputError(
        f'has no variable "{variable}"; {held}'
        if variable
        else f"{held}; name one in channel.variable"
    )


def _require_small(size: int) -> None:
    if size > MAX_WHOLE_BYTES:
        cure = "save it as .npy or MAT v7.3, which are read in pieces"
        raise InputError(
            f"the array is above the limit of {MAX_WHOLE_BYTES >> 30} GiB for this format; {cure}"
        )


def _npy_header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    if dtype.kind not in "iufc":
        raise InputError(f"holds {'pickled objects' if dtype.hasobject else dtype}, not numbers")
    if (missing := file.tell() + math.prod(shape) * dtype.itemsize - size) > 0:
        raise InputError(f"is truncated: {missing:,} bytes of its {shape} array are missing")
    if 0 in shape:
        raise InputError(f"the array is empty, with shape {shape}")
    return shape, fortran, dtype


class Mapped:
    """An array inside a file. Each read maps it anew, so that read pages do not pile up."""

    def __init__(self, path: Path, start: int, file: IO[bytes], size: int) -> None:
        self.shape, fortran, self.dtype = _npy_header(file, size)
        self._where: Any = {
            "filename": path,
            "offset": start + file.tell(),
            "order": "F" if fortran else "C",
        }

    def __getitem__(self, index: Any) -> Any:
        return np.memmap(dtype=self.dtype, mode="r", shape=self.shape, **self._where)[index]


class Hdf5:
    """A MAT v7.3 variable. HDF5 has MATLAB's axes in reverse, and complex numbers as records."""

    def __init__(self, path: Path, variable: str | None) -> None:
        try:
            import h5py
        except ImportError:
            cure = "install fastep's hdf5 extra (pip install h5py), or save it with -v7"
            raise InputError(f"is a MAT v7.3 file; {cure}") from None
        self._open = lambda: h5py.File(path, "r", locking=False)
        with self._open() as file:

            def is_numeric(name: str) -> bool:
                if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                    return False
                item = file[name]
                kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
                return (
                    isinstance(item, h5py.Dataset)
                    and kind in _MATLAB_NUMBERS
                    and not item.attrs.get("MATLAB_empty")
                )

            names = [name for name in file if is_numeric(name)]
            self._name = _choose(names, variable, [name for name in file if name not in names])
            self.shape: tuple[int, ...] = file[self._name].shape[::-1]

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        with self._open() as file:
            piece = file[self._name][index[::-1]].T
        return piece["real"] + 1j * piece["imag"] if piece.dtype.names else piece


def _npz(path: Path, variable: str | None) -> Any:
    with zipfile.ZipFile(path) as archive:
        members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
        member = members[_choose(list(members), variable, [])]
        with archive.open(member) as file:
            if member.compress_type != zipfile.ZIP_STORED:
                _require_small(member.file_size)
                _npy_header(file, member.file_size)
                file.seek(0)
                return np.lib.format.read_array(file, allow_pickle=False)
            with path.open("rb") as raw:  # the data follow a 30-byte header, a name and extras
                raw.seek(member.header_offset + 26)
                start = member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
            mapped = Mapped(path, start, file, member.file_size)
            while file.read(1 << 22):  # zipfile checks the CRC at the end
                pass
            return mapped


def _mat(path: Path, variable: str | None) -> Any:
    import scipy.io

    listed = scipy.io.whosmat(path)
    shapes = {name: shape for name, shape, kind in listed if kind in _MATLAB_NUMBERS}
    name = _choose(list(shapes), variable, [name for name, _, _ in listed if name not in shapes])
    _require_small(16 * math.prod(shapes[name]))
    return scipy.io.loadmat(path, variable_names=[name])[name]


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report any failure to read a file as bad input that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path}: the channel file cannot be read: {error.strerror}") from None
    except MemoryError:
        raise
    except Exception as error:  # the readers raise many types for damaged files
        raise InputError(f"{path}: is truncated or damaged: {error}") from None


def open_array(path: Path, variable: str | None) -> Any:
    """Something with a `shape` that a tuple of slices reads. The content decides the format."""
    with path.open("rb") as file:
        head = file.read(520)
        if head.startswith(b"\x93NUMPY"):
            file.seek(0)
            return Mapped(path, 0, file, path.stat().st_size)
    if head.startswith(b"PK"):
        return _npz(path, variable)
    if head.startswith(b"MATLAB 7.3") or head[512:] == _HDF5:
        return Hdf5(path, variable)
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        return _mat(path, variable)
    if head.startswith((b"# Created by Octave", b"Octave-1", _HDF5)):
        raise InputError("is in one of Octave's own formats, or plain HDF5; save it with -v7")
    raise InputError("is not a .npy, .npz or .mat file, or is truncated")
