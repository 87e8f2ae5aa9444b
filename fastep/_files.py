"""Writing files so that a crash or a full disk leaves the old ones whole."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ._errors import RunError


@contextlib.contextmanager
def replacing(path: Path, keep_old_as: Path | None = None) -> Iterator[BinaryIO]:
    """A file to write, which replaces `path` in one step once all of it is on the disk."""
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_old_as and path.exists():
            with contextlib.suppress(OSError):  # not every file system has hard links
                keep_old_as.unlink(missing_ok=True)
                os.link(path, keep_old_as)
        draft.replace(path)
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
