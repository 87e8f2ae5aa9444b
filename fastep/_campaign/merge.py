"""Adding up the shards of a job array."""

from __future__ import annotations

import dataclasses
from pathlib import Path

from fastep_kernels.catalog import ERRORS

from .._errors import InputError, warn
from .._results.remarks import warnings_of
from .._results.results import Results
from .._scenario.combinations import combinations_of
from .._scenario.schema import Scenario
from .._statistics.stopping import status, warn_of_uneven_passes
from .._store import tree
from .._store.growth import carry_over, match
from .._store.ledger import Ledger, Shard
from .._store.lock import locked
from .._store.pairing import Pairing, Stored, Wanted
from .._store.store import Store
from .output import finish
from .rerun import copy_rerun


def _check(folders: list[Path], ledgers: list[Ledger]) -> None:
    first = ledgers[0]
    seen = dict[int, Path]()
    for folder, ledger in zip(folders, ledgers, strict=True):
        keys = first.differences(ledger)
        keys += ["sweep"] * (set(first.scenario.sweep.points) != set(ledger.scenario.sweep.points))
        ours = first.columns()
        theirs = ledger.columns()
        if None in (*match(ours, theirs), *match(theirs, ours)):
            keys.append(
                "detectors or modulations, or the source or the output of a custom detector"
            )
        keys += ["stop"] * (first.scenario.stop.resolved() != ledger.scenario.stop.resolved())
        if keys:
            raise InputError(
                f"{folder} and {folders[0]} hold different scenarios: "
                f"they differ in {', '.join(keys[:5])}"
            )
        if ledger.shard.count != first.shard.count:
            raise InputError(
                f"{folder} is shard {ledger.shard} and {folders[0]} is {first.shard}; "
                "different splits overlap"
            )
        if ledger.shard.number in seen:
            raise InputError(
                f"{folder} and {seen[ledger.shard.number]} overlap: both hold shard {ledger.shard}"
            )
        seen[ledger.shard.number] = folder
    count = first.shard.count
    missing = [
        f"{i}/{count}" + f" (also called 0/{count})" * (i == count)
        for i in range(1, count + 1)
        if i not in seen
    ]
    unfinished = [
        f"{each.shard} in {seen[each.shard.number]}"
        for each in ledgers
        if status(each).wanted.any()
    ]
    problems = [
        f"{kind} shards: {', '.join(named)}"
        for kind, named in (("missing", missing), ("unfinished", unfinished))
        if named
    ]
    if problems:
        raise InputError("; ".join(problems) + ". Run them, and merge again")


def _added(folders: list[Path], ledgers: list[Ledger]) -> tuple[Ledger, list[str]]:
    """The sum of one combination's shards, and warnings."""
    _check(folders, ledgers)
    merged = dataclasses.replace(ledgers[0].blank(), shard=Shard())
    carry_over(merged, dataclasses.replace(ledgers[0], retired=[]))
    said = []
    for ledger in ledgers[1:]:
        said += carry_over(merged, dataclasses.replace(ledger, retired=[]))
    return merged, said


def _opened_shard(folder: Path) -> tuple[Scenario, list[Wanted], list[int]]:
    """A shard's scenario, its distinct ledgers, and the position of each combination's."""
    scenario, ledgers = tree.load(folder)
    distinct: dict[int, Wanted] = {}
    for combination, ledger in zip(combinations_of(scenario), ledgers, strict=True):
        distinct.setdefault(id(ledger), Wanted(combination, ledger))
    positions = {key: i for i, key in enumerate(distinct)}
    return scenario, list(distinct.values()), [positions[id(each)] for each in ledgers]


def _counterparts(wanted: list[Wanted], first: Path, folder: Path) -> list[Ledger]:
    """A further shard's ledgers, in the order of the first shard's."""
    stored = [
        Stored(folder / str(i), each.ledger, each.combination)
        for i, each in enumerate(_opened_shard(folder)[1])
    ]
    pairing = Pairing(wanted, stored)
    pairing.pair_equal_scenarios()
    pairing.pair_equal_settings()
    found = [each.ledger for each in pairing.found if each and each.ledger]
    if not len(found) == len(wanted) == len(stored):
        raise InputError(
            f"{folder} and {first} hold different scenarios: their sweeps differ, "
            "or one has not been run to its end"
        )
    return found


def merge(folders: list[Path], out: Path) -> Results:
    """Write the run that the shards make up. It can be extended like any other."""
    scenario, wanted, ledger_of = _opened_shard(folders[0])
    shards = [[each.ledger for each in wanted]]
    shards += [_counterparts(wanted, folders[0], folder) for folder in folders[1:]]
    sums = [_added(folders, list(ledgers)) for ledgers in zip(*shards, strict=True)]
    merged = [ledger for ledger, _ in sums]
    store = Store(scenario, out, merged, ledger_of)

    def keep_what_is_there() -> list[Path | None]:
        there = store.inheritance()
        for new, old in zip(merged, there.ledgers, strict=True):
            if (old.column(ERRORS.realizations) > new.column(ERRORS.realizations)).any():
                raise InputError(
                    f"{out}: already holds a longer run of this scenario; "
                    "choose another folder with --out"
                )
            new.retired = old.retired
        return there.sources

    keep_what_is_there()
    with locked(out):
        store.settle(keep_what_is_there())
        results = finish(store)
        copy_rerun(folders[0], out)
    for sentence in dict.fromkeys(each for _, said in sums for each in said):
        warn(sentence)
    for ledger in merged:
        warn_of_uneven_passes(ledger.column(ERRORS.realizations).astype(int).flat, ledger.channels)
    for sentence in warnings_of(results):
        warn(sentence)
    return results
