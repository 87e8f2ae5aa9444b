"""The map of a drop."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .figure import Layout, figure, look


def draw_drop(
    places: tuple[NDArray[Any], ...], served: NDArray[Any], side: float | None, path: Path
) -> None:
    """A map of APs (L, 2), users (K, 2) and serving links. `side` is set if the area wraps."""
    aps, users = places
    with figure(Layout((path,)), ["AP", "user", "serving link"], []) as (axes, handles):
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
            axes.plot(*user, "o", color=look(k)["color"], zorder=4)
        handles += axes.plot(
            *aps.T,
            "^",
            markerfacecolor="none",
            color="black",
            markersize=5 if len(aps) < 100 else 2.5,
            zorder=3,
        )
        handles += axes.plot([], [], "o", color="0.4") + axes.plot(
            [], [], color="0.4", linewidth=0.5
        )
        axes.set(
            xlabel="x (m)",
            ylabel="y (m)",
            aspect="equal",
            **({"xlim": (0, side), "ylim": (0, side)} if side else {}),
        )
