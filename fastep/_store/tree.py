"""A survey's folder: an ordinary run in a subfolder for each combination, and a list of them."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
from pathlib import Path

from .._errors import InputError, RunError
from .._files import write_atomically
from .._scenario.load import stored_scenario
from .._scenario.schema import Scenario
from .._scenario.survey import Combination, Survey, combinations_of, shown_value
from . import checkpoint
from .chunks import Plan
from .folder import ELSEWHERE, refuse_foreign_files
from .ledger import Ledger, Shard
from .versions import require_known, version_for

NAME = "sweep.json"


def _name(combination: Combination) -> str:
    """It follows from the values, so that their order and the labels of cases may change."""
    text = (
        ",".join(f"{k}={shown_value(v)}" for k, v in sorted(combination.settings.items())) or "base"
    )
    safe = re.sub(r"[^A-Za-z0-9_.,=+-]", "_", text)[:100]
    return safe if safe == text else f"{safe}-{hashlib.sha256(os.fsencode(text)).hexdigest()[:8]}"


def places(scenario: Scenario, folder: Path) -> list[Path]:
    """The folder of each of a scenario's combinations. Equal combinations have the same one."""
    if not isinstance(scenario, Survey):
        return [folder]
    return [folder / _name(each) for each in combinations_of(scenario)]


def _heir(old: Ledger, waiting: dict[Path, Ledger]) -> Path | None:
    """The combination, of those without a folder, that can go on from a stored run."""
    points = set(old.scenario.sweep.points)
    fitting = [
        place
        for place, new in waiting.items()
        if old.shard == new.shard
        and points <= set(new.scenario.sweep.points)
        and not old.differences(new)
    ]
    return max(
        fitting, key=lambda p: waiting[p].scenario.detectors == old.scenario.detectors, default=None
    )


def inheritance(folder: Path, wanted: dict[Path, Ledger]) -> dict[Path, Path]:
    """For combinations without a folder: one that holds their experiment under another name.

    That is so once a further key is swept. A folder that holds nothing of use is refused.
    """
    if folder in wanted:
        if os.path.exists(folder / NAME):
            raise InputError(
                f"{folder}: holds a sweep over further keys; keep them in the sweep, or {ELSEWHERE}"
            )
        return {}
    if not os.path.exists(folder / NAME):
        refuse_foreign_files(folder)
    waiting, found = {p: each for p, each in wanted.items() if not os.path.exists(p)}, {}
    others = [
        p.parent for p in sorted(folder.glob(f"*=*/{checkpoint.NAME}")) if p.parent not in wanted
    ]
    if os.path.exists(folder / checkpoint.NAME):
        if not (heir := _heir(checkpoint.load(folder), waiting)):
            raise InputError(
                f"{folder}: holds another scenario, which is none of this sweep's; {ELSEWHERE}"
            )
        found[heir], _ = folder, waiting.pop(heir)
    for other in others if waiting and os.path.exists(folder / NAME) else ():
        with contextlib.suppress(InputError):  # a damaged one is left where it is
            if heir := _heir(checkpoint.load(other), waiting):
                found[heir], _ = other, waiting.pop(heir)
    return found


def settle(scenario: Scenario, folder: Path, shard: Shard, inherited: dict[Path, Path]) -> None:
    """Write a survey's list, and make or take over its subfolders."""
    if not isinstance(scenario, Survey):
        return
    record = {
        "format_version": version_for(scenario),
        "shard": list(shard),
        "scenario": scenario.resolved(),
    }
    write_atomically(folder / NAME, json.dumps(record).encode())
    try:
        for place in places(scenario, folder):
            if (source := inherited.get(place, folder)) != folder and not place.exists():
                source.rename(place)
            place.mkdir(exist_ok=True)
            for name in (
                (checkpoint.NAME, checkpoint.PREVIOUS) if inherited.get(place) == folder else ()
            ):
                with contextlib.suppress(FileNotFoundError):
                    (folder / name).rename(place / name)
    except OSError as error:
        raise RunError(f"{error.filename}: cannot be made: {error.strerror}") from None


def load(folder: Path) -> tuple[Scenario, list[Ledger]]:
    """The scenario in any run's folder, and a ledger for each of its combinations."""
    if not os.path.exists(path := folder / NAME):
        ledger = checkpoint.load(folder)
        return ledger.scenario, [ledger]
    try:
        record = json.loads(path.read_bytes())
        require_known(path, record["format_version"])
        scenario, shard = stored_scenario(record["scenario"]), Shard(*record["shard"])
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        raise InputError(
            f"{path}: is truncated or damaged; run the scenario again to rewrite it"
        ) from None
    return scenario, [
        checkpoint.load(place)
        if os.path.exists(place / checkpoint.NAME)
        else Ledger.empty(Plan(each.scenario, None), shard)
        for place, each in zip(places(scenario, folder), combinations_of(scenario), strict=True)
    ]
