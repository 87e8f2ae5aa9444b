"""Taking stored counts over into a scenario with other curves or more points.

A curve is known by its modulation, its detector's type and options, and its iteration; never by
its label or place. These are derived from the stored scenario, so a new default breaks nothing.
"""

from __future__ import annotations

import shlex
from collections.abc import Collection
from typing import Any

import numpy as np

from fastep_kernels.catalog import ERRORS

from .._errors import InputError
from .._scenario.curves import Curve
from .._scenario.function import IN_MEMORY
from .ledger import Column, Ledger


def _key(column: Column) -> tuple[Any, ...]:
    detector = column.detector
    function = detector.function and detector.function.name
    return (
        column.modulation,
        detector.type,
        function,
        detector.settings,
        column.iterations,
        column.rounds,
    )


def _continues(new: Column, old: Column) -> bool:
    """Whether the counts of both may be added."""
    mine, theirs = new.detector, old.detector
    if _key(new) != _key(old) or (mine.version and theirs.version not in (None, mine.version)):
        return False
    same_file = mine.function == theirs.function and not str(mine.function).startswith(IN_MEMORY)
    return new.code == old.code or bool(mine.version and (mine.name == theirs.name or same_file))


def _replaces(new: Column, old: Column) -> bool:
    """Whether a custom detector seems to be another version of a stored one."""
    both = new.detector.function and old.detector.function and new.modulation == old.modulation
    same = new.detector.function == old.detector.function and _key(new) == _key(old)
    return bool(both and (same or new.detector.name == old.detector.name))


def match(new: list[Column], old: list[Column]) -> list[int | None]:
    """For each new column, the position of the stored one that it continues."""

    def rank(column: Column, i: int) -> tuple[Any, ...]:
        named = old[i].detector.name == column.detector.name
        return old[i].code == column.code, named, old[i].whole[:, ERRORS.realizations].sum()

    return [
        max(
            (i for i in range(len(old)) if _continues(each, old[i])),
            key=lambda i: rank(each, i),
            default=None,
        )
        for each in new
    ]


def is_named(curve: Curve, labels: Collection[str]) -> bool:
    """Whether one of the labels is the curve's, or its detector's."""
    return curve.label in labels or curve.detector.name in labels


def _aligned(column: Column, rows: list[int], points: int) -> Column:
    arrays: dict[str, Any] = {}
    for name in ("whole", "tail", "seconds"):
        stored = getattr(column, name)
        arrays[name] = np.zeros((points, *stored.shape[1:]))
        arrays[name][rows] = stored
    return column._replace(**arrays)


def carry_over(new: Ledger, old: Ledger, redo: Collection[str] = ()) -> None:
    """Add the counts of a ledger whose points are among the new one's, but for curves to redo."""
    points = new.scenario.sweep.points
    rows = [points.index(point) for point in old.scenario.sweep.points]
    stored = [_aligned(each, rows, len(points)) for each in (*old.columns(), *old.retired)]
    found, spent = match(new.columns(), stored), set[int]()
    left = [i for i in range(len(old.curves)) if i not in found and stored[i].is_counted]
    for curve, column, source in zip(new.curves, new.columns(), found, strict=True):
        replaced = [i for i in left if source is None and _replaces(column, stored[i])]
        spent.update(replaced if source is None else [source])
        if is_named(curve, redo):
            continue
        if replaced:
            before = stored[replaced[0]].detector
            what = "version" if before.version and curve.detector.version else "source"
            what = "options" if before.settings != curve.detector.settings else what
            vouch = (
                ", or vouch that it computes the same with the key version"
                if what == "source"
                else ""
            )
            raise InputError(
                f'the {what} of "{curve.detector.name}" changed since its counts were stored. '
                f"Restart that curve with --redo {shlex.quote(curve.detector.name)} "
                f"(redo= in Python){vouch}"
            )
        if source is not None:
            shared = slice(min(column.whole.shape[1], stored[source].whole.shape[1]))
            column.whole[:, shared] += stored[source].whole[:, shared]
            column.tail[:, shared] += stored[source].tail[:, shared]
            column.seconds[:] += stored[source].seconds
    new.retired += [each for i, each in enumerate(stored) if i not in spent and each.is_counted]
