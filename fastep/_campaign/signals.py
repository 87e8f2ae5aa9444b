"""Ctrl-C and SIGTERM."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass
class Interruption:
    """Whether a signal has come. While `deferred`, it waits until the run is ready to save."""

    requested: bool = False
    deferred: bool = False

    def handle(self, *_: object) -> None:
        self.requested = True
        if not self.deferred:
            self.deferred = True  # a second signal must not break the saving
            raise KeyboardInterrupt


@contextlib.contextmanager
def watching() -> Iterator[Interruption]:
    """Catch both signals, where Python allows that: in the main thread."""
    interruption = Interruption()
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, interruption.handle) for number in numbers}
    try:
        yield interruption
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
