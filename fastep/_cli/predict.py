"""`fastep predict`: state evolution for the curves that it describes."""

from __future__ import annotations

from typing import Any

from .. import _theory
from .._scenario.combinations import combinations_of, shown_value
from .._scenario.curves import curves_of
from .._scenario.schema import Scenario
from .._tables.text import rate, table


def predictions(whole: Scenario) -> tuple[list[dict[str, Any]], str]:
    """The rows, and a table of them followed by the reasons why other curves have none."""
    rows = []
    cells = []
    notes = dict[str, None]()
    for scenario, columns, _ in combinations_of(whole):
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
                        f"{point:g}",
                        *map(rate, last.values()),
                        *map(shown_value, columns.values()),
                    ]
                )
    return rows, "\n".join([*([table(list(rows[0]), cells)] if rows else []), *notes])
