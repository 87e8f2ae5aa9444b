"""From a ledger's tallies to rows of rates."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import ERRORS, GROUP_FIELDS, GROUPS, METRICS, Counted, real_sums

from .. import _theory
from .._scenario.combinations import ParameterSweep, combinations_of
from .._scenario.curves import Curve, iterations_of
from .._scenario.schema import Scenario
from .._statistics import intervals
from .._statistics.paired import COMPARED
from .._statistics.rates import rate_columns
from .._statistics.stopping import SKIPPED, status
from .._store.ledger import Ledger
from .results import Results

Array = NDArray[Any]
Row = dict[str, Any]
Rows = list[Row]


class _Cell(NamedTuple):
    """One curve at one point."""

    ledger: Ledger
    curve: Curve
    point: float
    whole: Array  # its tally of the whole units
    tail: Array  # its tally of a last, partial unit
    total: Array  # the sum of those two
    limits: dict[str, Array]  # of its error rates, by metric
    stop_reason: str

    @property
    def realizations(self) -> int:
        return int(self.tally("errors")[ERRORS.realizations])

    @property
    def symbols(self) -> int:
        """Those that all users together have sent."""
        scenario = self.ledger.scenario
        return self.realizations * scenario.network.users * scenario.symbols_for(self.curve.bits)

    def tally(self, metric: str) -> Array:
        return self.total[self.ledger.layout[metric]]


def _error_columns(cell: _Cell, bits_per_realization: int) -> tuple[Row, Row]:
    """The columns that every run has, and the errors by user."""
    scenario = cell.ledger.scenario
    tally = cell.tally("errors")
    errors = int(tally[ERRORS.bit_errors])
    bits = cell.realizations * bits_per_realization
    row: Row = {"detector": cell.curve.label, scenario.sweep.key: cell.point}
    row |= dict.fromkeys(("ber", "ber_low", "ber_high", "ser", "mse", "nmse", "ber_predicted"))
    if cell.realizations:
        row["ber"] = errors / bits
        row["ber_low"], row["ber_high"] = cell.limits["errors"].tolist()
        row["ser"] = int(tally[ERRORS.symbol_errors]) / cell.symbols
        row["mse"] = float(real_sums(tally, ERRORS.squared_error)[0]) / cell.symbols
        if scenario.estimates_channels:
            row["nmse"] = float(real_sums(tally, ERRORS.nmse)[0]) / cell.realizations
    if _theory.why_not(scenario, cell.curve) is None:
        row["ber_predicted"] = float(_theory.predict(scenario, cell.curve, cell.point).ber[-1])
    row.update(
        bit_errors=errors,
        bits=bits,
        symbol_errors=int(tally[ERRORS.symbol_errors]),
        realizations=cell.realizations,
        stop_reason=cell.stop_reason,
        modulation=cell.curve.modulation,
    )
    counts = tally[ERRORS.per_user : -GROUP_FIELDS].astype(np.int64).tolist()
    by_user = {"bit_errors": counts[: scenario.network.users]}
    if scenario.source.has_drops:
        by_user["drop_histogram"] = counts[scenario.network.users :]
    return row, by_user


def _block_columns(cell: _Cell) -> tuple[Row, Row]:
    errors = int(cell.tally("blocks")[ERRORS.bit_errors])
    blocks = cell.ledger.scenario.network.users * cell.realizations
    rates = (errors / blocks, *cell.limits["blocks"].tolist()) if blocks else (None,) * 3
    named = dict(zip(("bler", "bler_low", "bler_high"), rates, strict=True))
    return named | {"block_errors": errors, "blocks": blocks}, {}


#: The further metrics with error bars. Every other's columns come from its row of the catalog.
_WITH_ERROR_BARS = {
    "blocks": _block_columns,
    "se": lambda cell: rate_columns(cell.ledger, cell.whole, cell.tail, "se"),
    "se_downlink": lambda cell: rate_columns(cell.ledger, cell.whole, cell.tail, "se_downlink"),
}


def _metric_columns(cell: _Cell, metric: str) -> tuple[Row, Row]:
    """A further metric's columns, and its values by user."""
    make_columns = METRICS[metric].columns
    if make_columns is None:
        return _WITH_ERROR_BARS[metric](cell)
    data_share = cell.ledger.scenario.data_share
    detector = cell.curve.detector
    settings = detector.settings | {"iterations": cell.curve.iterations}
    counted = Counted(
        cell.tally(metric), cell.symbols, cell.curve.bits, data_share, detector.row, settings
    )
    make_by_user = METRICS[metric].by_user
    return make_columns(counted), make_by_user(counted) if make_by_user else {}


