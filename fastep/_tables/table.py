"""The rows of a run, and what each of them stands for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._scenario.combinations import Combination, combinations_of
from .._scenario.curves import Curve, curves_of
from .._scenario.schema import Scenario

#: The spectral efficiencies, which have a value for each user.
RATES = ("se", "se_downlink")


class Cell(NamedTuple):
    """A row in its context."""

    row: dict[str, Any]
    users: dict[str, Any]
    curve: Curve
    combination: Combination

    def get(self, key: str) -> Any:
        """A column's value, the iteration, or a key that a case sets."""
        if key == "iterations":
            if self.curve.detector.is_ep:
                return self.curve.iterations
            own = self.curve.detector.settings.get("iterations")  # a custom detector's option
            return own if type(own) is int else None
        return self.row[key] if key in self.row else self.combination.settings.get(key)


@dataclass(frozen=True)
class Table:
    """One row for each combination, curve and sweep point."""

    scenario: Scenario  #: The scenario that was run.
    #: Each row as a dict from a column's name to its value. None marks an empty value.
    rows: list[dict[str, Any]] = field(repr=False)
    _users: list[dict[str, Any]] = field(repr=False)  # for each row, as in run.json
    _shard: str = field(repr=False)

    @cached_property
    def _cells(self) -> list[Cell]:
        places = [
            (curve, each)
            for each in combinations_of(self.scenario)
            for curve in curves_of(each.scenario)
            for _ in each.scenario.sweep.points
        ]
        return [
            Cell(row, by_user, *at)
            for row, by_user, at in zip(self.rows, self._users, places, strict=True)
        ]

    def __contains__(self, column: object) -> bool:
        """Whether the table has this column."""
        return isinstance(column, str) and column in self.rows[0]

    def __iter__(self) -> Iterator[str]:
        """The names of the columns."""
        return iter(self.rows[0])

    def __getitem__(self, column: str) -> NDArray[Any]:
        """A column. Empty numbers are NaN."""
        if not isinstance(column, str) or column not in (*self.rows[0], "iterations"):
            raise KeyError(f"no column {column!r}; there are {', '.join(self.rows[0])}")
        values = [cell.get(column) for cell in self._cells]
        if any(isinstance(each, str) for each in values):
            return np.array(values, str)
        whole = all(type(each) is int for each in values)
        return np.array(values, np.int64 if whole else float)

    @property
    def labels(self) -> list[str]:
        """The curves' names."""
        return list(dict.fromkeys(row["detector"] for row in self.rows))

    def _per_user(self) -> dict[str, NDArray[Any]]:
        """Arrays (rows, K). Where K varies, the missing users are NaN."""
        ber = np.full(
            (len(self.rows), max(len(by_user["bit_errors"]) for by_user in self._users)), np.nan
        )
        for out, row, by_user in zip(ber, self.rows, self._users, strict=True):
            if row["bits"]:
                users = len(by_user["bit_errors"])
                out[:users] = np.array(by_user["bit_errors"]) / (row["bits"] / users)
        arrays = {"user_ber": ber}
        for name in filter(self.__contains__, RATES):
            arrays[f"user_{name}"] = np.full_like(ber, np.nan)
            for out, by_user in zip(arrays[f"user_{name}"], self._users, strict=True):
                out[: len(by_user.get(name, ()))] = np.array(by_user.get(name, ()), float)
        return arrays

    def curve(self, label: str) -> dict[str, NDArray[Any]]:
        """One curve's columns, over all combinations.

        `user_ber`, `user_se` and `user_se_downlink` are (rows, K).
        """
        if label not in self.labels:
            raise KeyError(f"no curve {label!r}; there are {', '.join(self.labels)}")
        chosen = self["detector"] == label
        columns = {name: self[name] for name in self.rows[0]}
        return {name: values[chosen] for name, values in (columns | self._per_user()).items()}


def derived_table(scenario: Scenario, cells: list[Cell]) -> Table:
    """A table of figures made from a run's, such as ratios. It need not have every cell."""
    table = Table(scenario, [cell.row for cell in cells], [{} for _ in cells], "")
    vars(table)["_cells"] = cells
    return table


def identity_of(cell: Cell) -> dict[str, Any]:
    """The columns that say which cell it is."""
    key = cell.combination.scenario.sweep.key
    return {"detector": cell.curve.label, key: cell.row[key]} | cell.combination.columns
