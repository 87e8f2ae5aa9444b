"""Plots of a column against a key, and of a distribution over the users."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._scenario.combinations import shown_value
from .distributions import DISTRIBUTIONS, distributions_of
from .figure import Layout, figure, log_axis, look
from .plotting import ticker
from .series import NAMES, Choice, Series, require_column, series_of, x_axis
from .table import Table

MAX_LINES = 400
#: The columns on a logarithmic axis, with their names.
_RATES = {
    "ber": "Bit error rate",
    "bler": "Block error rate",
    "ser": "Symbol error rate",
    "mse": "Mean squared error",
    "nmse": "Channel NMSE",
}
_OTHERS = {
    "se": "Spectral efficiency (bit/s/Hz)",
    "se_5th": "95%-likely SE (bit/s/Hz)",
    "gmi": "GMI (bit/s/Hz)",
}


def _styles(lines: list[Series]) -> list[dict[str, Any]]:
    """A detector keeps its colour and marker, and each run or variant has its dashes."""
    if len(lines) > MAX_LINES:
        raise InputError(
            f"{len(lines):,} curves are above the limit of {MAX_LINES} in one plot; "
            "choose with --only and --at"
        )
    curves, variants = (len({getattr(each, key) for each in lines}) for key in ("curve", "variant"))
    if (
        1 < curves <= 11
        and 1 < variants <= 4
        and len({(e.curve, e.variant) for e in lines}) == len(lines)
    ):
        return [look(each.curve, each.variant) for each in lines]
    return [look(i) for i in range(len(lines))]


def _column(line: Series, name: str) -> NDArray[Any]:
    return np.array([cell.row.get(name) for cell in line.cells], float)


def _x_scale(axes: Any, values: list[Any]) -> dict[Any, float]:
    """Set the ticks, and return each value's place. Names are spaced evenly."""
    if not all(type(each) in (int, float) for each in values):
        names = [shown_value(each).replace(", ", "\n") for each in values]
        axes.set_xticks(range(len(values)), names)
        axes.set_xlim(-0.4, len(values) - 0.6)
        return {value: i for i, value in enumerate(values)}
    ordered = np.sort(values)
    ratios = ordered[1:] / ordered[:-1] if ordered[0] > 0 else np.ones(0)
    if len(ratios) > 1 and ordered[-1] >= 8 * ordered[0] and ratios.max() < 1.3 * ratios.min():
        axes.set_xscale("log")
        axes.set_xticks(ordered, [f"{each:g}" for each in ordered])
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    elif all(each == int(each) for each in values):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True, steps=[1, 2, 4, 5, 10]))
    axes.update_datalim([(ordered[0], 1), (ordered[-1], 1)], updatey=False)
    return {value: value for value in values}


def _draw_line(
    axes: Any, line: Series, x: NDArray[Any], choice: Choice, style: dict[str, Any]
) -> Any:
    y, low, high = (_column(line, choice.y + each) for each in ("", "_low", "_high"))
    seen = y > 0 if axes.get_yscale() == "log" else y == y
    colour = {"color": style["color"]}
    if np.isnan(x).all():  # it does not iterate
        level = np.where(seen, y, np.nan)[[0, 0, 0]]
        across = axes.get_yaxis_transform()
        return axes.plot([0, 0.5, 1], level, transform=across, markevery=[1], **style)[0]
    (handle,) = axes.plot(x, np.where(seen, y, np.nan), **style)
    axes.vlines(x[seen], np.maximum(low[seen], 1e-300), high[seen], linewidth=0.8, **colour)
    if choice.bounds and (y == 0).any():
        axes.plot(x[y == 0], high[y == 0], "v", markersize=4.5, **colour)
    if (predicted := _column(line, f"{choice.y}_predicted") > 0).any():
        axes.plot(x[predicted], _column(line, f"{choice.y}_predicted")[predicted], ":", **colour)
    return handle


