"""Plots of a column against a key, and of a distribution over the users."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, warn
from .._files import write_each
from .._tables.distributions import DISTRIBUTIONS, Steps, distributions_of
from .._tables.series import (
    NAMES,
    Choice,
    Series,
    is_logarithmic,
    require_column,
    series_of,
    x_axis,
)
from .._tables.table import Table
from .figure import Layout, Plot, figure
from .styles import Styles
from .ticks import are_names, limits_around, set_x_ticks, use_plain_powers

MAX_LINES = 400
_TITLES = {
    "ber": "Bit error rate",
    "bler": "Block error rate",
    "ser": "Symbol error rate",
    "mse": "Mean squared error",
    "nmse": "Channel NMSE",
    "se": "Spectral efficiency (bit/s/Hz)",
    "se_5th": "95%-likely SE (bit/s/Hz)",
    "se_downlink": "Downlink SE (bit/s/Hz)",
    "se_downlink_5th": "95%-likely downlink SE (bit/s/Hz)",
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
    is_log = axes.get_yscale() == "log"
    seen = y > 0 if is_log else y == y
    colour = {"color": style["color"]}
    if np.isnan(x).all():  # it does not iterate
        level = np.where(seen, y, np.nan)[[0, 0, 0]]
        across = axes.get_yaxis_transform()
        return axes.plot([0, 0.5, 1], level, transform=across, markevery=[1], **style)[0]
    (drawn,) = axes.plot(x, np.where(seen, y, np.nan), **style)
    bars = (x[seen], np.maximum(low[seen], 1e-300 if is_log else -np.inf), high[seen])
    axes.vlines(*bars, linewidth=0.8, **colour)
    if choice.bounds and (y == 0).any():
        axes.plot(x[y == 0], high[y == 0], "v", markersize=4.2, **colour)
    predicted = _column(line, f"{choice.y}_predicted") > 0
    if predicted.any() and style["linestyle"] != "none":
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
    low, high = limits_around([*shown, *earlier])
    axes.set_ylim(low, high)
    if plot.layout.axes is None:
        use_plain_powers(axes.yaxis)
    if not shown:
        axes.text(0.5, 0.5, "No errors at any point", ha="center", transform=axes.transAxes)
    higher = max(high, min(5 * high, 1)) if high <= 1 else 2 * high
    for factor in (1, 2, 5, 10):
        if factor**1.5 <= high / low:  # so that the data keep most of the height
            plot.wider_limits += [(low / factor, high), (low / factor, higher)]


class Quantity(NamedTuple):
    """What the y axis shows."""

    title: str
    is_logarithmic: bool
    dotted: str = "State evolution"  #: the name of the column that ends in `_predicted`
    has_log_x: bool = False


def _warn_of_missing(labels: list[str], layout: Layout) -> None:
    if labels and not layout.is_automatic:
        warn(f"not drawn, for lack of a value: {', '.join(labels)}")


def _drawable(lines: list[Series], y: str, is_log: bool, layout: Layout) -> list[Series]:
    """The lines with something to show. The others are named, in the legend or in a warning."""
    kept = []
    missing = []
    low, high = layout.ylim or (-np.inf, np.inf)
    for line in lines:
        values = _column(line, y)
        if np.isnan(values).all() and y != "ber":
            missing.append(line.label)
        elif is_log and (values == 0).any() and not (values > 0).any():
            kept.append(line._replace(title=f"{line.title} (no errors)"))
        else:
            kept.append(line)
            if (values < low).all() or (values > high).all():
                warn(f"{line.label} is not seen: it lies outside --ylim")
    if kept:
        _warn_of_missing(missing, layout)
    return kept


def draw_column(runs: Mapping[str, Table], choice: Choice, layout: Layout, shown: Quantity) -> Any:
    """Draw a column against a key, and return the axes."""
    require_fit(layout, shown.is_logarithmic)
    x = x_axis(runs, choice)
    lines = _drawable(series_of(runs, choice, x), choice.y, shown.is_logarithmic, layout)
    _require_few(lines)
    values = [
        v for v in dict.fromkeys(c.get(x) for line in lines for c in line.cells) if v is not None
    ]
    if not values:
        raise InputError(f"--y: none of these curves has {shown.title}")
    y, high, predicted = (
        np.concatenate([_column(each, choice.y + end) for each in lines])
        for end in ("", "_high", "_predicted")
    )
    with figure(layout, [*(each.title for each in lines), *map(str, values), shown.title]) as plot:
        axes = plot.axes
        styles = Styles(lines, axes)
        place = set_x_ticks(axes, values, layout.math, shown.has_log_x)
        if shown.is_logarithmic:
            _set_decades(plot, [*y[y > 0], *high[(y == 0) & (high > 0) & choice.bounds]])
        # Names are not joined by lines, and the curves at one name stand side by side.
        is_named = are_names(values)
        apart = min(0.12, 0.6 / len(lines)) if is_named and x != "detector" else 0
        drawn = []
        for i, line in enumerate(lines):
            along = np.array([place.get(cell.get(x)) for cell in line.cells], float)
            style = styles.of(i) | ({"linestyle": "none"} if is_named else {})
            style |= (
                {"label": plot.label(line.title)}
                if x != "detector" or len(lines) > len(values)
                else {}
            )
            along += apart * (i - (len(lines) - 1) / 2)
            drawn.append(_draw_line(axes, line, along, choice, style))
        if (predicted > 0).any() and not is_named:
            axes.plot([], [], ":", color="0.3", linewidth=1, label=shown.dotted)
        if choice.bounds and (y == 0).any():
            axes.plot([], [], "v", color="0.3", markersize=4.2, label="No errors: upper bound")
        if axes.get_yscale() == "linear":
            bottom, top = axes.get_ylim()
            plot.wider_limits = [(bottom, top + share * (top - bottom)) for share in (0.25, 0.5)]
        plot.limit_y()
        if not is_named:
            styles.separate(drawn)
        plot.heading = lines[0].heading
        bottom, top = axes.get_ylim()
        plot.needs_room |= is_named or not shown.is_logarithmic or top < 40 * bottom  # long ticks
        plot.name_axes(NAMES.get(x, (x,))[0], shown.title)
    return axes


def _draw_steps(axes: Any, steps: Steps, turn: float, style: dict[str, Any]) -> Any:
    """A distribution from edge to edge, with four markers. `turn`, from 0 to 1, moves them up."""
    reached, shares = steps
    left, right = axes.get_xlim()
    heights = shares[0] + (1 - shares[0]) * (np.arange(4) + turn) / 4
    marked = 1 + np.minimum(np.searchsorted(shares, heights), len(reached) - 1)
    x = [left, *np.maximum(reached, left), max(right, reached[-1])]
    y = [0, *shares, 1]
    return axes.step(x, y, where="post", markevery=np.unique(marked).tolist(), **style)[0]


def _draw_distribution(runs: Mapping[str, Table], choice: Choice, layout: Layout) -> Any:
    kind = DISTRIBUTIONS[choice.y]
    point, found = distributions_of(runs, choice)
    lines = [line for line, _ in found]
    steps = [each for _, each in found]
    asked = series_of(runs, choice._replace(at=point), None)
    missing = [each.label for each in asked if not len(kind.of(each.cells[0])[0])]
    _warn_of_missing(missing, layout)
    _require_few(lines)
    with figure(layout, [each.title for each in lines]) as plot:
        axes = plot.axes
        styles = Styles(lines, axes)
        values = [value for each, _ in steps for value in each if value > 0]
        floor = 0
        if kind.is_logarithmic:  # users at 0 enter at the left
            axes.set_xscale("log")
            axes.set_xlim(limits_around(values))
            if layout.axes is None:
                use_plain_powers(axes.xaxis)
            floor = min((shares[0] * (reached[0] == 0) for reached, shares in steps), default=0)
        else:
            # The last half percent of the users would take much of the axis.
            ends = [reached[np.searchsorted(shares, 0.995)] for reached, shares in steps]
            axes.set_xlim(0, 1.05 * max(ends, default=0) or 1)
        axes.set_ylim(max(0, floor - 0.05), 1.01)
        drawn = [
            _draw_steps(
                axes,
                steps[i],
                (i + 0.5) / len(lines),
                styles.of(i) | {"label": plot.label(line.title)},
            )
            for i, line in enumerate(lines)
        ]
        plot.limit_y()
        styles.separate(drawn)
        where = NAMES[next(iter(runs.values())).scenario.sweep.key][1].format(f"{point:g}")
        plot.heading = lines[0].heading if lines else ""
        plot.name_axes(kind.axis.format(where), "Share of users")
    return axes


def require_fit(layout: Layout, is_log: bool) -> None:
    """Refuse limits that the y axis cannot have."""
    if layout.ylim and layout.ylim[0] <= 0 and is_log:
        low, high = layout.ylim
        raise InputError(f"--ylim {low:g} {high:g}: the axis is logarithmic, so start above 0")


def draw(runs: Mapping[str, Table], choice: Choice, layout: Layout) -> Any:
    """Draw a column with its 95% intervals, or a distribution, and return the axes."""
    require_column(runs, choice.y, tuple(DISTRIBUTIONS))
    if choice.y in DISTRIBUTIONS:
        return _draw_distribution(runs, choice, layout)
    shown = Quantity(_TITLES.get(choice.y, choice.y), is_logarithmic(choice.y))
    return draw_column(runs, choice, layout, shown)


def draw_comparison(
    tables: Mapping[str, Table], choice: Choice, layout: Layout, title: str, is_ratio: bool
) -> Any:
    """Draw the values of `compared` or `required`, and return the axes."""
    if all(row["value"] is None for table in tables.values() for row in table.rows):
        raise InputError(f"there is nothing to draw: no curve has a {title}")
    return draw_column(tables, choice._replace(y="value"), layout, Quantity(title, is_ratio))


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
        draw(
            {"": results},
            Choice(y=y),
            Layout(tuple(folder / f"{y}{each}" for each in suffixes), is_automatic=True),
        )

    write_each(functools.partial(draw_one, y) for y in usual_plots({"": results}))
