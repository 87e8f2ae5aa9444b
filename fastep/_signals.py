"""Ctrl-C, and the signals by which a batch system or a lost terminal ends a job."""

from __future__ import annotations

import _thread
import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from types import FrameType

# LSF's run limit sends USR2, Grid Engine's soft limits USR1 and XCPU, and its -notify USR2.
# BREAK is Windows' Ctrl-Break, and all that a program there can send to another but a kill.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")
ENDINGS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def _is_in_llvm(frame: FrameType | None) -> bool:
    """An exception in one of LLVM's callbacks or finalizers is printed, and then lost."""
    while frame and not frame.f_globals.get("__name__", "").startswith("llvmlite.binding"):
        frame = frame.f_back
    return frame is not None


@dataclass
class Interruption:
    """Whether a signal has come. While `deferred`, it waits until the run is ready to save."""

    requested: bool = False
    deferred: bool = False

    def handle(self, number: int, frame: FrameType | None) -> None:
        self.requested = True
        if self.deferred:
            return
        if _is_in_llvm(frame):
            threading.Timer(0.01, _thread.interrupt_main, [number]).start()
            return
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
