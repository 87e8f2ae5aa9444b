"""Ctrl-C, and the signals by which a batch system or a lost terminal ends a job."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass

# LSF's run limit sends USR2, Grid Engine's soft limits USR1 and XCPU, and its -notify USR2.
# BREAK is Windows' Ctrl-Break, and all that a program there can send to another but a kill.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")
ENDINGS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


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
    """Catch those signals, where Python allows that: in the main thread."""
    interruption = Interruption()
    in_main = threading.current_thread() is threading.main_thread()
    # Beyond the first two, what nohup or the caller has arranged for a signal holds.
    free = [each for each in ENDINGS[2:] if signal.getsignal(each) == signal.SIG_DFL]
    numbers = [*ENDINGS[:2], *free] if in_main else []
    before = {number: signal.signal(number, interruption.handle) for number in numbers}
    try:
        yield interruption
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
