"""The checkpoint file: a ledger as a NumPy archive with a JSON header."""

from __future__ import annotations

import io
import json
from pathlib import Path

import numpy as np

from fastep_kernels.catalog import VERSION

from .._errors import InputError
from .._files import write_atomically
from .._scenario.schema import Scenario
from .chunks import field_count
from .ledger import Ledger, Shard

#: Covers the file's layout, the tally's fields and the random draws: counts of one version add up.
FORMAT_VERSION = 1
NAME, PREVIOUS = "checkpoint.npz", "checkpoint.previous.npz"


def save(ledger: Ledger, folder: Path) -> None:
    """Write the checkpoint, and keep the one before it."""
    header = {
        "format_version": FORMAT_VERSION,
        "fastep": VERSION,
        "scenario": ledger.scenario.resolved(),
        "shard": list(ledger.shard),
        "channels": ledger.channels,
        "file_digest": ledger.file_digest,
    }
    archive = io.BytesIO()
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez_compressed(
        archive, header=text, whole=ledger.whole, tail=ledger.tail, seconds=ledger.seconds
    )
    write_atomically(folder / NAME, archive.getvalue(), keep_old_as=folder / PREVIOUS)


def require_known_version(path: Path, version: int) -> None:
    """Refuse a file from a later release."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this fastep reads up to {FORMAT_VERSION}; "
            "upgrade fastep"
        )


def _read(path: Path) -> Ledger:
    with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
        require_known_version(path, header["format_version"])
        arrays = [archive[name] for name in ("whole", "tail", "seconds")]
    scenario = Scenario.model_validate(header["scenario"])
    ledger = Ledger(
        scenario, Shard(*header["shard"]), header["channels"], header["file_digest"], *arrays
    )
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
