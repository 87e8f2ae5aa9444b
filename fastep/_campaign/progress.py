"""Progress on standard error: a bar on a terminal, one line in a notebook, else plain lines."""

from __future__ import annotations

import contextlib
import datetime
import sys
import time
from typing import Any

import numpy as np

from .driver import Driver


class Progress:
    """Shows the share done, the rate and the time left. Quiet, it shows nothing."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet or sys.stderr is None  # as under Windows' pythonw
        self._bar: Any = None
        self._in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        self._line_open = False
        self._last_said: str | None = None
        self._started = self._shown = 0.0

    def say(self, text: str, *, passing: bool = False) -> None:
        """Show a line of its own, unless it is the one that was shown last.

        A `passing` line is overwritten by the next, where the display can do that.
        """
        if self._quiet or text == self._last_said:
            return
        with contextlib.suppress(OSError):  # a full disk or a lost terminal must not end a run
            if passing and self._bar:
                self._bar.update(0, description=text, refresh=True)
            elif passing and (self._in_notebook or sys.stderr.isatty()):
                print(f"\r{text:70}", end="", file=sys.stderr, flush=True)
                self._line_open = True
            else:
                self._end_line()
                print(text, file=sys.stderr, flush=True)
                self._last_said = self._last_said if passing else text

    def _end_line(self) -> None:
        if self._line_open:
            self._line_open = False
            with contextlib.suppress(OSError):
                print(file=sys.stderr, flush=True)

    def start(self) -> None:
        """Start the clock."""
        self._end_line()
        self._started = self._shown = time.monotonic()
        if not (self._quiet or self._in_notebook) and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, TextColumn
            from rich.progress import Progress as Bar

            bar: Any = Bar(
                BarColumn(20),
                TextColumn("{task.description}"),
                console=Console(stderr=True),
                auto_refresh=False,
            )
            bar.add_task("", total=1)
            bar.start()
            self._bar = bar

    def update(self, driver: Driver) -> None:
        """Redraw if it is time. Lines thin out as a run goes on, to keep job logs short."""
        now = time.monotonic()
        elapsed = max(now - self._started, 1e-6)
        pause = 0.2 if self._bar or self._in_notebook else min(max(2, elapsed / 4), 600)
        if self._quiet or (now - self._shown < pause and not driver.finished):
            return
        if not (simulated := sum(each.simulated for each in driver.schedulers)):
            return
        self._shown = now
        left = sum(each.remaining() for each in driver.schedulers)
        wanted = np.concatenate([each.status.wanted.ravel() for each in driver.schedulers])
        share = simulated / (simulated + left)
        rate = simulated / elapsed
        symbols = [
            c.simulated * c.ledger.scenario.symbols_for(c.ledger.curves[0].bits)
            for c in driver.schedulers
        ]
        vectors = sum(symbols) / elapsed
        text = (
            f"{share:4.0%}  {wanted.size - wanted.sum()}/{wanted.size} points  "
            f"{vectors:,.0f} detections/s  "
            f"{datetime.timedelta(seconds=round(min(left / rate, 1e9)))} left"
        )
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.update(0, completed=share, description=text, refresh=True)
        else:
            self.say(text, passing=self._in_notebook)

    def stop(self) -> None:
        """Give the terminal back."""
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.stop()
        self._end_line()