def _groups(cell: _Cell, row: Row) -> dict[str, list[list[float]]]:
    """For each column that can be compared: each group's weight, and its sum.

    The column is in proportion to their ratio. Counts of an older format leave a column out.
    """
    found = {}
    users = cell.ledger.scenario.network.users
    for name, (metric, field) in COMPARED.items():
        if row.get(name) is None:
            continue
        by_group = cell.tally(metric)[-GROUP_FIELDS:].reshape(GROUPS, 3)
        weights = by_group[:, 0]
        fields = by_group[:, 1:]
        is_whole = field is not None
        sums = fields[:, field] if is_whole else real_sums(fields.ravel(), 0, GROUPS)
        expected = cell.realizations
        if name == "gmi":  # its tally has what each symbol loses
            sums = cell.curve.bits * weights - sums / users
            expected = cell.symbols // users
        if weights.sum() == expected:
            used = slice(np.flatnonzero(weights)[-1] + 1)
            found[name] = [
                weights[used].astype(int).tolist(),
                sums[used].astype(int if is_whole else float).tolist(),
            ]
    return found


def _rows(ledger: Ledger, columns: Row, with_iterations: bool) -> tuple[Rows, Rows]:
    """One combination's rows, and for each its values by user. `columns` name the combination."""
    reasons = status(ledger).reason
    is_skipped = (reasons == SKIPPED)[..., None]
    whole = np.where(is_skipped, 0, ledger.whole)
    tail = np.where(is_skipped, 0, ledger.tail)
    limits = {
        name: np.dstack(intervals.limits(ledger, name)) for name in {"errors", ledger.deciding}
    }
    further = sorted(
        ledger.layout.keys() - {"errors"}, key=lambda name: (METRICS[name].place, name)
    )
    rows = []
    users = []
    for c, curve in enumerate(ledger.curves):
        for p, point in enumerate(ledger.scenario.sweep.points):
            of_cell = {name: each[p, c] for name, each in limits.items()}
            tallies = (whole[p, c], tail[p, c], whole[p, c] + tail[p, c])
            cell = _Cell(ledger, curve, point, *tallies, of_cell, str(reasons[p, c]))
            row, by_user = _error_columns(cell, int(ledger.bits_per_realization[c]))
            row |= columns
            if with_iterations:
                row["iterations"] = curve.iterations if curve.detector.is_ep else None
            for metric in further:
                more_columns, more_by_user = _metric_columns(cell, metric)
                row |= more_columns
                by_user |= more_by_user
            by_user["groups"] = _groups(cell, row)
            rows.append(row)
            users.append(by_user)
    return rows, users


def _lists_iterations(scenario: Scenario) -> bool:
    """Whether iterations make an axis, rather than a curve or two over the sweep."""
    longest = max(len(iterations_of(each)) for each in scenario.detectors)
    return longest > (1 if len(scenario.sweep.points) == 1 else 2)


def summarise(scenario: Scenario, ledgers: list[Ledger]) -> Results:
    """The results so far, from a ledger for each of a scenario's combinations."""
    is_sweep = isinstance(scenario, ParameterSweep)
    rows = Rows()
    by_user = Rows()
    with_iterations = any(_lists_iterations(each.scenario) for each in ledgers)
    for ledger, combination in zip(ledgers, combinations_of(scenario), strict=True):
        new_rows, users = _rows(ledger, combination.columns, with_iterations)
        rows += new_rows
        by_user += users
    blank = dict.fromkeys(name for row in rows for name in row)
    whole = scenario if is_sweep else ledgers[0].scenario  # the ledger's has the budget in passes
    return Results(whole, [blank | row for row in rows], by_user, str(ledgers[0].shard))
