"""The format version of stored runs.

A version covers the files' layout, the tallies' fields and the random draws. Only the newest is
written, and `_scenario/migration.py` reads the scenarios of older ones.
"""

from __future__ import annotations

from pathlib import Path

from .._errors import InputError

NEWEST = 4


def require_known(path: Path, version: int) -> None:
    """Refuse a file from a later release."""
    if version > NEWEST:
        raise InputError(
            f"{path}: has format version {version}, and this fastep reads up to {NEWEST}; "
            "upgrade fastep"
        )
