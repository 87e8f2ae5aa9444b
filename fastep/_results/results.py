"""The results of a run."""

from __future__ import annotations

import io
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files import write_atomically
from .._scenario.schema import Scenario
from .._store.versions import version_for

TEXT_COLUMNS = ("detector", "modulation", "stop_reason")
COUNT_COLUMNS = ("bit_errors", "bits", "symbol_errors", "realizations")


@dataclass(frozen=True)
class Results:
    """One row for each curve and sweep point, as in `results.csv`.

    `results["ber"]` is a column as an array, and `pandas.DataFrame(results.rows)` is the table.
    """

    scenario: Scenario
    rows: list[dict[str, Any]] = field(repr=False)  #: None marks an empty value
    _users: list[dict[str, Any]] = field(repr=False)  # for each row, as in run.json
    _shard: str = field(repr=False)

    def __getitem__(self, column: str) -> NDArray[Any]:
        """A column. Empty numbers are NaN."""
        if not isinstance(column, str) or column not in self.rows[0]:
            raise KeyError(f"no column {column!r}; there are {', '.join(self.rows[0])}")
        kind = str if column in TEXT_COLUMNS else np.int64 if column in COUNT_COLUMNS else float
        return np.array([row[column] for row in self.rows], kind)

    @property
    def labels(self) -> list[str]:
        """The curves' names."""
        return list(dict.fromkeys(row["detector"] for row in self.rows))

    def curve(self, label: str) -> dict[str, NDArray[Any]]:
        """One curve's columns, and `user_ber` of shape (points, K)."""
        if label not in self.labels:
            raise KeyError(f"no curve {label!r}; there are {', '.join(self.labels)}")
        chosen = np.flatnonzero(self["detector"] == label)
        columns = {name: self[name][chosen] for name in self.rows[0]}
        errors = np.array([self._users[row]["bit_errors"] for row in chosen])
        bits = np.where(columns["bits"] > 0, columns["bits"], np.nan) / self.scenario.network.users
        return columns | {"user_ber": errors / bits[:, None]}

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """Write a MAT v5 file: each column as a variable, `user_ber` by row, and the scenario."""
        import json

        import scipy.io

        variables: dict[str, Any] = {
            name: self[name].astype(object if name in TEXT_COLUMNS else float)
            for name in self.rows[0]
        }
        variables["user_ber"] = np.concatenate(
            [self.curve(label)["user_ber"] for label in self.labels]
        )
        variables |= {
            "scenario": json.dumps(self.scenario.resolved()),
            "format_version": float(version_for(self.scenario)),
        }
        content = io.BytesIO()
        scipy.io.savemat(content, variables, oned_as="column")
        write_atomically(Path(path), content.getvalue())
