"""Finding, for each combination of a sweep, the stored run that it goes on from.

Runs are compared by their resolved scenarios and the identities of their users' functions. The
names of folders and the labels of cases decide nothing, unless two runs are equal in all else.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, NamedTuple

from .._scenario.combinations import Combination
from .._scenario.function import IN_MEMORY
from .._scenario.paths import by_file_name, is_same
from .growth import curves_in_common
from .ledger import Ledger


class Wanted(NamedTuple):
    """A combination that is to be run."""

    combination: Combination
    ledger: Ledger


class Stored(NamedTuple):
    """A run in a folder."""

    place: Path
    ledger: Ledger | None  # None if its checkpoint is missing or damaged
    combination: Combination | None  # None if the sweep no longer lists it


def _key(data: dict[str, Any]) -> str:
    return json.dumps(by_file_name(data), sort_keys=True)


def scenario_key(ledger: Ledger) -> str:
    """A ledger's resolved scenario, as text to look it up by."""
    return _key(ledger.scenario.resolved())


def settings_key(combination: Combination) -> str:
    """The values by which a combination differs from the rest of its sweep."""
    return _key(combination.settings)


def can_take_over(new: Wanted, old: Ledger) -> bool:
    """Whether a combination can go on from a run that was not made for it."""
    if old.shard != new.ledger.shard or old.differences(new.ledger, vouching=False):
        return False
    if not set(old.scenario.sweep.points) <= set(new.ledger.scenario.sweep.points):
        return False
    before = old.scenario.stop
    now = new.ledger.scenario.stop
    if not any(key.split(".")[0] == "stop" for key in new.combination.settings):
        return True
    # The stop rules are an axis of the table, so no row may have more counts than its rules allow.
    is_raised = bool(before.realizations and now.realizations and before.cap <= now.cap)
    return is_raised or before.resolved() == now.resolved()


class Pairing:
    """Each stored run goes to at most one combination."""

    def __init__(self, wanted: list[Wanted], stored: list[Stored]) -> None:
        self._wanted = wanted
        self._free = {each.place: each for each in stored}
        self.found: list[Stored | None] = [None] * len(wanted)

    def _assign(
        self,
        key_of_wanted: Callable[[Wanted], Hashable],
        key_of_stored: Callable[[Stored], Hashable],
        score: Callable[[Wanted, Stored], int],
    ) -> None:
        """Pair what has equal keys and a score above 0, the highest scores first."""
        waiting = [i for i, each in enumerate(self.found) if each is None]
        by_key = defaultdict(list)
        for old in self._free.values() if waiting else ():
            by_key[key_of_stored(old)].append(old)
        pairs = [
            (score(self._wanted[i], old), i, old)
            for i in (waiting if by_key else ())
            for old in by_key.get(key_of_wanted(self._wanted[i]), ())
        ]
        for points, i, old in sorted(pairs, key=lambda pair: -pair[0]):
            if points > 0 and self.found[i] is None and old.place in self._free:
                self.found[i] = self._free.pop(old.place)

    def pair_equal_scenarios(self) -> None:
        """Give each combination the run of its very scenario."""

        def score(new: Wanted, old: Stored) -> int:
            assert old.ledger
            if curves_in_common(new.ledger, old.ledger) < len(new.ledger.curves):
                return 0
            if old.ledger.differences(new.ledger, vouching=False):  # a hook's output has changed
                return 0
            return 1 + bool(old.combination and old.combination.columns == new.combination.columns)

        self._assign(
            lambda new: scenario_key(new.ledger),
            lambda old: old.ledger and scenario_key(old.ledger),
            score,
        )

    def pair_equal_settings(self) -> None:
        """Give each combination its predecessor, from before the rest of the scenario was edited.

        It then grows or is refused as an ordinary run is. A callable's name says nothing of which
        one it is, so a combination that sets one has no predecessor.
        """

        def score(new: Wanted, old: Stored) -> bool:
            assert old.combination
            is_callable = IN_MEMORY in settings_key(new.combination)
            return not is_callable and is_same(new.combination.settings, old.combination.settings)

        self._assign(
            lambda new: settings_key(new.combination),
            lambda old: old.combination and settings_key(old.combination),
            score,
        )

    def pair_leftovers(self) -> None:
        """Give each combination a run that has some of its curves, as when a new key is swept."""

        def score(new: Wanted, old: Stored) -> int:
            assert old.ledger
            shared = curves_in_common(new.ledger, old.ledger)
            return shared if shared and can_take_over(new, old.ledger) else 0

        self._assign(
            lambda new: _key(new.ledger.experiment()),
            lambda old: old.ledger and _key(old.ledger.experiment()),
            score,
        )
