"""A run's folder: what a new run takes over from it."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

from fastep_kernels.catalog import ERRORS

from .._errors import InputError
from . import checkpoint
from .growth import carry_over
from .ledger import Ledger

ELSEWHERE = "choose another folder with --out, or delete this one"
_OUTPUTS = ("results.csv", "run.json", "per_user.csv", checkpoint.PREVIOUS)


def refuse_foreign_files(folder: Path) -> None:
    """Results without a checkpoint would be overwritten."""
    for name in () if os.path.exists(folder / checkpoint.NAME) else _OUTPUTS:
        if os.path.exists(folder / name):
            raise InputError(
                f"{folder}: has a {name} but no {checkpoint.NAME} to go on from; {ELSEWHERE}"
            )


def stored_ledger(folder: Path, new: Ledger) -> Ledger | None:
    """The folder's ledger, if it has one that `new` can go on from. Anything else is refused."""
    if not os.path.exists(folder / checkpoint.NAME):
        refuse_foreign_files(folder)
        return None
    old = checkpoint.load(folder)
    if not (old.column(ERRORS.realizations).any() or old.retired):
        return None
    if keys := old.differences(new):
        raise InputError(
            f"{folder}: holds another scenario, which differs in {', '.join(keys[:5])}; {ELSEWHERE}"
        )
    if missing := [
        f"{p:g}" for p in old.scenario.sweep.points if p not in new.scenario.sweep.points
    ]:
        points = f"{old.scenario.sweep.key} = {', '.join(missing)}"
        raise InputError(
            f"{folder}: holds another scenario, with the points {points}; "
            f"keep them in the sweep, or {ELSEWHERE}"
        )
    if old.shard != new.shard:
        held = "a whole run" if old.shard.count == 1 else f"shard {old.shard}"
        raise InputError(f"{folder}: holds {held}; give each shard its own folder with --out")
    if new.shard.count > 1 and old.scenario.stop.cap != new.scenario.stop.cap:
        raise InputError(
            f"{folder}: a shard's budget cannot change; merge the shards, and extend the merged run"
        )
    return old


def resumed(folder: Path, empty: Ledger, redo: Collection[str] = ()) -> tuple[Ledger, list[str]]:
    """A copy of an empty ledger with what it can take over from the folder, and warnings."""
    ledger = empty.blank()
    old = stored_ledger(folder, ledger)
    try:
        return ledger, carry_over(ledger, old, redo) if old else []
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
