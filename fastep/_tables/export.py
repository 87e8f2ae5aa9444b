"""A run's curves as a table, for pgfplots, gnuplot and LaTeX."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .distributions import DISTRIBUTIONS, distributions_of
from .latex import latex_table
from .series import Choice, is_logarithmic, require_column, series_of, x_axis
from .table import Table
from .text import number, shown


def _words(texts: list[str]) -> list[str]:
    """Distinct names that neither TeX nor gnuplot reads as anything but a name."""
    words: list[str] = []
    for text in texts:
        word = re.sub(r"[^A-Za-z0-9]+", "_", unicodedata.normalize("NFKD", text)).strip("_")
        word = word if word[:1].isalpha() and word.lower() not in ("nan", "inf") else f"c{word}"
        while word in words:
            word += f"_{len(words)}"
        words.append(word)
    return words


def _number(value: Any) -> str:
    return "nan" if value is None else f"{value:.10g}"


def _exact_numbers(values: list[Any]) -> list[str]:
    """The values of x, with all their digits if ten would not tell them apart."""
    short = list(map(_number, values))
    return short if len(set(short)) == len(short) else list(map(str, values))


class _Curves(NamedTuple):
    """A row for each x and a column for each curve. A rate without errors is None, as is a gap."""

    x: str
    values: list[Any]  # of x
    labels: list[str]
    rows: list[list[Any]]


def _curves(runs: Mapping[str, Table], choice: Choice) -> _Curves:
    require_column(runs, choice.y, tuple(DISTRIBUTIONS))
    columns: list[dict[Any, Any]]
    if choice.y in DISTRIBUTIONS:
        x = DISTRIBUTIONS[choice.y].column
        _, found = distributions_of(runs, choice)
        lines = [line for line, _ in found]
        values = sorted({v for _, (reached, _) in found for v in reached})
        columns = [
            dict(
                zip(
                    values,
                    np.append(0, shares)[np.searchsorted(reached, values, "right")],
                    strict=True,
                )
            )
            for _, (reached, shares) in found
        ]
    else:
        lines = series_of(runs, choice, x := x_axis(runs, choice))
        columns = [{cell.get(x): cell.row.get(choice.y) for cell in line.cells} for line in lines]
        values = [
            v for v in dict.fromkeys(v for column in columns for v in column) if v is not None
        ]
        if choice.y in ("ber", "ser", "bler"):
            columns = [{key: value or None for key, value in each.items()} for each in columns]
    numeric = all(isinstance(each, int | float) for each in values)
    values = sorted(values) if numeric else values
    # A curve without an x holds for all.
    rows = [[each.get(value, each.get(None)) for each in columns] for value in values]
    return _Curves(x, values, [line.label for line in lines], rows)


def dat_text(runs: Mapping[str, Table], choice: Choice) -> str:
    """The curves as columns of plain numbers, with nan for a gap."""
    x, values, labels, rows = _curves(runs, choice)
    if all(isinstance(each, int | float) for each in values):
        starts = _exact_numbers(values)
    else:
        starts = [word.replace("_", "-") for word in _words(list(map(str, values)))]
    lines = [[start, *map(_number, row)] for start, row in zip(starts, rows, strict=True)]
    return "".join(" ".join(line) + "\n" for line in [_words([x, *labels]), *lines])


def latex_text(runs: Mapping[str, Table], choice: Choice) -> str:
    """The same as a `tabular`."""
    x, values, labels, rows = _curves(runs, choice)
    form = ".2e" if is_logarithmic(choice.y) else ".4g"
    cells = [
        [shown(v), *(number(y, form) for y in row)] for v, row in zip(values, rows, strict=True)
    ]
    return latex_table([x, *labels], cells)
