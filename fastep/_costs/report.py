"""A table of costs as text and as a figure, with the exponents over a swept size."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._tables.latex import Number
from .._tables.series import Choice, Series, series_of, x_axis
from .._tables.table import Table
from .._tables.text import number, shown, table
from .growth import exponent

if TYPE_CHECKING:
    from .._figures.figure import Layout

_FORMS = {
    "microseconds": ".3g",
    "operations": ",.0f",
    "fronthaul_star": ",.0f",
    "fronthaul_ring": ",.0f",
}
_METHOD = (
    "These are for one received vector with a channel of its own, in one round. The time is the "
    "detector's alone, on one thread.\nOperations are real ones, without restarts. The fronthaul "
    "is in real numbers on the busiest link."
)


def cells_of(costs: Table) -> list[list[str]]:
    """A header and the rows."""
    rows = [
        [
            number(value, _FORMS[name]) if name in _FORMS else shown(value)
            for name, value in row.items()
        ]
        for row in costs.rows
    ]
    return [list(costs.rows[0]), *rows]


def _growing(costs: Table, x: str | None) -> tuple[str, list[Series]]:
    """The swept size, and the curves that have several values of it."""
    key = x_axis({"": costs}, Choice(x, "microseconds"))
    lines = series_of({"": costs}, Choice(), key)

    def grows(line: Series) -> bool:
        sizes = [cell.get(key) for cell in line.cells]
        return len(sizes) > 1 and all(type(each) is int and each > 0 for each in sizes)

    return key, [] if key == "seed" else list(filter(grows, lines))


def _exponents(line: Series, key: str) -> list[str]:
    sizes = [cell.get(key) for cell in line.cells]
    measured = exponent(sizes, [cell.row["microseconds"] for cell in line.cells])
    limits = "" if measured.low is None else f"{measured.low:.2f} to {measured.high:.2f}"
    counted = [[c.row["operations"] for c in line.cells], [c.users["order"] for c in line.cells]]
    known = [exponent(sizes, each).value if all(each) else None for each in counted]
    return [
        line.label,
        number(measured.value, ".2f"),
        Number(limits),
        *(number(e, ".2f") for e in known),
    ]


def text(costs: Table, x: str | None) -> str:
    """The table, how it was made, and the exponents if a size is swept."""
    header, *rows = cells_of(costs)
    parts = [f"{table(header, rows)}\n{_METHOD}"]
    key, lines = _growing(costs, x)
    if lines:
        header = ["detector", "time", "95% interval", "operations", "paper's order"]
        parts.append(f"Exponents in {key}:\n{table(header, [_exponents(e, key) for e in lines])}")
    return "\n\n".join(parts)


def draw(costs: Table, x: str | None, layout: Layout) -> None:
    """The times against the swept size, beside the paper's orders from each curve's first point."""
    from .._figures.plots import Quantity, draw_column

    key, lines = _growing(costs, x)
    for line in lines:
        orders = np.array([cell.users["order"] for cell in line.cells], float)
        for cell, order in zip(line.cells, orders / orders[0], strict=True):
            cell.row["microseconds_predicted"] = order * line.cells[0].row["microseconds"]
    shown_as = Quantity("Time for a vector (µs)", True, "The paper's order", has_log_x=bool(lines))
    is_one_point = not lines and x is None and key == costs.scenario.sweep.key
    draw_column(
        {"": costs}, Choice("detector" if is_one_point else key, "microseconds"), layout, shown_as
    )
