"""A sweep's folder: an ordinary run in a subfolder for each combination, and a list of them."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError, RunError
from .._files import patiently, write_atomically
from .._names import numbered
from .._plan.plan import Plan
from .._scenario.combinations import Combination, combinations_of, shown_value
from .._scenario.curves import curves_of
from .._scenario.schema import Scenario
from .._scenario.stored import scenario_record, stored_scenario
from . import checkpoint
from .folder import ELSEWHERE, refuse_foreign_files
from .growth import curves_in_common
from .ledger import Ledger, Shard
from .pairing import Pairing, Stored, Wanted, can_take_over, settings_key
from .versions import NEWEST, require_known

NAME = "sweep.json"


class Listing(NamedTuple):
    """What `sweep.json` says."""

    scenario: Scenario
    shard: Shard
    places: list[Path]  # of each combination


def _name(combination: Combination) -> str:
    """A subfolder's name, for people to read. Two combinations may well have the same one."""
    text = (
        ",".join(f"{k}={shown_value(v)}" for k, v in sorted(combination.settings.items())) or "base"
    )
    safe = re.sub(r"[^A-Za-z0-9_.,=+-]", "_", text)[:100]
    return safe if safe == text else f"{safe}-{hashlib.sha256(os.fsencode(text)).hexdigest()[:8]}"


def _portable_name(combination: Combination) -> str:
    """The same as Windows allows it. No name is a device's, since each is `base` or has a `=`."""
    return re.sub(r"\.$", "._", _name(combination))


def _subfolders(folder: Path) -> list[Path]:
    """Those that a sweep may have made, and that hold a run."""
    found = [*folder.glob(f"*=*/{checkpoint.NAME}"), *folder.glob(f"base*/{checkpoint.NAME}")]
    return sorted({each.parent for each in found})


def _has_files(place: Path) -> bool:
    """Whether a subfolder is more than the empty one that a failed move has left."""
    return os.path.isdir(place) and any(place.iterdir())


def _ledger_in(place: Path) -> Ledger | None:
    try:
        return checkpoint.load(place)
    except InputError:  # whoever needs this run is told so later
        return None


def _unlisted_place(folder: Path, combination: Combination) -> Path:
    """A combination's subfolder, where `sweep.json` does not name the subfolders."""
    named = folder / _name(combination)
    for place in () if os.path.exists(named) else _subfolders(folder):
        ledger = _ledger_in(place)
        if ledger and ledger.scenario.resolved() == combination.scenario.resolved():
            return place
    return named


