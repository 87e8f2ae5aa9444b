"""Telling a channel file's format by its content, and saying why a file cannot be read."""

from __future__ import annotations

import contextlib
import errno
import struct
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError
from . import hdf5, mat, npy
from .variables import Opened, Wanted

_READABLE = "a .npy, .npz, .mat or HDF5 file"
_NO_MEMORY = (
    "there is too little memory or address space to read it; ask for more memory, raise ulimit -v, "
    "or save it as plain HDF5 or MAT v7.3, which need neither"
)
_FOREIGN = {
    (b"version https://git-lfs",): "is a Git LFS pointer, not the data; run git lfs pull",
    (b"/annex/objects",): "is a git-annex pointer, not the data; run git annex get",
    (b"# Created by Octave", b"Octave-1"): "is in one of Octave's own formats; save it with -v7",
    (b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46",): npy.TORCH,
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        f"is not {_READABLE} but a pickle, which is never loaded; save it with numpy.save"
    ),
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!"): (
        "is a compressed archive; unpack it first"
    ),
    (b"<!DOCTYPE", b"<!doctype", b"<html"): "is a web page, not the data; download the raw file",
}


@contextlib.contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Report any failure to read a file as bad input that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (NotImplementedError, RuntimeError) as error:  # an unknown compression, or a password
        raise InputError(f"{path}: cannot be read: {error}; save it again without that") from None
    except Exception as error:  # the readers raise many types for damaged files
        code = errno.ENOMEM if isinstance(error, MemoryError) else getattr(error, "errno", None)
        if code == errno.ENOMEM or "memory allocation failed" in str(error):
            raise InputError(f"{path}: {_NO_MEMORY}") from None
        if code and code != errno.EINVAL and isinstance(error, OSError):
            raise InputError(f"{path}: the channel file cannot be read: {error.strerror}") from None
        raise InputError(f"{path}: is truncated or damaged: {error}") from None


def _is_mat_v4(head: bytes) -> bool:
    """Version 4 has no signature: just a type, the sizes, a complex flag and a name's length."""
    fields = [struct.unpack_from(f"{order}5I", head.ljust(20, b"\xff")) for order in "<>"]
    return any(kind < 5000 and flag < 2 and 1 < name < 256 for kind, _, _, flag, name in fields)


def open_arrays(path: Path, wanted: Wanted) -> Opened:
    """The channels in a file of any format."""
    with path.open("rb") as file:
        head = file.read(4104)
    if head.startswith(npy.MAGIC):
        return npy.open_npy(path, wanted)
    if head.startswith(b"PK"):
        return npy.open_npz(path, wanted)
    in_hdf5 = any(head[at:].startswith(hdf5.MAGIC) for at in (0, 512, 1024, 2048, 4096))
    if in_hdf5 or head.startswith(b"MATLAB 7.3"):
        array = hdf5.Hdf5(path, wanted, from_matlab=head.startswith(b"MATLAB"))
        return Opened([array], array.choice)
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        return mat.open_mat(path, wanted)
    for starts, cause in _FOREIGN.items():
        if head.startswith(starts):
            raise InputError(cause)
    if _is_mat_v4(head):
        raise InputError("is a MAT v4 file, which holds only matrices; save it with -v7")
    if any(each.startswith(head) for each in (npy.MAGIC, hdf5.MAGIC, b"PK", b"MATLAB")):
        raise InputError(f"is empty or truncated, with {len(head)} bytes")
    raise InputError(f"is not {_READABLE}; load it in Python, and save it with numpy.save")
