"""Plain-text tables, which stay whole in a pipe or a job log."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .._results.results import Results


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


def rate(value: float | None) -> str:
    """A rate to three digits, or nothing."""
    return "" if value is None else f"{value:.2e}"


def _ber(row: dict[str, Any]) -> list[str]:
    if not row["ber"]:
        return ["" if row["ber"] is None else f"<{rate(row['ber_high'])}", ""]
    return [rate(row["ber"]), f"{row['ber_low']:.1e} to {row['ber_high']:.1e}"]


def _reason(row: dict[str, Any]) -> str:
    return f"{row['stop_reason']}{', not exact' if row.get('unfinished_searches') else ''}"


def results_table(results: Results) -> str:
    """A run's rows."""
    key = results.scenario.sweep.key
    extras = [
        name
        for name in ("ber_predicted", "nmse")
        if any(row[name] is not None for row in results.rows)
    ]
    rows = [
        [row["detector"], f"{row[key]:g}", *_ber(row), *(rate(row[name]) for name in extras)]
        + [f"{row['bit_errors']:,}", f"{row['realizations']:,}", _reason(row)]
        for row in results.rows
    ]
    return table(
        ["detector", key, "ber", "95% interval", *extras, "errors", "realizations", "stopped by"],
        rows,
    )
