"""Adding up the shards of a job array."""

from __future__ import annotations

import dataclasses
from pathlib import Path

from fastep_kernels.catalog import ERRORS

from .._errors import InputError, warn
from .._results.remarks import doubts
from .._results.results import Results
from .._store import tree
from .._store.growth import carry_over, match
from .._store.ledger import Ledger, Shard
from .._store.lock import locked
from .._store.stopping import doubt_weights, status
from .store import Store


def _check(folders: list[Path], ledgers: list[Ledger]) -> None:
    first, seen = ledgers[0], dict[int, Path]()
    for folder, ledger in zip(folders, ledgers, strict=True):
        keys = first.differences(ledger)
        keys += ["sweep"] * (set(first.scenario.sweep.points) != set(ledger.scenario.sweep.points))
        ours, theirs = first.columns(), ledger.columns()
        if None in (*match(ours, theirs), *match(theirs, ours)):
            keys.append("detectors or modulations, or the source of a custom detector")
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


def _added(folders: list[Path], ledgers: list[Ledger]) -> Ledger:
    _check(folders, ledgers)
    merged = dataclasses.replace(ledgers[0].blank(), shard=Shard())
    for ledger in ledgers:
        carry_over(merged, dataclasses.replace(ledger, retired=[]))
    return merged


def merge(folders: list[Path], out: Path) -> Results:
    """Write the run that the shards make up. It can be extended like any other."""
    runs = [tree.load(folder) for folder in folders]
    shards = [dict(zip(tree.places(scenario, out), own, strict=True)) for scenario, own in runs]
    for folder, shard in zip(folders, shards, strict=True):
        if shard.keys() != shards[0].keys():
            raise InputError(
                f"{folder} and {folders[0]} hold different scenarios: their sweeps differ"
            )
    merged = {place: _added(folders, [each[place] for each in shards]) for place in shards[0]}
    store = Store(runs[0][0], out, merged)

    def keep_what_is_there() -> None:
        for place, old in store.stored().items():
            if (old.column(ERRORS.realizations) > merged[place].column(ERRORS.realizations)).any():
                raise InputError(
                    f"{out}: already holds a longer run of this scenario; "
                    "choose another folder with --out"
                )
            merged[place].retired = old.retired

    keep_what_is_there()
    with locked(out):
        keep_what_is_there()
        store.settle()
        results = store.finish()
    for ledger in merged.values():
        doubt_weights(ledger.column(ERRORS.realizations).astype(int).flat, ledger.channels)
    for sentence in doubts(results):
        warn(sentence)
    return results
