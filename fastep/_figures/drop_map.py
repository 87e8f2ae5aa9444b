"""The map of a drop."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import DETECTORS

from .figure import Layout, figure


def _link_ends(user: NDArray[Any], aps: NDArray[Any], side: float | None) -> NDArray[Any]:
    """The lines from a user to its APs, as points (n, 2) with gaps of NaN between the lines."""
    offsets = user - aps
    offsets = offsets - side * np.round(offsets / side) if side else offsets
    ends = [(user, user - each) for each in offsets]
    # A link that wraps around is drawn from both ends, and leaves the map in between.
    for ap, offset in zip(aps, offsets, strict=True):
        if abs(ap + offset - user).max() > 1e-6:
            ends.append((ap, ap + offset))
    return np.array([[*pair, (np.nan, np.nan)] for pair in ends]).reshape(-1, 2)


def draw_drop(
    places: tuple[NDArray[Any], ...], served: NDArray[Any], side: float | None, path: Path
) -> None:
    """A map of APs (L, 2), users (K, 2) and serving links. `side` is set if the area wraps."""
    aps, users = places
    colours = [row.look[0] for row in DETECTORS.values() if row.look]
    with figure(Layout((path,), legend="below"), []) as plot:
        axes = plot.axes
        for k, user in enumerate(users):
            colour = colours[k % len(colours)]
            ends = _link_ends(user, aps[served[:, k]], side)
            axes.plot(*ends.T, color=colour, linewidth=0.5, alpha=0.55)
            axes.plot(*user, "o", color=colour, zorder=4)
        size = 5 if len(aps) < 100 else 2.5
        axes.plot(*aps.T, "k^", fillstyle="none", markersize=size, zorder=3, label=plot.label("AP"))
        axes.plot([], [], "o", color="0.4", label="user")
        axes.plot([], [], color="0.4", linewidth=0.5, label="serving link")
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
        if side:
            axes.set(xlim=(0, side), ylim=(0, side))
