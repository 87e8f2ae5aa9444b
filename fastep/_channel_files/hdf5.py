"""HDF5 files: MAT v7.3, which has MATLAB's axes in reverse, and plain ones."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from . import variables as kinds
from .variables import Variable, Wanted, choose, require_within_limit

MAGIC = b"\x89HDF\r\n\x1a\n"
#: Above 1 GiB an array may be this many times as large as its file. Deflate reaches 1,032.
MAX_EXPANSION = 2000
_MAX_DEPTH = 20
_MATLAB_NUMBERS = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def _h5py() -> Any:
    try:
        import h5py
    except ImportError:
        cure = "install fastep's hdf5 extra (pip install h5py), or save it with -v7"
        raise InputError(f"is an HDF5 or MAT v7.3 file; {cure}") from None
    return h5py


def _parts(dtype: np.dtype[Any]) -> list[str]:
    """The real and the imaginary field of a record, or nothing."""
    names = {name.lower(): name for name in dtype.names or ()}
    for pair in (("real", "imag"), ("re", "im"), ("r", "i"), ("real", "imaginary")):
        if names.keys() == set(pair):
            return [names[each] for each in pair]
    return []


def _problem(item: Any) -> str | None:
    kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
    if "OCTAVE_NEW_FORMAT" in item.attrs:
        return "in Octave's own HDF5 layout; save it with -v7"
    if "MATLAB_sparse" in item.attrs:
        return kinds.SPARSE
    if not isinstance(item, _h5py().Dataset):
        return kinds.STRUCT if kind in ("struct", "double") else kinds.OTHER
    if kind == "cell" or _h5py().check_ref_dtype(item.dtype):
        return kinds.CELL if kind == "cell" else kinds.STRUCT_ARRAY
    numeric = kind in _MATLAB_NUMBERS and (item.dtype.kind in "iufc" or _parts(item.dtype))
    empty = item.shape is None or item.attrs.get("MATLAB_empty")
    return None if numeric and not empty else kinds.OTHER


def _walk(group: Any, seen: set[Any], depth: int) -> Iterator[tuple[str, Variable]]:
    h5py = _h5py()
    for name in group:
        path = f"{group.name}/{name}".lstrip("/")
        if name.startswith("#"):  # MATLAB's own store for cells and objects
            continue
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield path, Variable(problem="a link; name the array that it points to")
        elif problem := _problem(item := group[name]):
            yield path, Variable(problem=problem)
            if (
                problem == kinds.STRUCT
                and isinstance(item, h5py.Group)
                and item.id not in seen
                and depth < _MAX_DEPTH
            ):
                seen.add(item.id)
                yield from _walk(item, seen, depth + 1)
        else:
            yield path, Variable(item.shape, nested=depth > 0)


def _require_readable(data: Any, file_size: int) -> None:
    size = math.prod(data.shape) * data.dtype.itemsize
    settings = data.id.get_create_plist()
    require_within_limit(size)
    if size > max(1 << 30, MAX_EXPANSION * file_size):
        raise InputError(
            f"declares an array of {size / 1e9:,.1f} GB, above the limit of {MAX_EXPANSION:,} "
            "times the file's size; most of it was never written"
        )
    for index in range(settings.get_nfilters()):
        code, *_, name = settings.get_filter(index)
        if not _h5py().h5z.filter_avail(code):
            raise InputError(
                f"is compressed with the HDF5 filter {name.decode(errors='replace') or code}, "
                "which is not installed; save it with gzip or without compression"
            )


class Hdf5:
    """One array of the file, read in pieces."""

    def __init__(self, path: Path, wanted: Wanted, from_matlab: bool) -> None:
        self._path = path
        with self._open() as file:
            found = dict(_walk(file, set(), 0))
            paths = {name.replace("/", "."): name for name in found}
            dotted = wanted.name and wanted.name.strip("/").replace("/", ".")
            variables = {name: found[path] for name, path in paths.items()}
            self.choice = choose(variables, wanted._replace(name=dotted))
            self._name = paths[self.choice.name]
            data = file[self._name]
            _require_readable(data, path.stat().st_size)
            self._reversed = from_matlab or "MATLAB_class" in data.attrs
            self.shape: tuple[int, ...] = data.shape[::-1] if self._reversed else data.shape
            self._parts = _parts(data.dtype)
            self.dtype = np.dtype(complex) if self._parts else data.dtype

    def _open(self) -> Any:
        """Without a lock, which many clusters lack; or as this process has it open already."""
        for locking in (False, None, True):
            try:
                return _h5py().File(self._path, "r", locking=locking)
            except OSError as error:
                if "already open for write" in str(error):
                    raise InputError(
                        "is being written by another program; close it there"
                    ) from None
                if "locking" not in str(error):
                    raise
        return _h5py().File(self._path, "r", locking="best-effort")

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        with self._open() as file:
            data = file[self._name]
            piece = data[index[::-1]].T if self._reversed else data[index]
        return piece[self._parts[0]] + 1j * piece[self._parts[1]] if self._parts else piece
