"""Ratios and differences between curves, and the SNR or power that a curve needs for a target."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fastep_kernels.catalog import DETECTORS

from .._errors import InputError, warn
from .._scenario.hints import suggestion
from .._statistics.paired import (
    COMPARED,
    ERROR_RATES,
    LEAST_FAILING_GROUPS,
    Estimate,
    Grouped,
    jackknife,
)
from .series import require_column
from .table import Cell, Table, derived_table, identity_of


class _Curve(NamedTuple):
    """One curve of one combination of one run."""

    run: str
    cells: dict[float, Cell]  # by point, ascending

    @property
    def first(self) -> Cell:
        return next(iter(self.cells.values()))

    @property
    def title(self) -> str:
        words = [self.run, self.first.curve.label, self.first.combination.title]
        return " ".join(filter(None, words))


def _curves(runs: Mapping[str, Table], y: str) -> list[_Curve]:
    """Those that have some value of y."""
    found: dict[Any, _Curve] = {}
    for run, table in runs.items():
        key = table.scenario.sweep.key
        for cell in sorted(table._cells, key=lambda cell: cell.row[key]):
            if cell.row.get(y) is not None:
                name = run if len(runs) > 1 else ""
                place = (run, id(cell.combination), cell.curve.label)
                found.setdefault(place, _Curve(name, {})).cells[cell.row[key]] = cell
    order = {id(c): i for i, c in enumerate(c for table in runs.values() for c in table._cells)}
    return sorted(found.values(), key=lambda curve: order[id(curve.first)])


def _grouped(cell: Cell, y: str) -> Grouped:
    if y not in cell.users.get("groups", {}):
        raise InputError(
            f'the counts of "{cell.curve.label}" are from a release that kept no sums by group, '
            "which paired limits need. Run the scenario into a new folder, or with --redo"
        )
    return Grouped.of(cell.row[y], *cell.users["groups"][y])


def _traits(curve: _Curve) -> dict[str, Any]:
    """What a curve may share with the one that it is compared against, the weightiest first."""
    cell = curve.first
    return {
        "run": curve.run,
        **cell.combination.columns,
        "modulation": cell.curve.modulation,
        "detector": cell.curve.label,
        "name": cell.curve.detector.name,
        "readings": (cell.curve.iterations, cell.curve.rounds),
    }


def _references(curves: list[_Curve], against: str, y: str) -> list[_Curve]:
    """The curves that a label names: as a curve's, a case's, a run's, or else a detector's."""
    kinds = ("detector", "case", "run", "name")
    named = {kind: [c for c in curves if _traits(c).get(kind) == against] for kind in kinds}
    if sum(bool(named[kind]) for kind in kinds[:3]) > 1:
        raise InputError(f'against: "{against}" names more than one of a curve, a case and a run')
    for kind in kinds:
        if named[kind]:
            return named[kind]
    known = dict.fromkeys(str(_traits(c).get(kind) or "") for kind in kinds[:3] for c in curves)
    hint = suggestion(str(against), [each for each in known if each])
    raise InputError(f'against: there is no curve, case or run "{against}" with {y}; {hint}')


def _partner(curve: _Curve, references: list[_Curve]) -> _Curve | None:
    """The reference that shares with a curve whatever tells the references apart."""
    ours = _traits(curve)
    found = references
    for key, value in ours.items():
        if len({repr(_traits(each).get(key)) for each in found}) > 1:
            alike = [each for each in found if _traits(each).get(key) == value]
            found = alike or (found if key in ("detector", "name") else [])
    return found[0] if len(found) == 1 else None


def _pairs(curves: list[_Curve], against: str, y: str) -> list[tuple[_Curve, _Curve]]:
    references = _references(curves, against, y)
    others = [each for each in curves if not any(each is one for one in references)]
    pairs = [(each, _partner(each, references)) for each in others]
    if alone := [each.title for each, partner in pairs if partner is None]:
        warn(f'no single curve of "{against}" goes with {", ".join(alone[:5])}; name it in full')
    if len(alone) == len(pairs):
        raise InputError(f'against: there is no other curve with {y} to compare with "{against}"')
    if any(
        b and a.first.combination.scenario.seed != b.first.combination.scenario.seed
        for a, b in pairs
    ):
        warn("curves of different seeds share no draws, so their limits are those of unpaired runs")
    return [(each, partner) for each, partner in pairs if partner]


class _Comparison:
    """The rows of one request, and what is to be said of those that lack a value or limits."""

    def __init__(self, runs: Mapping[str, Table], y: str) -> None:
        if len({table.scenario.sweep.key for table in runs.values()}) > 1:
            raise InputError("the runs sweep different ones of snr_db, ebn0_db and tx_power_dbm")
        require_column(runs, y)
        if y not in COMPARED:
            raise InputError(f'--y: "{y}" has no paired limits; choose from {", ".join(COMPARED)}')
        self.curves = _curves(runs, y)
        self._runs = runs
        self._y = y
        self._cells: dict[str, list[Cell]] = {}
        self._notes: dict[str, dict[str, None]] = {}

    def note(self, sentence: str, curve: _Curve) -> None:
        """Something to say, with `{}` for the curves that it holds for."""
        self._notes.setdefault(sentence, {})[curve.title] = None

    def estimate(self, statistic: Callable[..., Any], cells: list[Cell], of: _Curve) -> Estimate:
        """A function of some cells' values, with its limits if they mean something."""
        grouped = [_grouped(each, self._y) for each in cells]
        found = jackknife(statistic, grouped)
        failing = min(np.count_nonzero(each.sums) for each in grouped)
        if found.low is None or (self._y in ERROR_RATES and failing < LEAST_FAILING_GROUPS):
            self.note("some values of {} have no limits: too few independent units, or errors", of)
            return Estimate(found.value)
        return found

    def add(self, curve: _Curve, cell: Cell, found: Estimate, **columns: Any) -> None:
        values = dict(zip(("value", "value_low", "value_high"), found, strict=True))
        row = identity_of(cell) | columns | values
        self._cells.setdefault(curve.run or next(iter(self._runs)), []).append(
            cell._replace(row=row)
        )

    def tables(self) -> dict[str, Table]:
        for sentence, titles in self._notes.items():
            warn(sentence.format(", ".join([*titles][:8]) + " and more" * (len(titles) > 8)))
        if not self._cells:
            raise InputError(f"the curves have no point in common with a value of {self._y}")
        return {run: derived_table(self._runs[run].scenario, c) for run, c in self._cells.items()}


