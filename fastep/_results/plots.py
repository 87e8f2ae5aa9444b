"""The BER plot, the per-user CDF, and the map of a drop."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import BINS, BINS_PER_DECADE

from .._errors import InputError
from .figure import figure, log_axis, look
from .results import Results

_AXIS = {"snr_db": ("SNR", "dB"), "tx_power_dbm": ("Transmit power", "dBm")}


class Line(NamedTuple):
    """A curve of one of the runs, sorted along the sweep."""

    label: str
    columns: dict[str, NDArray[Any]]
    style: dict[str, Any]


def _styled(runs: dict[str, Results]) -> Iterator[tuple[Results, str, str, dict[str, Any]]]:
    """A curve keeps its colour from run to run, and each run has its dashes."""
    labels = list(dict.fromkeys(label for results in runs.values() for label in results.labels))
    for run, (name, results) in enumerate(runs.items()):
        for label in results.labels:
            style = look(labels.index(label), run) if len(labels) > 1 else look(run)
            yield results, label, f"{name}: {label}" if len(runs) > 1 else label, style


def _sweep_key(runs: dict[str, Results]) -> str:
    keys = {results.scenario.sweep.key: name for name, results in runs.items()}
    if len(keys) > 1:
        raise InputError(
            "cannot overlay " + " and ".join(f"{name}, over {key}" for key, name in keys.items())
        )
    return next(iter(keys))


def _draw_line(axes: Any, line: Line, key: str) -> Any:
    x, ber, low, high = (line.columns[name] for name in (key, "ber", "ber_low", "ber_high"))
    seen, colour = ber > 0, line.style["color"]
    (handle,) = axes.plot(x, np.where(seen, ber, np.nan), **line.style)
    axes.vlines(x[seen], np.maximum(low[seen], 1e-300), high[seen], color=colour, linewidth=0.9)
    if (ber == 0).any():
        axes.plot(x[ber == 0], high[ber == 0], "v", color=colour, markerfacecolor=colour)
    if (predicted := line.columns["ber_predicted"] > 0).any():
        axes.plot(x[predicted], line.columns["ber_predicted"][predicted], ":", color=colour)
    return handle


def draw_ber(runs: dict[str, Results], paths: list[Path]) -> None:
    """BER against the sweep, with 95% intervals. A point with no errors shows its upper bound."""
    key, lines = _sweep_key(runs), []
    for results, label, shown, style in _styled(runs):
        columns = results.curve(label)
        order = np.argsort(columns[key])
        lines.append(Line(shown, {name: values[order] for name, values in columns.items()}, style))
    ber, high, predicted = (
        np.concatenate([each.columns[n] for each in lines])
        for n in ("ber", "ber_high", "ber_predicted")
    )
    extras: dict[str, dict[str, Any]] = {}
    if (predicted > 0).any():
        extras["state evolution"] = {"linestyle": ":"}
    if (ber == 0).any():
        extras["no errors: upper bound"] = {
            "linestyle": "",
            "marker": "v",
            "markerfacecolor": "0.3",
        }
    with figure(paths, [each.label for each in lines] + list(extras)) as (axes, handles):
        axes.set_yscale("log")
        axes.set_ylim(log_axis(axes.yaxis, [*ber[ber > 0], *high[ber >= 0]]))
        handles += [_draw_line(axes, line, key) for line in lines]
        handles += [axes.plot([], [], color="0.3", **style)[0] for style in extras.values()]
        axes.set(xlabel="{} ({})".format(*_AXIS[key]), ylabel="Bit error rate")


def user_distribution(
    results: Results, label: str, point: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Per-user BERs in ascending order, and the share of users at or below each.

    Where users are placed at random, each user of each drop counts once.
    """
    scenario = results.scenario
    index = next(
        i
        for i, row in enumerate(results.rows)
        if (row["detector"], row[scenario.sweep.key]) == (label, point)
    )
    own, users = results._users[index], scenario.network.users
    if not results.rows[index]["bits"]:
        return np.zeros(0), np.zeros(0)
    if "drop_histogram" in own and scenario.channel.user_positions == "random":
        counts = np.array(own["drop_histogram"])
        edges = 10.0 ** ((np.arange(BINS) - BINS + 1) / BINS_PER_DECADE)
        edges[0] = 0
        return edges[counts > 0], (np.cumsum(counts) / counts.sum())[counts > 0]
    return np.sort(own["bit_errors"]) / (results.rows[index]["bits"] / users), np.arange(
        1, users + 1
    ) / users


