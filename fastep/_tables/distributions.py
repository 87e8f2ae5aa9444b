"""How a quantity is spread over the users."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import BINS, BINS_PER_DECADE

from .._errors import InputError
from .._statistics.percentile import bin_edges
from .series import Choice, Series, require_column, series_of, shared_points
from .table import Cell, Table

#: Values in ascending order, and the share of users at or below each. Both are empty without data.
Steps = tuple[NDArray[Any], NDArray[Any]]


def user_bers(cell: Cell) -> Steps:
    """The users' BERs. Where they are placed at random, each user of each drop counts once."""
    by_user = cell.users
    users = len(cell.users["bit_errors"])
    if not cell.row["bits"]:
        return np.zeros(0), np.zeros(0)
    if "drop_histogram" in by_user and cell.combination.scenario.channel.user_positions == "random":
        counts = np.array(by_user["drop_histogram"])
        edges = 10.0 ** ((np.arange(BINS) - BINS + 1) / BINS_PER_DECADE)
        edges[0] = 0
        return edges[counts > 0], (np.cumsum(counts) / counts.sum())[counts > 0]
    return np.sort(by_user["bit_errors"]) / (cell.row["bits"] / users), np.arange(
        1, users + 1
    ) / users


def user_rates(cell: Cell, name: str = "se") -> Steps:
    """The users' spectral efficiencies. Each user of each drop counts once, at its bin's middle."""
    if cell.row.get(name) is None:
        return np.zeros(0), np.zeros(0)
    if f"{name}_histogram" in cell.users:
        bins, counts = np.array(cell.users[f"{name}_histogram"])
        values = bin_edges(bins + 0.5, cell.combination.scenario.data_share)
        return values, np.cumsum(counts) / counts.sum()
    values = np.sort(cell.users[name])
    return values, np.arange(1, len(values) + 1) / len(values)


class Distribution(NamedTuple):
    """A value of `--y` that is no column."""

    of: Callable[[Cell], Steps]
    column: str  # that a run must have
    axis: str  # its label, with a place for the sweep point
    is_logarithmic: bool


DISTRIBUTIONS = {
    "user_cdf": Distribution(user_bers, "ber", "A user's bit error rate at {}", True),
    "se_cdf": Distribution(user_rates, "se", "A user's SE (bit/s/Hz) at {}", False),
    "se_downlink_cdf": Distribution(
        functools.partial(user_rates, name="se_downlink"),
        "se_downlink",
        "Downlink SE (bit/s/Hz), uplink at {}",
        False,
    ),
}


def distributions_of(
    runs: Mapping[str, Table], choice: Choice
) -> tuple[float, list[tuple[Series, Steps]]]:
    """The sweep point, by default the middle one, and each curve's distribution there."""
    kind = DISTRIBUTIONS[choice.y]
    shared = shared_points(runs)
    if choice.x or choice.bounds:
        raise InputError(f"--y {choice.y} is a distribution, which has no use for --x or --bounds")
    if not shared:
        raise InputError(f"--y {choice.y}: the runs have no sweep point in common")
    require_column(runs, kind.column)
    point = shared[(len(shared) - 1) // 2] if choice.at is None else choice.at
    found = [
        (line, kind.of(line.cells[0])) for line in series_of(runs, choice._replace(at=point), None)
    ]
    return point, [(line, steps) for line, steps in found if len(steps[0])]
