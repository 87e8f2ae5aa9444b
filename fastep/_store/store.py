"""A run's ledgers, one for each distinct combination, and their folders."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fastep_kernels.catalog import ERRORS

from .._errors import warn
from .._files import write_each
from .._scenario.combinations import ParameterSweep, combinations_of
from .._scenario.schema import Scenario
from . import checkpoint, tree
from .folder import resumed
from .ledger import Ledger
from .lock import locked
from .pairing import Wanted


class Inheritance(NamedTuple):
    """What a run can take over from its folder. The lists have an entry for each of its ledgers."""

    ledgers: list[Ledger]
    sources: list[Path | None]
    warnings: list[str]


class Store:
    """Without a folder it keeps the ledgers in memory alone.

    `ledger_of` gives, for each of the scenario's combinations, the position of its ledger.
    """

    def __init__(
        self, scenario: Scenario, folder: Path | None, ledgers: list[Ledger], ledger_of: list[int]
    ) -> None:
        self.ledgers = ledgers
        self.scenario = scenario
        self.folder = folder
        self._ledger_of = ledger_of
        self.places: list[Path] = []
        self._saved: dict[Path, float] = {}

    @property
    def is_counted(self) -> bool:
        return any(map(_work, self.ledgers))

    @property
    def by_combination(self) -> list[Ledger]:
        """The ledger of each of the scenario's combinations."""
        return [self.ledgers[i] for i in self._ledger_of]

    def wanted(self) -> list[Wanted]:
        """Each ledger, with the first combination that has it."""
        combinations = combinations_of(self.scenario)
        return [
            Wanted(combinations[self._ledger_of.index(i)], ledger)
            for i, ledger in enumerate(self.ledgers)
        ]

    def inheritance(self, redo: Collection[str] = ()) -> Inheritance:
        """What each ledger can take over from the folder. It changes nothing there."""
        assert self.folder
        sources: list[Path | None] = [self.folder]
        warnings: list[str] = []
        if isinstance(self.scenario, ParameterSweep):
            sources, warnings = tree.predecessors(self.folder, self.wanted())
        else:
            tree.refuse_sweep(self.folder)
        ledgers = []
        for empty, source in zip(self.ledgers, sources, strict=True):
            ledger, said = resumed(source, empty, redo) if source else (empty.blank(), [])
            ledgers.append(ledger)
            warnings += said
        return Inheritance(ledgers, sources, list(dict.fromkeys(warnings)))

    def settle(self, sources: list[Path | None]) -> None:
        """Give each ledger its folder."""
        assert self.folder
        if not isinstance(self.scenario, ParameterSweep):
            self.places = [self.folder]
            return
        self.places = tree.places_for(self.folder, self.wanted(), sources)
        places = [self.places[i] for i in self._ledger_of]
        tree.write_listing(self.folder, tree.Listing(self.scenario, self.ledgers[0].shard, places))
        for ledger, source, place in zip(self.ledgers, sources, self.places, strict=True):
            tree.move(self.folder, source, place)
            if source:  # so that the checkpoint has the curves and points that are now listed
                checkpoint.save(ledger, place)
        tree.remove_older_checkpoints(self.folder)

    @contextlib.contextmanager
    def opened(self, redo: Collection[str]) -> Iterator[None]:
        """Hold the folder, and go on from what it has."""
        if not self.folder:
            yield
            return
        self.inheritance(redo)  # a folder that is refused does not even get a lock file
        with locked(self.folder):
            self.ledgers, sources, warnings = self.inheritance(redo)
            for sentence in warnings:
                warn(sentence)
            self.settle(sources)
            if not redo:
                self._saved = dict(zip(self.places, map(_work, self.ledgers), strict=True))
            yield

    def save_one(self, ledger: Ledger, place: Path) -> None:
        """Write one ledger's checkpoint."""
        checkpoint.save(ledger, place)
        self._saved[place] = _work(ledger)

    def save(self) -> None:
        """Write the checkpoints of the ledgers that have got further."""
        write_each(
            partial(self.save_one, ledger, place)
            for place, ledger in zip(self.places, self.ledgers, strict=False)
            if _work(ledger) != self._saved.get(place)
        )


def _work(ledger: Ledger) -> float:
    return float(ledger.column(ERRORS.realizations).sum())
