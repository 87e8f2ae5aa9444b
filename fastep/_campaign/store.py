"""A run's ledgers, one for each distinct combination, and their folders."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fastep_kernels.catalog import ERRORS

from .._errors import warn
from .._files import write_each
from .._results.files import write_plots, write_tables
from .._results.results import Results
from .._results.summary import summarise
from .._scenario.combinations import ParameterSweep, combinations_of
from .._scenario.schema import Scenario
from .._store import checkpoint, tree
from .._store.folder import resumed
from .._store.ledger import Ledger
from .._store.lock import locked
from .._store.pairing import Wanted


class Inheritance(NamedTuple):
    """What a run can take over from its folder. The lists have an entry for each of its ledgers."""

    ledgers: list[Ledger]
    sources: list[Path | None]
    doubts: list[str]


class Store:
    """Without a folder it keeps the ledgers in memory alone.

    `ledger_of` gives, for each of the scenario's combinations, the position of its ledger.
    """

    def __init__(
        self, scenario: Scenario, folder: Path | None, ledgers: list[Ledger], ledger_of: list[int]
    ) -> None:
        self.ledgers = ledgers
        self._scenario = scenario
        self._folder = folder
        self._ledger_of = ledger_of
        self._places: list[Path] = []
        self._saved: dict[Path, float] = {}

    @property
    def is_counted(self) -> bool:
        return any(map(_work, self.ledgers))

    def wanted(self) -> list[Wanted]:
        """Each ledger, with the first combination that has it."""
        combinations = combinations_of(self._scenario)
        return [
            Wanted(combinations[self._ledger_of.index(i)], ledger)
            for i, ledger in enumerate(self.ledgers)
        ]

    def inheritance(self, redo: Collection[str] = ()) -> Inheritance:
        """What each ledger can take over from the folder. It changes nothing there."""
        assert self._folder
        sources: list[Path | None] = [self._folder]
        doubts: list[str] = []
        if isinstance(self._scenario, ParameterSweep):
            sources, doubts = tree.predecessors(self._folder, self.wanted())
        else:
            tree.refuse_sweep(self._folder)
        ledgers = []
        for empty, source in zip(self.ledgers, sources, strict=True):
            ledger, said = resumed(source, empty, redo) if source else (empty.blank(), [])
            ledgers.append(ledger)
            doubts += said
        return Inheritance(ledgers, sources, list(dict.fromkeys(doubts)))

    def settle(self, sources: list[Path | None]) -> None:
        """Give each ledger its folder."""
        assert self._folder
        if not isinstance(self._scenario, ParameterSweep):
            self._places = [self._folder]
            return
        self._places = tree.places_for(self._folder, self.wanted(), sources)
        places = [self._places[i] for i in self._ledger_of]
        tree.write_listing(
            self._folder, tree.Listing(self._scenario, self.ledgers[0].shard, places)
        )
        for ledger, source, place in zip(self.ledgers, sources, self._places, strict=True):
            tree.move(self._folder, source, place)
            if source:  # so that the checkpoint has the curves and points that are now listed
                checkpoint.save(ledger, place)

    @contextlib.contextmanager
    def opened(self, redo: Collection[str]) -> Iterator[None]:
        """Hold the folder, and go on from what it has."""
        if not self._folder:
            yield
            return
        self.inheritance(redo)  # a folder that is refused does not even get a lock file
        with locked(self._folder):
            self.ledgers, sources, doubts = self.inheritance(redo)
            for sentence in doubts:
                warn(sentence)
            self.settle(sources)
            if not redo:
                self._saved = dict(zip(self._places, map(_work, self.ledgers), strict=True))
            yield

    def _save(self, ledger: Ledger, place: Path) -> None:
        checkpoint.save(ledger, place)
        self._saved[place] = _work(ledger)

    def save(self) -> None:
        """Write the checkpoints of the ledgers that have got further."""
        write_each(
            partial(self._save, ledger, place)
            for place, ledger in zip(self._places, self.ledgers, strict=False)
            if _work(ledger) != self._saved.get(place)
        )

    def _writers(self, results: Results, plots: bool) -> Iterator[Callable[[], None]]:
        """The counts come first, and the plots last."""
        assert self._folder
        in_places = list(zip(self.ledgers, self._places, strict=True))
        for ledger, place in in_places:
            yield partial(self._save, ledger, place)
        if isinstance(self._scenario, ParameterSweep):
            for ledger, place in in_places:
                yield partial(write_tables, summarise(ledger.scenario, [ledger]), place)
        yield partial(write_tables, results, self._folder)
        if plots:
            yield partial(write_plots, results, self._folder)

    def finish(self, *, plots: bool = True) -> Results:
        """The results, which are written out if there is a folder."""
        results = summarise(self._scenario, [self.ledgers[i] for i in self._ledger_of])
        if self._folder:
            write_each(self._writers(results, plots))
        return results


def _work(ledger: Ledger) -> float:
    return float(ledger.column(ERRORS.realizations).sum())
