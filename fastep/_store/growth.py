"""Taking stored counts over into a scenario with other curves or more points.

A curve is known by its modulation, its detector's type and options, and its iteration; never by
its label or place. A stored scenario holds every option, so a new default mixes no counts.
A custom detector is also known by its answers to the probes, and by its source.
"""

from __future__ import annotations

import shlex
from collections.abc import Collection
from typing import Any

import numpy as np

from fastep_kernels.catalog import ERRORS

from .._errors import InputError
from .._functions.hooks import compare_hooks
from .._functions.identity import Verdict, compare, continued
from .._functions.sources import are_comparable
from .._scenario.curves import Curve
from .._scenario.function import IN_MEMORY
from .._scenario.paths import is_same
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


def _is_same_function(new: Column, old: Column, vouching: bool) -> bool:
    """Whether two custom detectors with the same name and options compute the same.

    With `vouching`, the key `version` overrules the comparison.
    """
    if new.detector.version and old.detector.version not in (None, new.detector.version):
        return False
    verdict = compare(new.identity, old.identity)
    is_callable = new.detector.function.home == IN_MEMORY
    same_home = is_same(new.detector.function, old.detector.function)
    same_label = new.detector.name == old.detector.name
    same_source = new.identity.source == old.identity.source
    if vouching and new.detector.version:
        is_in_its_place = same_home and (same_label or not is_callable)
        has_moved = same_label and verdict is not Verdict.CHANGED
        if is_in_its_place or has_moved:
            return True
    if verdict is not Verdict.UNKNOWN:
        return verdict is Verdict.SAME and (same_home or same_source)
    if not is_callable:
        return same_source
    is_unchecked = not are_comparable(new.identity.source, old.identity.source)
    return same_home and same_label and (same_source or is_unchecked)


def _continues(new: Column, old: Column, vouching: bool) -> bool:
    """Whether the counts of both may be added."""
    if not is_same(_key(new), _key(old)):
        return False
    return not new.detector.function or _is_same_function(new, old, vouching)


def _replaces(new: Column, old: Column) -> bool:
    """Whether a custom detector seems to be another version of a stored one."""
    both = new.detector.function and old.detector.function and new.modulation == old.modulation
    same = is_same(new.detector.function, old.detector.function) and is_same(_key(new), _key(old))
    return bool(both and (same or new.detector.name == old.detector.name))


def match(new: list[Column], old: list[Column], *, vouching: bool = True) -> list[int | None]:
    """For each new column, the position of the stored one that it continues.

    A custom detector's counts go to one column only: two that look alike may still differ.
    """

    def rank(pair: tuple[int, int]) -> tuple[Any, ...]:
        ours = new[pair[0]]
        theirs = old[pair[1]]
        return (
            compare(ours.identity, theirs.identity) is Verdict.SAME,
            ours.detector.name == theirs.detector.name,
            ours.identity.source == theirs.identity.source,
            theirs.whole[:, ERRORS.realizations].sum(),
        )

    pairs = [
        (i, j)
        for i in range(len(new))
        for j in range(len(old))
        if _continues(new[i], old[j], vouching)
    ]
    found: list[int | None] = [None] * len(new)
    for i, j in sorted(pairs, key=rank, reverse=True):
        if found[i] is None and not (old[j].detector.function and j in found):
            found[i] = j
    return found


def curves_in_common(new: Ledger, old: Ledger) -> int:
    """How many curves can go on from a stored ledger, without anyone vouching for a function.

    It is 0 if the ledger holds another version of one of the custom detectors.
    """
    columns = new.columns()
    stored = [*old.columns(), *old.retired]
    found = match(columns, stored, vouching=False)
    missing = [column for column, source in zip(columns, found, strict=True) if source is None]
    left = [column for j, column in enumerate(stored) if j not in found]
    if any(_replaces(column, other) for column in missing for other in left):
        return 0
    return len(columns) - len(missing)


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


def _redo_hint(column: Column) -> str:
    return f"restart that curve with --redo {shlex.quote(column.detector.name)} (redo= in Python)"


