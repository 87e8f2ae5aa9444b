"""The checkpoint file: a ledger as a NumPy archive with a JSON header."""

from __future__ import annotations

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from fastep_kernels.catalog import VERSION

from .._errors import InputError
from .._files import write_atomically
from .._scenario.detector import Detector
from .._scenario.schema import Scenario
from .chunks import field_count
from .ledger import Column, Ledger, Shard
from .versions import require_known, version_for

NAME, PREVIOUS = "checkpoint.npz", "checkpoint.previous.npz"
_ARRAYS = ("whole", "tail", "seconds")


def save(ledger: Ledger, folder: Path) -> None:
    """Write the checkpoint, and keep the one before it."""
    header = {
        "format_version": 2 if ledger.retired else version_for(ledger.scenario),
        "fastep": VERSION,
        "scenario": ledger.scenario.resolved(),
        "shard": list(ledger.shard),
        "channels": ledger.channels,
        "file_digest": ledger.file_digest,
    }
    arrays: dict[str, Any] = {name: getattr(ledger, name) for name in _ARRAYS}
    if header["format_version"] != 1:
        header["codes"] = ledger.codes
        header["retired"] = [
            [each.modulation, each.detector.resolved(), each.iterations, each.rounds, each.code]
            for each in ledger.retired
        ]
        for i, column in enumerate(ledger.retired):
            arrays |= {f"retired_{i}_{name}": getattr(column, name) for name in _ARRAYS}
    archive = io.BytesIO()
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez_compressed(archive, header=text, **arrays)
    write_atomically(folder / NAME, archive.getvalue(), keep_old_as=folder / PREVIOUS)


def _read(path: Path) -> Ledger:
    with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
        require_known(path, header["format_version"])
        arrays = [archive[name] for name in _ARRAYS]
        retired = [
            Column(
                modulation,
                Detector.model_validate(detector),
                *reading,
                *(archive[f"retired_{i}_{name}"] for name in _ARRAYS),
            )
            for i, (modulation, detector, *reading) in enumerate(header.get("retired", []))
        ]
    scenario = Scenario.model_validate(header["scenario"])
    codes, (whole, tail, seconds) = header.get("codes", [""] * len(scenario.detectors)), arrays
    file = header["channels"], header["file_digest"]
    ledger = Ledger(scenario, Shard(*header["shard"]), *file, whole, tail, seconds, codes, retired)
    shape = (len(scenario.sweep.points), len(ledger.curves), field_count(scenario, ledger.channels))
    if not (ledger.whole.shape == ledger.tail.shape == shape and ledger.seconds.shape == shape[:2]):
        raise ValueError("its counts do not fit its scenario")
    return ledger


def load(folder: Path) -> Ledger:
    """Read a folder's checkpoint."""
    path = folder / NAME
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