def _draw_column(runs: Mapping[str, Table], choice: Choice, layout: Layout) -> Any:
    x = x_axis(runs, choice)
    lines = [
        each
        for each in series_of(runs, choice, x)
        if choice.y == "ber" or not np.isnan(_column(each, choice.y)).all()
    ]
    styles = _styles(lines)
    is_rate = choice.y.split("_")[0] in _RATES
    values = [
        v for v in dict.fromkeys(c.get(x) for line in lines for c in line.cells) if v is not None
    ]
    if not values:
        raise InputError(f"--y: none of these curves has {choice.y}")
    y, high, predicted = (
        np.concatenate([_column(each, choice.y + end) for each in lines])
        for end in ("", "_high", "_predicted")
    )
    extras: dict[str, dict[str, Any]] = {}
    if (predicted > 0).any():
        extras["State evolution"] = {"linestyle": ":"}
    if choice.bounds and (y == 0).any():
        extras["No errors: upper bound"] = {"linestyle": "", "marker": "v", "markersize": 4.5}
    with figure(layout, [each.title for each in lines] + list(extras), list(map(str, values))) as (
        axes,
        handles,
    ):
        place = _x_scale(axes, values)
        if is_rate:
            axes.set_yscale("log")
            shown = [*y[y > 0], *high[(y == 0) & (high > 0) & choice.bounds]]
            axes.set_ylim(log_axis(axes.yaxis, shown, layout.axes is None))
            if not shown:
                axes.text(0.5, 0.5, "No errors at any point", ha="center", transform=axes.transAxes)
        for line, style in zip(lines, styles, strict=True):
            along = np.array([place.get(cell.get(x)) for cell in line.cells], float)
            handles.append(_draw_line(axes, line, along, choice, style))
        handles += [axes.plot([], [], color="0.3", **style)[0] for style in extras.values()]
        axes.set(xlabel=NAMES.get(x, (x,))[0], ylabel=(_RATES | _OTHERS).get(choice.y, choice.y))
    return axes


def _draw_distribution(runs: Mapping[str, Table], choice: Choice, layout: Layout) -> Any:
    kind = DISTRIBUTIONS[choice.y]
    point, found = distributions_of(runs, choice)
    lines = [line for line, _ in found]
    steps = [each for _, each in found]
    with figure(layout, [each.title for each in lines], []) as (axes, handles):
        values = [value for each, _ in steps for value in each if value > 0]
        left = 0.0
        right = 1.02 * max(values, default=1)
        if kind.is_logarithmic:  # users at 0 enter at the left
            axes.set_xscale("log")
            left, right = log_axis(axes.xaxis, values, layout.axes is None)
        for (reached, shares), style in zip(steps, _styles(lines), strict=True):
            x = [left, *np.maximum(reached, left), right]
            y = [0, *shares, 1]
            marked = sorted(
                {
                    1 + min(i, len(reached) - 1)
                    for i in np.searchsorted(
                        shares, shares[0] + (1 - shares[0]) * np.arange(0.1, 1, 0.2)
                    )
                }
            )
            handles += axes.step(x, y, where="post", markevery=marked, **style)
        floor = min((shares[0] if reached[0] == 0 else 0 for reached, shares in steps), default=0)
        floor = floor if kind.is_logarithmic else 0
        where = NAMES[next(iter(runs.values())).scenario.sweep.key][1].format(f"{point:g}")
        axes.set(
            xlim=(left, right),
            ylim=(max(0, floor - 0.05), 1.01),
            xlabel=f"{kind.axis} at {where}",
            ylabel="Share of users",
        )
    return axes


def draw(runs: Mapping[str, Table], choice: Choice, layout: Layout) -> Any:
    """Draw a column with its 95% intervals, or a distribution, and return the axes."""
    require_column(runs, choice.y, tuple(DISTRIBUTIONS))
    return (_draw_distribution if choice.y in DISTRIBUTIONS else _draw_column)(runs, choice, layout)


def usual_plots(runs: Mapping[str, Table]) -> list[str]:
    """The values of y that a folder of plots has."""
    columns = {
        name
        for table in runs.values()
        for row in table.rows
        for name in row
        if row[name] is not None
    }
    return [
        "ber",
        *({"bler"} & columns),
        *(name for name, kind in DISTRIBUTIONS.items() if kind.column in columns | {"ber"}),
    ]


def draw_run(results: Table, folder: Path) -> None:
    """The plots that a run writes."""
    for y in usual_plots({"": results}):
        suffixes = (".png",) if y in DISTRIBUTIONS else (".png", ".pdf")
        draw({"": results}, Choice(y=y), Layout(tuple(folder / f"{y}{each}" for each in suffixes)))
