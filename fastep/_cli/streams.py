"""Standard error and warnings, as the command line shows them."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from .._errors import FastepWarning


class _Tolerant:
    """A stream whose failures, as on a full disk or a lost terminal, lose text and nothing else."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with contextlib.suppress(OSError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def tolerant(name: str) -> Iterator[None]:
    """Within this, `sys.stdout` or `sys.stderr` raises nothing."""
    if (stream := getattr(sys, name)) is None:
        yield
        return
    setattr(sys, name, _Tolerant(stream))
    try:
        yield
    finally:
        setattr(sys, name, stream)
        try:
            stream.flush()
        except OSError:  # Python would try again as it exits, and change the exit status
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each of fastep's own warnings once, as a line without Python's source."""
    usual = warnings.showwarning
    shown = set()

    def show(message: Any, category: type[Warning], *where: Any, **named: Any) -> None:
        if category is not FastepWarning:
            usual(message, category, *where, **named)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", FastepWarning)
        warnings.showwarning = show
        yield