def _refusal(new: Column, old: Column) -> InputError:
    cure = _redo_hint(new)
    if not is_same(old.detector.settings, new.detector.settings):
        what = "options"
    elif old.detector.version and new.detector.version not in (None, old.detector.version):
        what = "version"
    elif compare(new.identity, old.identity) is Verdict.CHANGED:
        what = "output"
        cure = f"its code differs, or a value, a file or a module that it uses; {cure}"
    else:
        what = "source or the label"
    if what not in ("options", "version") and not new.detector.version:
        cure += ", or vouch that it computes the same with the key version"
    return InputError(
        f'the {what} of "{new.detector.name}" changed since its counts were stored: {cure}'
    )


def _warning(new: Column, old: Column) -> str | None:
    """What to tell of a custom detector that goes on from stored counts without proof."""
    name = f'"{new.detector.name}"'
    verdict = compare(new.identity, old.identity)
    is_callable = new.detector.function.home == IN_MEMORY
    if verdict is Verdict.CHANGED:
        finding = f"the output of {name} changed, but its version has not"
    elif new.detector.version:
        return None
    elif verdict is Verdict.UNKNOWN and (is_callable or new.identity.is_random):
        finding = f"{name} cannot be checked against the function that gave the stored counts"
    elif new.identity.source != old.identity.source:
        finding = (
            f"the source of {name}, or a file that its options name, changed. "
            "Its output on a few draws is the same"
        )
    else:
        return None
    return f"{finding}, so the counts are kept. If it now detects otherwise, {_redo_hint(new)}"


def _carry_hooks_over(new: Ledger, old: Ledger) -> list[str | None]:
    """Keep the earliest answers of the hooks, and say which go on without proof."""
    warnings: list[str | None] = []
    hooks = dict(new.hooks)
    for name, stored in old.hooks.items():
        ours = hooks[name]
        cure = "so the counts are kept. If it now makes other drops, use another folder"
        if compare_hooks(ours, stored) is Verdict.CHANGED:
            warnings.append(
                f"the output of {name}.function changed, but its version has not, {cure}"
            )
            continue
        if ours.source != stored.source and not new.scenario.hooks[name].version:
            finding = "or a file that its options name, changed. Its first drops are the same"
            warnings.append(f"the source of {name}.function, {finding}, {cure}")
        rounding = max(ours.rounding, stored.rounding)
        hooks[name] = ours._replace(answers=ours.answers | stored.answers, rounding=rounding)
    new.hooks = hooks
    return warnings


def _add_counts(column: Column, stored: Column) -> None:
    """A metric that only one of them has is another detector's, and is zero for this curve."""
    for metric in column.layout.keys() & stored.layout.keys():
        column.whole[:, column.layout[metric]] += stored.whole[:, stored.layout[metric]]
        column.tail[:, column.layout[metric]] += stored.tail[:, stored.layout[metric]]
    column.seconds[:] += stored.seconds


def carry_over(new: Ledger, old: Ledger, redo: Collection[str] = ()) -> list[str]:
    """Add the counts of a ledger whose points are among the new one's, but for curves to redo.

    Returns the warnings that go with that.
    """
    points = new.scenario.sweep.points
    rows = [points.index(point) for point in old.scenario.sweep.points]
    stored = [_aligned(each, rows, len(points)) for each in (*old.columns(), *old.retired)]
    found = match(new.columns(), stored)
    left = [i for i in range(len(old.curves)) if i not in found and stored[i].is_counted]
    spent: set[int] = set()
    warnings = _carry_hooks_over(new, old)
    for c, (column, source) in enumerate(zip(new.columns(), found, strict=True)):
        replaced = [i for i in left if source is None and _replaces(column, stored[i])]
        spent.update(replaced if source is None else [source])
        if is_named(new.curves[c], redo):
            continue
        if replaced:
            raise _refusal(column, stored[replaced[0]])
        if source is None or not stored[source].is_counted:
            continue
        _add_counts(column, stored[source])
        if column.detector.function:
            warnings.append(_warning(column, stored[source]))
            new.identities[c] = continued(column.identity, stored[source].identity)
    new.retired += [each for i, each in enumerate(stored) if i not in spent and each.is_counted]
    return [each for each in warnings if each]
