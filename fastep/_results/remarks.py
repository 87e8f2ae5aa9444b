"""What a reader of the results must not overlook."""

from __future__ import annotations

import itertools
from typing import Any

from .._scenario.curves import curves_of
from .results import Results

Points = dict[float, dict[str, Any]]


def inexact(results: Results) -> list[str]:
    """A sentence for each curve on which a search ran out of budget."""
    counts: dict[str, int] = {}
    for row in results.rows:
        counts[row["detector"]] = counts.get(row["detector"], 0) + (
            row.get("unfinished_searches") or 0
        )
    return [
        f"{label} is not exact: {count:,} searches ran out of max_nodes (see the column "
        "unfinished_searches). Raise max_nodes, or leave out the low points"
        for label, count in counts.items()
        if count
    ]


def _has_floor(ep: Points, other: Points) -> bool:
    """Whether a curve ends flatter than a single antenna's would be, while the other falls."""
    measured = sorted(
        x for x, row in ep.items() if row["ber"] and row["ber_low"] > 0.1 * row["ber"]
    )
    for a, b in itertools.product(measured, measured[-1:]):
        ratio, before, after = (
            ep[b]["ber"] / ep[a]["ber"],
            other[a]["ber"] or 0,
            other[b]["ber"] or 0,
        )
        flat = b - a >= 3 and ep[b]["ber"] < 0.05 and ratio > 10 ** (-(b - a) / 20)
        has_fallen = max(before, after) < ep[b]["ber"] / 4 and any(r["ber"] for r in other.values())
        if flat and (
            has_fallen or (other[a]["bit_errors"] >= 20 and after < before * min(ratio, 1) / 4)
        ):
            return True
    return False


def floors(results: Results) -> list[str]:
    """A sentence that names the finished EP curves with an error floor, if there are any."""
    if any(row["stop_reason"] == "interrupted" for row in results.rows):
        return []
    curves, key = curves_of(results.scenario), results.scenario.sweep.key
    points = {
        c.label: {r[key]: r for r in results.rows if r["detector"] == c.label} for c in curves
    }
    flat = [
        ep
        for ep in curves
        if ep.iterations > 1
        and any(
            _has_floor(points[ep.label], points[c.label])
            for c in curves
            if c.modulation == ep.modulation
        )
    ]
    if not flat:
        return []
    hot = all(each.detector.temperature > 1 for each in flat)
    cure = (
        "a higher temperature and more iterations than annealed_ep's may lower it"
        if hot
        else "annealed_ep lowers it"
    )
    named = ", ".join(each.label for each in flat)
    return [f"Error floor: {named} flattens or rises where another curve falls; {cure}."]
