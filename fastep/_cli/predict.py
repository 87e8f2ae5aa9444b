"""`fastep predict`: state evolution for the curves that it describes."""

from __future__ import annotations

from typing import Any

from .. import _theory
from .._scenario.combinations import combinations_of
from .._scenario.curves import curves_of
from .._scenario.schema import Scenario
from .._tables.text import rate, shown, table


def predictions(whole: Scenario) -> tuple[list[dict[str, Any]], list[list[str]], str]:
    """The rows, their cells, and a table of those with the reasons why other curves have none."""
    rows = []
    cells = []
    notes = dict[str, None]()
    for scenario, columns, *_ in combinations_of(whole):
        curves = curves_of(scenario)
        notes |= dict.fromkeys(_theory.notes(scenario, curves))
        for curve in (each for each in curves if _theory.why_not(scenario, each) is None):
            for point in scenario.sweep.points:
                found = vars(_theory.predict(scenario, curve, point))
                last = {name: float(values[-1]) for name, values in found.items()}
                rows.append({"detector": curve.label, scenario.sweep.key: point} | last | columns)
                cells.append(
                    [
                        curve.label,
                        shown(point),
                        *map(rate, last.values()),
                        *map(shown, columns.values()),
                    ]
                )
    return rows, cells, "\n".join([*([table(list(rows[0]), cells)] if rows else []), *notes])