def common_point(runs: dict[str, Results], wanted: float | None) -> float | None:
    """The sweep point of the CDF: `wanted`, or the middle one of those that all runs have."""
    shared = sorted(
        set.intersection(*(set(results.scenario.sweep.points) for results in runs.values()))
    )
    if wanted is not None and wanted not in shared:
        raise InputError(
            f"--at {wanted:g}: not a point of every run; "
            f"choose from {', '.join(f'{p:g}' for p in shared)}"
        )
    return wanted if wanted is not None or not shared else shared[(len(shared) - 1) // 2]


def draw_user_cdf(runs: dict[str, Results], point: float, paths: list[Path]) -> None:
    """The distribution of the users' BERs at one point. Users with no errors enter at the left."""
    found = [
        (shown, style, *user_distribution(results, label, point))
        for results, label, shown, style in _styled(runs)
    ]
    found = [each for each in found if len(each[2])]
    name, unit = _AXIS[_sweep_key(runs)]
    with figure(paths, [each[0] for each in found]) as (axes, handles):
        axes.set_xscale("log")
        left, right = log_axis(axes.xaxis, [rate for each in found for rate in each[2] if rate > 0])
        for _, style, rates, shares in found:
            x, y = [left, *np.maximum(rates, left), right], [0, *shares, 1]
            handles += axes.step(
                x, y, where="post", markevery=slice(1, -1, max(1, len(x) // 6)), **style
            )
        axes.set(
            xlim=(left, right),
            xlabel=f"A user's bit error rate ({name}: {point:g} {unit})",
            ylabel="Share of users",
        )
        axes.set_ylim(
            max(0, min((each[3][0] * (each[2][0] == 0) for each in found), default=0) - 0.05), 1.01
        )


def draw_run(results: Results, folder: Path) -> None:
    """The plots that a run writes."""
    runs = {"": results}
    draw_ber(runs, [folder / "ber.png", folder / "ber.pdf"])
    draw_user_cdf(runs, common_point(runs, None) or 0.0, [folder / "user_cdf.png"])


def draw_drop(
    places: tuple[NDArray[Any], ...], served: NDArray[Any], side: float | None, path: Path
) -> None:
    """A map of APs (L, 2), users (K, 2) and serving links. `side` is set if the area wraps."""
    aps, users = places
    with figure([path], ["AP", "user", "serving link"]) as (axes, handles):
        for k, user in enumerate(users):
            offsets = user - aps[served[:, k]]
            offsets = offsets - side * np.round(offsets / side) if side else offsets
            # A link that wraps around is drawn from both ends, and leaves the map in between.
            ends = [(user, user - each) for each in offsets]
            ends += [
                (ap, ap + d)
                for ap, d in zip(aps[served[:, k]], offsets, strict=True)
                if abs(ap + d - user).max() > 1e-6
            ]
            path_ = np.array([[*pair, (np.nan, np.nan)] for pair in ends]).reshape(-1, 2)
            axes.plot(*path_.T, color=look(k)["color"], linewidth=0.5, alpha=0.55)
            axes.plot(*user, "o", color=look(k)["color"], markerfacecolor="auto", zorder=4)
        handles += axes.plot(
            *aps.T, "^", color="black", markersize=5 if len(aps) < 100 else 2.5, zorder=3
        )
        handles += axes.plot([], [], "o", color="0.4", markerfacecolor="auto") + axes.plot(
            [], [], color="0.4", linewidth=0.5
        )
        axes.set(
            xlabel="x (m)",
            ylabel="y (m)",
            aspect="equal",
            **({"xlim": (0, side), "ylim": (0, side)} if side else {}),
        )
