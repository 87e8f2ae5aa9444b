"""Holding a folder for one run."""

from __future__ import annotations

import contextlib
import errno
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError

#: A lease is renewed every tenth of this many seconds, and has lapsed after them.
LEASE_SECONDS = 60.0
_IN_USE = "is in use by a live run; wait for it, or choose another folder with --out"


def _has_locks(folder: Path) -> bool:
    """Lustre's noflock, and NFS without its lock daemon, have none."""
    if sys.platform == "win32":  # where the lease's os.kill would not ask, but send Ctrl-C
        return True
    import fcntl

    with (folder / ".lock").open("ab") as file:
        try:
            # NFS asks its server only when a lock is taken. Closing the file frees it.
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


def _has_lapsed(lease: Path) -> bool:
    host, _, process = lease.read_text(encoding="utf-8").rpartition(" ")
    if host == socket.gethostname() and process.isdecimal():
        try:
            os.kill(int(process), 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
    return time.time() - lease.stat().st_mtime > LEASE_SECONDS


@contextlib.contextmanager
def _leased(folder: Path) -> Iterator[None]:
    """A file that names its holder, who keeps touching it. So a killed run frees it in time."""
    lease = folder / ".lock.lease"
    over = threading.Event()
    with contextlib.suppress(FileNotFoundError):
        if _has_lapsed(lease):
            lease.unlink()
    try:
        with lease.open("x", encoding="utf-8") as file:
            file.write(f"{socket.gethostname()} {os.getpid()}")
    except FileExistsError:
        raise InputError(
            f"{folder}: {_IN_USE}. This file system has no locks: if that run was killed, "
            f"wait {LEASE_SECONDS:g} seconds, or delete {lease}"
        ) from None

    def renew() -> None:
        while not over.wait(LEASE_SECONDS / 10):
            with contextlib.suppress(OSError):
                os.utime(lease)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        over.set()
        lease.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder. The system frees its lock when the process ends in any way."""
    import filelock

    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(folder / ".lock", timeout=0)
            stack.enter_context(lock if _has_locks(folder) else _leased(folder))
        except filelock.Timeout:
            raise InputError(f"{folder}: {_IN_USE}") from None
        except OSError as error:
            raise InputError(f"{folder}: cannot be used for results: {error.strerror}") from None
        yield
