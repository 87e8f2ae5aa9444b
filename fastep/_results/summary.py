"""From a ledger's tallies to rows of rates."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastep_kernels.catalog import ERRORS

from .. import _theory
from .._scenario.combinations import ParameterSweep, combinations_of
from .._scenario.curves import iterations_of
from .._scenario.schema import Scenario
from .._store.ledger import Ledger
from .._store.stopping import SKIPPED, status
from .rates import rate_columns, real_sums
from .results import Results

Rows = list[dict[str, Any]]
_RATES = ("ber", "ber_low", "ber_high", "ser", "mse", "nmse")


def _block_columns(tally: Any, users: int, limits: Any) -> dict[str, Any]:
    errors = int(tally[ERRORS.bit_errors])
    blocks = users * int(tally[ERRORS.realizations])
    rates = (errors / blocks, *limits.tolist()) if blocks else (None,) * 3
    named = dict(zip(("bler", "bler_low", "bler_high"), rates, strict=True))
    return named | {"block_errors": errors, "blocks": blocks}


def _rows(ledger: Ledger, columns: dict[str, Any], with_iterations: bool) -> tuple[Rows, Rows]:
    scenario = ledger.scenario
    users = ledger.scenario.network.users
    low, high = ledger.interval()
    reasons = status(ledger).reason
    is_skipped = (reasons == SKIPPED)[..., None]
    whole = np.where(is_skipped, 0, ledger.whole)
    tail = np.where(is_skipped, 0, ledger.tail)
    tallies = whole + tail
    rows = []
    by_user = []
    limits = np.dstack(ledger.interval(ledger.deciding))
    for c, curve in enumerate(ledger.curves):
        predictable = _theory.why_not(scenario, curve) is None
        for p, point in enumerate(scenario.sweep.points):
            tally = tallies[p, c]
            realizations = int(tally[ERRORS.realizations])
            errors = int(tally[ERRORS.bit_errors])
            symbols = realizations * users * scenario.symbols_for(curve.bits)
            bits = realizations * int(ledger.bits_per_realization[c])
            row: dict[str, Any] = {
                "detector": curve.label,
                scenario.sweep.key: point,
                **dict.fromkeys(_RATES),
            }
            if realizations:
                row.update(
                    ber=errors / bits,
                    ber_low=float(low[p, c]),
                    ber_high=float(high[p, c]),
                )
                row.update(
                    ser=int(tally[ERRORS.symbol_errors]) / symbols,
                    mse=float(real_sums(tally, ERRORS.squared_error)[0]) / symbols,
                )
                if scenario.csi.model != "perfect":
                    row["nmse"] = float(real_sums(tally, ERRORS.nmse)[0]) / realizations
            row.update(
                ber_predicted=float(_theory.predict(scenario, curve, point).ber[-1])
                if predictable
                else None,
                bit_errors=errors,
                bits=bits,
                symbol_errors=int(tally[ERRORS.symbol_errors]),
                realizations=realizations,
                stop_reason=str(reasons[p, c]),
                modulation=curve.modulation,
            )
            row |= columns
            if with_iterations:
                row["iterations"] = curve.iterations if curve.detector.is_ep else None
            if "searches" in ledger.layout:
                unfinished = int(tally[ledger.layout["searches"]][0])
                row["unfinished_searches"] = unfinished if curve.detector.row.is_bounded else None
            rows.append(row)
            counts = tally[ERRORS.per_user : ledger.layout["errors"].stop].astype(np.int64).tolist()
            by_user.append({"bit_errors": counts[:users]})
            if scenario.source.has_drops:
                by_user[-1]["drop_histogram"] = counts[users:]
            if scenario.rates:
                rates, user_rates = rate_columns(ledger, curve, whole[p, c], tail[p, c])
                row |= rates
                by_user[-1] |= user_rates
            if scenario.coding:
                row |= _block_columns(tally[ledger.layout["blocks"]], users, limits[p, c])
    return rows, by_user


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
        rows = rows + new_rows
        by_user = by_user + users
    blank = dict.fromkeys(name for row in rows for name in row)
    whole = scenario if is_sweep else ledgers[0].scenario  # whose budget is fitted to its file
    return Results(whole, [blank | row for row in rows], by_user, str(ledgers[0].shard))
