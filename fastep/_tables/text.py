"""Plain-text tables, which stay whole in a pipe or a job log."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._scenario.combinations import combinations_of, shown_value
from .latex import Number
from .table import Table

_EXTRAS = {
    "bler": ".2e",
    "block_errors": ",",
    "ber_predicted": ".2e",
    "nmse": ".2e",
    "se": ".3f",
    "se_5th": ".3f",
    "se_downlink": ".3f",
    "se_downlink_5th": ".3f",
    "gmi": ".3f",
    "passes": ".2f",
}


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if i else cell.ljust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in (header, *rows)
    ]
    return "\n".join(line.rstrip() for line in lines)


def number(value: float | None, form: str) -> Number:
    """A number in a format, or nothing."""
    return Number("" if value is None else format(value, form))


def rate(value: float | None) -> Number:
    """A rate to three digits, or nothing."""
    return number(value, ".2e")


def shown(value: Any) -> str:
    """A value of an identifying column."""
    text = "" if value is None else shown_value(value)
    return Number(text) if type(value) in (int, float) else text


def _ber(row: dict[str, Any]) -> list[str]:
    if not row["ber"]:
        return ["" if row["ber"] is None else Number(f"<{rate(row['ber_high'])}"), ""]
    return [rate(row["ber"]), Number(f"{row['ber_low']:.1e} to {row['ber_high']:.1e}")]


def _reason(row: dict[str, Any]) -> str:
    return f"{row['stop_reason']}{', not exact' if row.get('unfinished_searches') else ''}"


def cells_of(results: Table, limit: int | None = None) -> list[list[str]]:
    """A header and a run's rows, of which only `limit` are shown."""
    keys = [*combinations_of(results.scenario)[0].columns, results.scenario.sweep.key]
    extras = [name for name in _EXTRAS if any(row.get(name) is not None for row in results.rows)]
    header = [
        "detector",
        *keys,
        "ber",
        "95% interval",
        *extras,
        "errors",
        "realizations",
        "stopped by",
    ]
    rows = [
        [row["detector"], *(shown(row[key]) for key in keys), *_ber(row)]
        + [number(row[name], _EXTRAS[name]) for name in extras]
        + [number(row["bit_errors"], ","), number(row["realizations"], ","), _reason(row)]
        for row in results.rows[:limit]
    ]
    if more := len(results.rows) - len(rows):
        rows.append([f"and {more:,} more rows", *[""] * (len(header) - 1)])
    return [header, *rows]


def results_table(results: Table, limit: int | None = None) -> str:
    """The same as text."""
    header, *rows = cells_of(results, limit)
    return table(header, rows)


def comparison_cells(rows: list[dict[str, Any]], form: str) -> list[list[str]]:
    """A header and the rows of a comparison."""
    keys = [name for name in rows[0] if name not in ("value", "low", "high")]
    cells = [
        [
            *(shown(row[key]) for key in keys),
            number(row["value"], form),
            Number("" if row["low"] is None else f"{row['low']:{form}} to {row['high']:{form}}"),
        ]
        for row in rows
    ]
    return [[*keys, "value", "95% interval"], *cells]
