"""A run's ledgers, one for each distinct combination, and their folders."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from fastep_kernels.catalog import ERRORS

from .._results.files import write_plots, write_tables
from .._results.results import Results
from .._results.summary import summarise
from .._scenario.schema import Scenario
from .._scenario.survey import Survey, combinations_of
from .._store import checkpoint, tree
from .._store.chunks import Plan
from .._store.folder import resumed
from .._store.ledger import Ledger, Shard
from .._store.lock import locked


class Store:
    """Without a folder it keeps the ledgers in memory alone."""

    def __init__(
        self, scenario: Scenario, folder: Path | None, ledgers: dict[Path, Ledger]
    ) -> None:
        self._scenario, self._folder, self.by_place = scenario, folder, ledgers
        self.plans: list[Plan] = []
        self._saved: dict[Path, float] = {}

    @classmethod
    def planned(cls, scenario: Scenario, folder: Path | None, shard: Shard) -> Store:
        """Empty ledgers. This checks the channel files, and imports custom detectors."""
        files, programs = dict[Any, Any](), dict[Any, Any]()
        parts = dict(
            zip(tree.places(scenario, folder or Path()), combinations_of(scenario), strict=True)
        )
        plans = [Plan.of(each.scenario, files).with_programs(programs) for each in parts.values()]
        store = cls(
            scenario,
            folder,
            dict(zip(parts, (Ledger.empty(each, shard) for each in plans), strict=True)),
        )
        store.plans = plans
        return store

    @property
    def ledgers(self) -> list[Ledger]:
        return list(self.by_place.values())

    @property
    def is_counted(self) -> bool:
        return any(map(_work, self.ledgers))

    def stored(self, redo: Collection[str] = ()) -> dict[Path, Ledger]:
        """What each ledger can take over from the folder. It changes nothing there."""
        assert self._folder
        sources = tree.inheritance(self._folder, self.by_place)
        return {p: resumed(sources.get(p, p), each, redo) for p, each in self.by_place.items()}

    def settle(self) -> None:
        """Give each ledger its folder."""
        assert self._folder
        inherited = tree.inheritance(self._folder, self.by_place)
        tree.settle(self._scenario, self._folder, self.ledgers[0].shard, inherited)

    @contextlib.contextmanager
    def opened(self, redo: Collection[str]) -> Iterator[None]:
        """Hold the folder, and go on from what it has."""
        if not self._folder:
            yield
            return
        self.stored(redo)  # a folder that is refused does not even get a lock file
        with locked(self._folder):
            self.by_place = self.stored(redo)
            self.settle()
            self._saved = {} if redo else {p: _work(each) for p, each in self.by_place.items()}
            yield

    def save(self) -> None:
        """Write the checkpoints of the ledgers that have got further."""
        for place, ledger in self.by_place.items():
            if self._folder and (work := _work(ledger)) != self._saved.get(place):
                checkpoint.save(ledger, place)
                self._saved[place] = work

    def finish(self, *, plots: bool = True) -> Results:
        """The results, which are written out if there is a folder. The plots come last."""
        places = tree.places(self._scenario, self._folder or Path())
        results = summarise(self._scenario, [self.by_place[each] for each in places])
        if self._folder:
            for place, ledger in self.by_place.items():
                checkpoint.save(ledger, place)
                if isinstance(self._scenario, Survey):
                    write_tables(summarise(ledger.scenario, [ledger]), place)
            write_tables(results, self._folder)
            if plots:
                write_plots(results, self._folder)
        return results


def _work(ledger: Ledger) -> float:
    return float(ledger.column(ERRORS.realizations).sum())
