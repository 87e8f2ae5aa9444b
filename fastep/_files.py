"""Writing files so that a crash, a full disk or another program leaves the old ones whole.

On Windows a file cannot be replaced while any program has it open. Virus scanners and cloud
folders do that for moments, and spreadsheets and PDF viewers for as long as they show it.
"""

from __future__ import annotations

import contextlib
import errno
import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeVar

from ._errors import RunError, warn

Result = TypeVar("Result")
#: The seconds for which a file that another program holds is waited for.
PATIENCE = 2.0


class HeldError(RunError):
    """A file's new content is complete, but cannot take the place of the old."""


def _may_be_held(error: OSError) -> bool:
    """Windows says that access is denied, and its shares on other systems that the file is busy."""
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY


def patiently(action: Callable[[], Result]) -> Result:
    """Do something with a file, and try again for a while if another program seems to hold it."""
    deadline = time.monotonic() + PATIENCE
    pause = 0.005
    while True:
        try:
            return action()
        except OSError as error:
            if not _may_be_held(error) or time.monotonic() > deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 0.1)


def _take_place(draft: Path, path: Path) -> None:
    try:
        patiently(lambda: os.replace(draft, path))
    except OSError as error:
        if not (_may_be_held(error) and path.is_file()):
            raise
        raise HeldError(
            f"{path}: cannot be replaced ({error.strerror}); close the program that has it open, "
            "and run the same command again"
        ) from None


@contextlib.contextmanager
def replacing(path: Path, keep_old_as: Path | None = None) -> Iterator[BinaryIO]:
    """A file to write, which replaces `path` in one step once all of it is on the disk."""
    draft = path.with_name(f".{path.name}.part")
    try:
        with patiently(lambda: draft.open("wb")) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_old_as and path.exists():
            with contextlib.suppress(OSError):  # not every file system has hard links
                keep_old_as.unlink(missing_ok=True)
                os.link(path, keep_old_as)
        _take_place(draft, path)
    except BaseException as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        if not isinstance(error, OSError):
            raise
        raise RunError(
            f"{path}: cannot be written: {error.strerror}. What was saved before is intact; "
            "clear the cause and run the same command again"
        ) from None


def write_atomically(path: Path, data: bytes, keep_old_as: Path | None = None) -> None:
    """Replace `path` in one step, once its new content is on the disk."""
    with replacing(path, keep_old_as) as file:
        file.write(data)


def spare_of(path: Path) -> Path:
    """Where a file's new content goes while another program holds it."""
    return path.with_suffix(f".new{path.suffix}")


def newest(path: Path) -> Path:
    """The file that has the latest content that was meant for `path`."""
    return spare_of(path) if os.path.exists(spare_of(path)) else path


def write_or_set_aside(path: Path, data: bytes, keep_old_as: Path | None = None) -> None:
    """Replace a file, or if another program holds it write its spare, and warn."""
    spare = spare_of(path)
    try:
        write_atomically(path, data, keep_old_as)
    except HeldError:
        write_atomically(spare, data)
        warn(
            f"{path} is out of date, because another program has it open. Its new content is in "
            f"{spare.name}, and takes its place in the next run"
        )
        return
    try:
        patiently(lambda: spare.unlink(missing_ok=True))
    except OSError as error:
        raise RunError(
            f"{spare}: is out of date, and cannot be deleted: {error.strerror}"
        ) from None


def write_each(writers: Iterable[Callable[[], object]]) -> None:
    """Call every writer, so that no failure costs another file. Then raise what went wrong."""
    failures = []
    for write in writers:
        try:
            write()
        except RunError as error:
            failures.append(str(error))
    if failures:
        more = [f"and {len(failures) - 3} more"] if len(failures) > 3 else []
        raise RunError("\n".join(failures[:3] + more))
