"""Plots of a column against a key, and of a distribution over the users."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._files import write_each
from .._tables.distributions import DISTRIBUTIONS, Steps, distributions_of
from .._tables.series import NAMES, Choice, Series, require_column, series_of, x_axis
from .._tables.table import Table
from .figure import Layout, Plot, figure
from .styles import Styles
from .ticks import decades_around, set_x_ticks, use_plain_powers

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
    "passes": "Passes for each vector",
}


def _require_few(lines: list[Series]) -> None:
    if len(lines) > MAX_LINES:
        raise InputError(
            f"{len(lines):,} curves are above the limit of {MAX_LINES} in one plot; "
            "choose with --only and --at"
        )


def _column(line: Series, name: str) -> NDArray[Any]:
    return np.array([cell.row.get(name) for cell in line.cells], float)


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
    (drawn,) = axes.plot(x, np.where(seen, y, np.nan), **style)
    bars = (x[seen], np.maximum(low[seen], 1e-300), high[seen])
    axes.vlines(*bars, linewidth=0.8, **colour)
    if choice.bounds and (y == 0).any():
        axes.plot(x[y == 0], high[y == 0], "v", markersize=4.5, **colour)
    if (predicted := _column(line, f"{choice.y}_predicted") > 0).any():
        axes.plot(
            x[predicted],
            _column(line, f"{choice.y}_predicted")[predicted],
            ":",
            linewidth=1,
            **colour,
        )
    return drawn


def _set_decades(plot: Plot, shown: list[float]) -> None:
    """Make y logarithmic, around these values and the curves that the axes already have."""
    axes = plot.axes
    earlier = [y for line in axes.lines for y in line.get_ydata(orig=False) if y > 0]
    axes.set_yscale("log")
    low, high = decades_around([*shown, *earlier])
    axes.set_ylim(low, high)
    if plot.layout.axes is None:
        use_plain_powers(axes.yaxis)
    if not shown:
        axes.text(0.5, 0.5, "No errors at any point", ha="center", transform=axes.transAxes)
    higher = max(high, min(10 * high, 1))
    for factor in (1, 3, 10, 30, 100):
        if factor**1.5 <= high / low:  # so that the data keep most of the height
            plot.wider_limits += [(low / factor, high), (low / factor, higher)]


def _draw_column(runs: Mapping[str, Table], choice: Choice, layout: Layout) -> Any:
    x = x_axis(runs, choice)
    lines = [
        each
        for each in series_of(runs, choice, x)
        if choice.y == "ber" or not np.isnan(_column(each, choice.y)).all()
    ]
    _require_few(lines)
    values = [
        v for v in dict.fromkeys(c.get(x) for line in lines for c in line.cells) if v is not None
    ]
    if not values:
        raise InputError(f"--y: none of these curves has {choice.y}")
    y, high, predicted = (
        np.concatenate([_column(each, choice.y + end) for each in lines])
        for end in ("", "_high", "_predicted")
    )
    with figure(layout, [*(each.title for each in lines), *map(str, values)]) as plot:
        axes = plot.axes
        styles = Styles(lines, axes)
        place = set_x_ticks(axes, values, layout.math)
        if _is_logarithmic(choice.y):
            _set_decades(plot, [*y[y > 0], *high[(y == 0) & (high > 0) & choice.bounds]])
        drawn = []
        for i, line in enumerate(lines):
            along = np.array([place.get(cell.get(x)) for cell in line.cells], float)
            style = styles.of(i) | {"label": plot.label(line.title)}
            drawn.append(_draw_line(axes, line, along, choice, style))
        if (predicted > 0).any():
            axes.plot([], [], ":", color="0.3", linewidth=1, label="State evolution")
        if choice.bounds and (y == 0).any():
            axes.plot([], [], "v", color="0.3", markersize=4.5, label="No errors: upper bound")
        if axes.get_yscale() == "linear":
            bottom, top = axes.get_ylim()
            plot.wider_limits = [(bottom, top + share * (top - bottom)) for share in (0.25, 0.5)]
        plot.limit_y()
        styles.uncover(drawn)
        axes.set_xlabel(NAMES.get(x, (x.replace("$", r"\$"),))[0])
        axes.set_ylabel((_RATES | _OTHERS).get(choice.y, choice.y))
    return axes


def _draw_steps(axes: Any, steps: Steps, style: dict[str, Any]) -> Any:
    """A distribution from the left edge to the right one, with five markers."""
    reached, shares = steps
    left, right = axes.get_xlim()
    heights = shares[0] + (1 - shares[0]) * np.arange(0.1, 1, 0.2)
    marked = 1 + np.minimum(np.searchsorted(shares, heights), len(reached) - 1)
    x = [left, *np.maximum(reached, left), right]
    y = [0, *shares, 1]
    return axes.step(x, y, where="post", markevery=np.unique(marked).tolist(), **style)[0]


def _draw_distribution(runs: Mapping[str, Table], choice: Choice, layout: Layout) -> Any:
    kind = DISTRIBUTIONS[choice.y]
    point, found = distributions_of(runs, choice)
    lines = [line for line, _ in found]
    steps = [each for _, each in found]
    _require_few(lines)
    with figure(layout, [each.title for each in lines]) as plot:
        axes = plot.axes
        styles = Styles(lines, axes)
        values = [value for each, _ in steps for value in each if value > 0]
        floor = 0
        if kind.is_logarithmic:  # users at 0 enter at the left
            axes.set_xscale("log")
            axes.set_xlim(decades_around(values))
            if layout.axes is None:
                use_plain_powers(axes.xaxis)
            floor = min((shares[0] * (reached[0] == 0) for reached, shares in steps), default=0)
        else:
            axes.set_xlim(0, 1.02 * max(values, default=1))
        axes.set_ylim(max(0, floor - 0.05), 1.01)
        drawn = [
            _draw_steps(axes, steps[i], styles.of(i) | {"label": plot.label(line.title)})
            for i, line in enumerate(lines)
        ]
        plot.limit_y()
        styles.uncover(drawn)
        where = NAMES[next(iter(runs.values())).scenario.sweep.key][1].format(f"{point:g}")
        axes.set(xlabel=f"{kind.axis} at {where}", ylabel="Share of users")
    return axes


def _is_logarithmic(column: str) -> bool:
    return column.split("_")[0] in _RATES


def require_fit(choice: Choice, layout: Layout) -> None:
    """Refuse limits that the y axis cannot have."""
    if layout.ylim and layout.ylim[0] <= 0 and _is_logarithmic(choice.y):
        low, high = layout.ylim
        raise InputError(f"--ylim {low:g} {high:g}: the axis is logarithmic, so start above 0")


def draw(runs: Mapping[str, Table], choice: Choice, layout: Layout) -> Any:
    """Draw a column with its 95% intervals, or a distribution, and return the axes."""
    require_column(runs, choice.y, tuple(DISTRIBUTIONS))
    require_fit(choice, layout)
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

    def draw_one(y: str) -> None:
        suffixes = (".png",) if y in DISTRIBUTIONS else (".png", ".pdf")
        draw({"": results}, Choice(y=y), Layout(tuple(folder / f"{y}{each}" for each in suffixes)))

    write_each(functools.partial(draw_one, y) for y in usual_plots({"": results}))