def _listing(folder: Path) -> Listing | None:
    """The folder's list, or None if that is missing or damaged."""
    path = folder / NAME
    try:
        record = json.loads(patiently(path.read_bytes))
        version = int(record["format_version"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None
    require_known(path, version)
    try:
        scenario = stored_scenario(record, folder)
        combinations = combinations_of(scenario)
        if "folders" in record:
            names = zip(record["folders"], combinations, strict=True)
            places = [folder / Path(name).name for name, _ in names]
        else:
            places = [_unlisted_place(folder, each) for each in combinations]
        return Listing(scenario, Shard(*record["shard"]), places)
    except (ValueError, LookupError, TypeError, RecursionError):
        return None


def refuse_sweep(folder: Path) -> None:
    """An ordinary run cannot go on from a sweep."""
    if os.path.exists(folder / NAME):
        raise InputError(
            f"{folder}: holds a sweep over further keys; keep them in the sweep, or {ELSEWHERE}"
        )


def _successor(folder: Path, wanted: list[Wanted], waiting: list[int]) -> int:
    """The combination that goes on from an ordinary run in the sweep's own folder."""
    old = checkpoint.load(folder)
    fitting = [i for i in waiting if can_take_over(wanted[i], old)]
    if not fitting:
        raise InputError(
            f"{folder}: holds another scenario, which is none of this sweep's; {ELSEWHERE}"
        )

    def rank(i: int) -> tuple[Any, ...]:
        scenario = wanted[i].ledger.scenario
        return (
            curves_in_common(wanted[i].ledger, old),
            scenario.detectors == old.scenario.detectors,
            scenario.stop.resolved() == old.scenario.stop.resolved(),
        )

    return max(fitting, key=rank)


def predecessors(folder: Path, wanted: list[Wanted]) -> tuple[list[Path | None], list[str]]:
    """The folder that each combination goes on from, if there is one; and warnings."""
    is_sweep = os.path.exists(folder / NAME)
    if not is_sweep:
        refuse_foreign_files(folder)
    listed: dict[Path, Combination] = {}
    if listing := _listing(folder):
        listed = dict(zip(listing.places, combinations_of(listing.scenario), strict=True))
    stored = [
        Stored(place, _ledger_in(place), listed.get(place))
        for place in dict.fromkeys([*listed, *_subfolders(folder)])
        if _has_files(place)
    ]
    pairing = Pairing(wanted, stored)
    pairing.pair_equal_scenarios()
    pairing.pair_equal_settings()
    if is_sweep:
        pairing.pair_leftovers()
    found = [each and each.place for each in pairing.found]
    if os.path.exists(folder / checkpoint.NAME):
        found[_successor(folder, wanted, [i for i, each in enumerate(found) if each is None])] = (
            folder
        )
    abandoned = {
        settings_key(combination): place
        for place, combination in listed.items()
        if place not in found and os.path.exists(place / checkpoint.NAME)
    }
    warnings = [
        f"the combination with {each.combination.title} starts afresh, since its function differs "
        f"from the stored one; the old counts stay in {abandoned[settings_key(each.combination)]}"
        for each, place in zip(wanted, found, strict=True)
        if place is None and settings_key(each.combination) in abandoned
    ]
    return found, warnings


def places_for(folder: Path, wanted: list[Wanted], sources: list[Path | None]) -> list[Path]:
    """Each combination's subfolder. One that is taken over keeps its name if that still fits."""
    names = [_portable_name(each.combination) for each in wanted]
    kept = {
        i: source
        for i, source in enumerate(sources)
        if source
        and source != folder
        and re.fullmatch(rf"{re.escape(names[i])}(-\d+)?", source.name)
    }
    taken = [each.name for each in folder.iterdir() if not each.is_dir() or any(each.iterdir())]
    taken += [each.name for each in kept.values()]
    others = [i for i in range(len(wanted)) if i not in kept]
    # Some file systems ignore letter case.
    new_names = numbered([names[i] for i in others], "{}-{}", taken, key=str.casefold)
    places = kept | {i: folder / name for i, name in zip(others, new_names, strict=True)}
    return [places[i] for i in range(len(wanted))]


def write_listing(folder: Path, listing: Listing) -> None:
    """Write `sweep.json`."""
    names = [place.name for place in listing.places]
    record = {
        "format_version": NEWEST,
        "shard": list(listing.shard),
        **scenario_record(listing.scenario, folder),
        "folders": names,
    }
    content = json.dumps(record).encode()
    with contextlib.suppress(OSError):
        if (folder / NAME).read_bytes() == content:  # it may be open in another program
            return
    write_atomically(folder / NAME, content)


def move(folder: Path, source: Path | None, place: Path) -> None:
    """Make a combination's subfolder, from the run that it goes on from if there is one."""
    try:
        if source not in (None, folder, place) and source:
            with contextlib.suppress(FileNotFoundError):
                place.rmdir()  # it is empty, but Windows would not replace it
            patiently(lambda: source.rename(place))
        place.mkdir(exist_ok=True)
        if source == folder:
            patiently(lambda: os.replace(folder / checkpoint.NAME, place / checkpoint.NAME))
    except OSError as error:
        raise RunError(
            f"{place}: cannot be made: {error.strerror}. No counts are lost; if a program has "
            f"{error.filename} or a file in it open, close that and run the same command again"
        ) from None


def remove_older_checkpoints(folder: Path) -> None:
    """Once an ordinary run is saved in a subfolder, its files in the sweep's folder are idle."""
    for name in checkpoint.FILES[1:]:
        with contextlib.suppress(OSError):
            (folder / name).unlink()


def _listed_ledger(place: Path, combination: Combination, shard: Shard) -> Ledger:
    scenario = combination.scenario
    if not os.path.exists(place / checkpoint.NAME):
        return Ledger.empty(Plan(scenario, None), shard)
    ledger = checkpoint.load(place)
    same_curves = [each.label for each in ledger.curves] == [c.label for c in curves_of(scenario)]
    if not same_curves or ledger.scenario.sweep.points != scenario.sweep.points:
        raise InputError(f"{place}: is not yet the run that {NAME} lists; run the scenario again")
    return ledger


def load(folder: Path) -> tuple[Scenario, list[Ledger]]:
    """The scenario in any run's folder, and a ledger for each of its combinations.

    Combinations with the same scenario have the same ledger.
    """
    # An ordinary run stays one until its checkpoint has moved into a subfolder.
    if not os.path.exists(folder / NAME) or os.path.exists(folder / checkpoint.NAME):
        ledger = checkpoint.load(folder)
        return ledger.scenario, [ledger]
    listing = _listing(folder)
    if listing is None:
        raise InputError(
            f"{folder / NAME}: is truncated or damaged; run the scenario again to rewrite it"
        )
    combinations = dict(zip(listing.places, combinations_of(listing.scenario), strict=True))
    ledgers = {
        place: _listed_ledger(place, each, listing.shard) for place, each in combinations.items()
    }
    return listing.scenario, [ledgers[place] for place in listing.places]
