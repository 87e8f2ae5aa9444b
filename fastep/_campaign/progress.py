"""Progress on standard error: a bar on a terminal, and plain lines elsewhere."""

from __future__ import annotations

import datetime
import sys
import time
from typing import Any

from .driver import Driver


class Progress:
    """Shows the share done, the rate and the time left. Quiet, it shows nothing."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._bar: Any = None
        self._started = self._shown = 0.0

    def say(self, text: str) -> None:
        """Show a line of its own."""
        if not self._quiet:
            print(text, file=sys.stderr, flush=True)

    def start(self) -> None:
        """Start the clock."""
        self._started = self._shown = time.monotonic()
        if not self._quiet and sys.stderr.isatty():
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
        pause = 0.1 if self._bar else min(max(2, elapsed / 4), 600)
        if (
            self._quiet
            or not driver.simulated
            or (now - self._shown < pause and not driver.finished)
        ):
            return
        self._shown, left, wanted = now, driver.remaining(), driver.status.wanted
        share, rate = driver.simulated / (driver.simulated + left), driver.simulated / elapsed
        vectors = rate * driver.ledger.scenario.symbols_per_realization
        text = (
            f"{share:4.0%}  {wanted.size - wanted.sum()}/{wanted.size} points  "
            f"{vectors:,.0f} detections/s  "
            f"{datetime.timedelta(seconds=round(min(left / rate, 1e9)))} left"
        )
        if self._bar:
            self._bar.update(0, completed=share, description=text, refresh=True)
        else:
            self.say(text)

    def stop(self) -> None:
        """Give the terminal back."""
        if self._bar:
            self._bar.stop()