def compared(runs: Mapping[str, Table], against: str, y: str) -> dict[str, Table]:
    """At each point, each error rate over that of `against`, or each rate less that one's."""
    comparison = _Comparison(runs, y)
    for curve, reference in _pairs(comparison.curves, against, y):
        for point, cell in curve.cells.items():
            other = reference.cells.get(point)
            found = Estimate()
            if other is None:
                comparison.note(
                    f"some points of {{}} have no value: the other has no {y} there", curve
                )
            elif y not in ERROR_RATES:
                found = comparison.estimate(np.subtract, [cell, other], curve)
            elif cell.row[y] and other.row[y]:
                logs = comparison.estimate(lambda a, b: np.log(a / b), [cell, other], curve)
                found = Estimate(*(each if each is None else math.exp(each) for each in logs))
            else:
                comparison.note("some points of {} have no ratio: one side has no errors", curve)
            comparison.add(curve, cell, found)
    return comparison.tables()


class _Crossing(NamedTuple):
    """The two neighbouring points between which a curve falls through its target."""

    points: tuple[float, float]
    cells: list[Cell]
    target: float

    def __call__(self, above: Any, below: Any) -> Any:
        """The point, from those two rates. Their logarithm is interpolated."""
        share = np.log(above / self.target) / np.log(above / below)
        return self.points[0] + share * (self.points[1] - self.points[0])


