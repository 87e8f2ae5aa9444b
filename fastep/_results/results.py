"""The results of a run."""

from __future__ import annotations

import html
import io
import json
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from .._files import write_atomically
from .._names import numbered
from .._scenario.paths import portable
from .._store.versions import NEWEST
from .._tables.comparison import compared, required, rows_of
from .._tables.table import Table
from .._tables.text import cells_of, results_table

_SHOWN_ROWS = 200


def _variable_names(columns: Iterable[str]) -> list[str]:
    """A distinct name that MATLAB accepts for each column. It takes up to 63 characters."""
    return numbered([re.sub(r"[^A-Za-z0-9]", "_", each)[:60] for each in columns], "{}_{}")


class Results(Table):
    """The table of a run: one row for each curve and sweep point, as in `results.csv`.

    `simulate` and `load_results` return one. `results["ber"]` is a column as an array with an
    entry for each row, and `"bler" in results` says whether there is such a column.

    Example:
        >>> results = fastep.simulate("s.yaml")
        >>> results.labels
        ['level4', 'distributed_ep']
        >>> results.curve("level4")["snr_db"]
        array([0., 4., 8.])
        >>> results["ber"].shape
        (6,)
    """

    def __repr__(self) -> str:
        return results_table(self, _SHOWN_ROWS)

    def _repr_html_(self) -> str:
        header, *rows = cells_of(self, _SHOWN_ROWS)
        lines = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for tag, row in [("th", header), *(("td", row) for row in rows)]
        ]
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'

    def plot(
        self,
        x: str | None = None,
        y: str = "ber",
        ax: Any = None,
        *,
        only: str | Collection[str] = (),
        at: float | None = None,
        width: str | None = None,
        math: bool = False,
        bounds: bool = False,
        legend: str | None = None,
        ylim: tuple[float, float] | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
    ) -> Any:
        """Draw the curves, and return matplotlib's axes.

        Args:
            x: a swept key or `iterations`; by default the key that varies.
            y: a column, or for a distribution over the users `user_cdf` (of the BER), `se_cdf` or
                `se_downlink_cdf`.
            ax: axes to draw into, which keep their own style; by default a new figure's.
            only: the labels of the curves or the cases to draw.
            at: the only value of `snr_db`, `ebn0_db` or `tx_power_dbm` to draw.
            width: of a new figure, as in `"3.5in"`, for 8 pt text.
            math: whether `$...$` in labels is typeset.
            bounds: whether points without errors show their upper bound.
            legend: `auto`, `below`, `none`, or a place inside such as `upper right`.
            ylim: the lower and the upper limit of y.
            xlabel: in place of the usual label of that axis.
            ylabel: likewise.

        Example:
            >>> axes = fastep.simulate("s.yaml").plot(width="3.5in", ylim=(1e-4, 1))
            >>> axes.figure.savefig("ber.pdf")
        """
        from .._figures.figure import Layout
        from .._figures.plots import draw
        from .._tables.series import Choice

        choice = Choice(x, y, (only,) if isinstance(only, str) else tuple(only), at, bounds)
        layout = Layout.of(width, math, legend, ylim, xlabel, ylabel)
        return draw({"": self}, choice, layout._replace(axes=ax))

    def compare(self, against: str, y: str = "ber") -> list[dict[str, Any]]:
        """Each curve at each point against another, with 95% limits that use their shared draws.

        Args:
            against: the label of a curve or of a case.
            y: `ber`, `ser` or `bler` for a ratio; `se`, `se_downlink` or `gmi` for a difference.

        Returns:
            A dict for each other curve and point: the columns that identify it, and `value`, `low`
            and `high`. What cannot be given is None, and a warning says why.

        Example:
            >>> row = fastep.simulate("s.yaml").compare(against="level4")[-1]
            >>> row["detector"], row["snr_db"], row["high"] < 1
            ('distributed_ep', 8.0, True)
        """
        return rows_of(compared({"": self}, against, y))

    def required(
        self, target: float, y: str = "ber", against: str | None = None
    ) -> list[dict[str, Any]]:
        """The SNR or power at which each curve reaches an error rate, with its 95% limits.

        Args:
            target: the error rate. A curve that does not cross it gets None, and a warning.
            y: `ber`, `ser` or `bler`.
            against: the label of a curve or of a case, to get the dB that the others save over it.

        Returns:
            A dict for each curve: the columns that identify it, and `value`, `low` and `high`.

        Example:
            >>> (row,) = fastep.simulate("s.yaml").required(0.05, against="level4")
            >>> row["detector"], row["low"] > 0
            ('distributed_ep', True)
        """
        return rows_of(required({"": self}, target, y, against))

    def to_pandas(self) -> Any:
        """The table as a `pandas.DataFrame`. Empty numbers are NaN. It needs pandas installed.

        Example:
            >>> table = fastep.simulate("s.yaml").to_pandas()
            >>> table.pivot(index="snr_db", columns="detector", values="ber").shape
            (3, 2)
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas; run `pip install pandas`") from None
        columns = {name: self[name] for name in self}
        for name, column in columns.items():
            if column.dtype.kind == "U" or any(type(row[name]) is bool for row in self.rows):
                columns[name] = [row[name] for row in self.rows]  # type: ignore[assignment]
        return pandas.DataFrame(columns)

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """Write a MAT v5 file: each column as a variable, `user_ber` by row, and the scenario."""
        import scipy.io

        variables: dict[str, Any] = {}
        for variable, name in zip(_variable_names(self.rows[0]), self.rows[0], strict=True):
            column = self[name]
            variables[variable] = column.astype(object if column.dtype.kind == "U" else float)
        if "case" in variables:  # MATLAB loads it, but it is a keyword and so cannot be used
            variables["case_label"] = variables["case"]
        variables |= self._per_user() | {"scenario": json.dumps(portable(self.scenario.resolved()))}
        variables["format_version"] = float(NEWEST)
        content = io.BytesIO()
        scipy.io.savemat(content, variables, oned_as="column")
        write_atomically(Path(path), content.getvalue())
