"""A disk cache for compiled kernels that is safe on clusters.

Numba's own cache misses edits in other files, wants to write beside the source, and keeps an
index that concurrent writers can corrupt. This one stores one checksummed file per (function,
signature, CPU) under a hash of all kernel sources, and publishes it by an atomic rename.
Any failure to read or write costs a compilation and nothing else.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize, sigutils

from .._debug import DEBUG
from .._version import is_source_as_imported, source_hash

_DIGEST_BYTES = 32
_DAY = 86400
#: The folder of another source is deleted once nobody has used it for so long.
_KEPT_DAYS = 30
_listeners: list[Callable[[], None]] = []


@contextlib.contextmanager
def on_compile(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` before each kernel that is not in the cache gets compiled."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "fastep")
    with contextlib.suppress(RuntimeError):  # no home directory
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fastep")
    with contextlib.suppress(OSError):
        if sys.platform == "win32":  # where each user has a temporary directory of their own
            yield Path(tempfile.gettempdir(), "fastep-cache")
            return
        # Entries are pickles, so a folder in the shared temporary directory must be ours alone.
        private = Path(tempfile.gettempdir(), f"fastep-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


def _new_draft(folder: Path) -> Path:
    return folder / f".{os.urandom(8).hex()}"


def _try_writing(folder: Path) -> None:
    if sys.platform != "win32":
        tempfile.TemporaryFile(dir=folder).close()  # which leaves no trace, not even a time stamp
        return
    trial = _new_draft(folder)  # in a read-only folder `TemporaryFile` would try name after name
    trial.touch()
    with contextlib.suppress(OSError):
        trial.unlink()


def _prune(folder: Path) -> None:
    """Mark a folder as used, at most once a day, and delete those beside it that are not."""
    now = time.time()
    with contextlib.suppress(OSError):
        if now - folder.stat().st_mtime > _DAY:
            os.utime(folder)
        for other in folder.parent.iterdir():
            is_ours = other != folder and re.fullmatch("[0-9a-f]{16}", other.name)
            if is_ours and now - other.lstat().st_mtime > _KEPT_DAYS * _DAY:
                shutil.rmtree(other, ignore_errors=True)


@functools.cache
def _warn_of_changed_source() -> None:
    warnings.warn(
        "fastep's source has changed since it was imported, so this process may hold parts of two "
        "versions, and uses no cache of compiled kernels. Restart Python or the notebook's kernel",
        RuntimeWarning,
        stacklevel=1,
    )


@functools.cache
def directory() -> Path | None:
    """The first writable cache folder, or None if there is none."""
    for root in _candidates():
        with contextlib.suppress(OSError):
            folder = root / source_hash()
            folder.mkdir(parents=True, exist_ok=True)
            _try_writing(folder)
            _prune(folder)
            return folder
    return None


class KernelCache(caching.NullCache):
    """The cache of one function, with the interface that Numba's dispatcher expects."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = re.sub("[<>]", "", f"{function.__module__}.{function.__qualname__}")  # Windows

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if not is_source_as_imported():
            _warn_of_changed_source()
            return None
        arguments, _ = sigutils.normalize_signature(signature)
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        options = (numba.config.OPT, numba.config.BOUNDSCHECK, DEBUG)
        key = repr(([str(each) for each in arguments], codegen.magic_tuple(), versions, options))
        folder = directory()
        return folder and folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def has(self, signature: Any, codegen: Any) -> bool:
        """Whether there is a file for a signature. It may still turn out to be damaged."""
        path = self._path(signature, codegen)
        return path is not None and os.path.exists(path)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if path := self._path(signature, context.codegen()):
            with contextlib.suppress(OSError):
                stored = path.read_bytes()
                digest = stored[:_DIGEST_BYTES]
                payload = stored[_DIGEST_BYTES:]
                if hashlib.sha256(payload).digest() == digest:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        for listener in tuple(_listeners):
            listener()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        if path is None or result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        draft = _new_draft(path.parent)
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