def _crossing(curve: _Curve, target: float, y: str, comparison: _Comparison) -> _Crossing | None:
    rates = {point: cell.row[y] for point, cell in curve.cells.items()}
    wanted = f"{y} = {target:g}"
    for left, right in itertools.pairwise(rates):
        if not (rates[left] >= target >= rates[right] and rates[left] > rates[right]):
            continue
        if not rates[right]:
            cure = "add a point between them, or more realizations"
            comparison.note(f"{{}} falls through {wanted} to a point without errors; {cure}", curve)
            return None
        if any(point > right and rate > target for point, rate in rates.items()):
            comparison.note(f"{{}} rises above {wanted} again; the first crossing is used", curve)
        return _Crossing((left, right), [curve.cells[left], curve.cells[right]], target)
    side = "stays above" if min(rates.values()) > target else "starts below"
    comparison.note(f"{{}} does not cross {wanted}: it {side} that within the sweep", curve)
    return None


def _saved(ours: _Crossing, theirs: _Crossing) -> Callable[..., Any]:
    return lambda *rates: theirs(*rates[2:]) - ours(*rates[:2])


def required(
    runs: Mapping[str, Table], target: float, y: str, against: str | None
) -> dict[str, Table]:
    """The point at which each curve reaches a target, or the dB that it saves over `against`."""
    if not (isinstance(target, numbers.Real) and 0 < float(target) < 1):
        raise InputError(f"--target {target!r}: expected an error rate between 0 and 1, as in 1e-4")
    if y not in ERROR_RATES:
        raise InputError(f'--target needs one of {", ".join(ERROR_RATES)} as --y, not "{y}"')
    comparison = _Comparison(runs, y)
    curves = comparison.curves
    pairs = [(each, None) for each in curves] if against is None else _pairs(curves, against, y)
    for curve, reference in pairs:
        found = Estimate()
        ours = _crossing(curve, target, y, comparison)
        theirs = reference and _crossing(reference, target, y, comparison)
        if ours and theirs:
            found = comparison.estimate(_saved(ours, theirs), ours.cells + theirs.cells, curve)
        elif ours and not reference:
            found = comparison.estimate(ours, ours.cells, curve)
        no_point = {curve.first.combination.scenario.sweep.key: None}
        comparison.add(curve, curve.first, found, **no_point)
    return comparison.tables()


def rows_of(tables: Mapping[str, Table], *, with_run: bool = False) -> list[dict[str, Any]]:
    """Such tables as plain rows: the identifying columns, and value, low and high."""
    rows = []
    for run, table in tables.items():
        key = table.scenario.sweep.key
        for row in table.rows:
            named = {name.removeprefix("value_"): each for name, each in row.items()}
            if named[key] is None:
                del named[key]
            rows.append({"run": run} | named if with_run else named)
    last = ("value", "low", "high")
    blank = dict.fromkeys([*(name for row in rows for name in row if name not in last), *last])
    return [blank | row for row in rows]


def title_of(key: str, y: str, against: str | None, target: float | None) -> str:
    """What the values are, as the label of an axis. `key` is the sweep's."""
    against = DETECTORS[against].title if against in DETECTORS else against
    name = "Downlink SE" if y == "se_downlink" else y.upper()
    if target is None:
        if y in ERROR_RATES:
            return f"{name} over that of {against}"
        return f"{name} less that of {against} (bit/s/Hz)"
    at = f"{name} {target:g}"
    if against is not None:
        return f"Gain over {against} at {at} (dB)"
    quantity, unit = {"snr_db": ("SNR", "dB"), "ebn0_db": ("Eb/N0", "dB")}.get(
        key, ("Power", "dBm")
    )
    return f"{quantity} for {at} ({unit})"
