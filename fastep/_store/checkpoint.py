"""The checkpoint file: a ledger as a NumPy archive with a JSON header."""

from __future__ import annotations

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from fastep_kernels.catalog import VERSION, tally_length

from .._errors import InputError
from .._files import newest, patiently, spare_of, write_or_set_aside
from .._functions.hooks import HookIdentity
from .._functions.identity import FIELDS, PROBES, Identity
from .._plan.plan import field_count, layout
from .._scenario.curves import curves_of
from .._scenario.detector import Detector
from .._scenario.migration import FIRST_COMPLETE, migrated, migrated_detector
from .._scenario.paths import restored, stored
from .._scenario.schema import Scenario
from .ledger import Column, Ledger, Shard
from .versions import NEWEST, require_known

NAME = "checkpoint.npz"
PREVIOUS = "checkpoint.previous.npz"
FILES = (NAME, PREVIOUS, spare_of(Path(NAME)).name)
_ARRAYS = ("whole", "tail", "seconds")


def _answer_arrays(prefix: str, identity: Identity, points: tuple[float, ...]) -> dict[str, Any]:
    """A custom detector's answers to its probes."""
    if not identity.answers:
        return {}
    missing = np.full((PROBES, FIELDS), np.nan)
    answers = np.array([identity.answers.get(point, missing) for point in points])
    return {f"{prefix}_answers": answers, f"{prefix}_is_random": np.array(identity.is_random)}


def _identity(archive: Any, prefix: str, source: str, points: tuple[float, ...]) -> Identity:
    if f"{prefix}_answers" not in archive.files:
        return Identity(source)
    by_point = zip(points, archive[f"{prefix}_answers"], strict=True)
    answers = {point: each for point, each in by_point if not np.isnan(each).all()}
    return Identity(source, answers, bool(archive[f"{prefix}_is_random"]))


def save(ledger: Ledger, folder: Path) -> None:
    """Write the checkpoint, and keep the one before it."""
    sources = {
        curve.position: each.source
        for curve, each in zip(ledger.curves, ledger.identities, strict=True)
    }
    header = {
        "format_version": NEWEST,
        "fastep": VERSION,
        "scenario": ledger.scenario.resolved(),
        "shard": list(ledger.shard),
        "channels": ledger.channels,
        "file_digest": ledger.file_digest,
        "hooks": {name: each._asdict() for name, each in ledger.hooks.items()},
        "codes": list(sources.values()),
        "retired": [
            [c.modulation, c.detector.resolved(), c.iterations, c.rounds, c.identity.source]
            for c in ledger.retired
        ],
        "retired_metrics": [list(each.layout) for each in ledger.retired],
    }
    arrays: dict[str, Any] = {name: getattr(ledger, name) for name in _ARRAYS}
    points = ledger.scenario.sweep.points
    for i, identity in enumerate(ledger.identities):
        arrays |= _answer_arrays(f"curve_{i}", identity, points)
    for i, column in enumerate(ledger.retired):
        arrays |= {f"retired_{i}_{name}": getattr(column, name) for name in _ARRAYS}
        arrays |= _answer_arrays(f"retired_{i}", column.identity, points)
    archive = io.BytesIO()
    text = np.frombuffer(json.dumps(stored(header, folder)).encode(), np.uint8)
    np.savez_compressed(archive, header=text, **arrays)
    write_or_set_aside(folder / NAME, archive.getvalue(), keep_old_as=folder / PREVIOUS)


def _retired_metrics(header: dict[str, Any], scenario: Scenario, i: int, fields: int) -> list[str]:
    """Formats 2 and 3 list no metrics. Their tallies differ only by a last field, for `ml`."""
    if "retired_metrics" in header:
        return list(header["retired_metrics"][i])
    common = [name for name in scenario.metrics if name != "searches"]
    longest = layout(scenario, header["channels"], [*common, "searches"], has_groups=False)
    return [name for name, place in longest.items() if place.stop <= fields]


def _counts(
    archive: Any, prefix: str, header: dict[str, Any], scenario: Scenario, metrics: list[str]
) -> dict[str, Any]:
    """Stored arrays in today's layout. The fields that an older format lacks are 0."""
    arrays = {name: archive[prefix + name] for name in _ARRAYS}
    if header["format_version"] >= FIRST_COMPLETE:
        return arrays
    old = layout(scenario, header["channels"], metrics, has_groups=False)
    new = layout(scenario, header["channels"], metrics)
    for name in ("whole", "tail"):
        if arrays[name].shape[-1] != tally_length(old):
            raise ValueError("its counts do not fit its scenario")
        widened = np.zeros((*arrays[name].shape[:-1], tally_length(new)))
        for metric, place in old.items():
            widened[..., new[metric]][..., : place.stop - place.start] = arrays[name][..., place]
        arrays[name] = widened
    return arrays


def _retired(archive: Any, header: dict[str, Any], scenario: Scenario, i: int) -> Column:
    modulation, detector, iterations, rounds, source = header["retired"][i]
    metrics = _retired_metrics(header, scenario, i, archive[f"retired_{i}_whole"].shape[-1])
    return Column(
        modulation,
        Detector.model_validate(migrated_detector(detector, header["format_version"])),
        iterations,
        rounds,
        _identity(archive, f"retired_{i}", source, scenario.sweep.points),
        layout(scenario, header["channels"], metrics),
        **_counts(archive, f"retired_{i}_", header, scenario, metrics),
    )


def _read(path: Path) -> Ledger:
    with np.load(io.BytesIO(patiently(path.read_bytes)), allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
        version = header["format_version"]
        require_known(path, version)
        header = restored(header, path.parent)
        scenario = Scenario.model_validate(migrated(header["scenario"], version))
        sources = header.get("codes", [""] * len(scenario.detectors))
        identities = [
            _identity(archive, f"curve_{i}", sources[curve.position], scenario.sweep.points)
            for i, curve in enumerate(curves_of(scenario))
        ]
        retired = [
            _retired(archive, header, scenario, i) for i in range(len(header.get("retired", [])))
        ]
        ledger = Ledger(
            scenario,
            Shard(*header["shard"]),
            header["channels"],
            header["file_digest"],
            identities=identities,
            retired=retired,
            hooks={name: HookIdentity(**each) for name, each in header.get("hooks", {}).items()},
            **_counts(archive, "", header, scenario, scenario.metrics),
        )
    shape = (len(scenario.sweep.points), len(ledger.curves), field_count(scenario, ledger.channels))
    if not (ledger.whole.shape == ledger.tail.shape == shape and ledger.seconds.shape == shape[:2]):
        raise ValueError("its counts do not fit its scenario")
    return ledger


def load(folder: Path) -> Ledger:
    """Read a folder's checkpoint."""
    path = newest(folder / NAME)
    try:
        return _read(path)
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{folder}: is not a run's folder: {NAME}: {error.strerror}") from None
    except Exception:  # zipfile, zlib, NumPy and JSON each have their own types
        cure = "restore it from a backup, or use another folder"
        if (folder / PREVIOUS).exists():
            cure = f"to go on from the save before it, copy {PREVIOUS} over it"
        raise InputError(
            f"{path}: the checkpoint is truncated or damaged, and nothing was changed; {cure}"
        ) from None
