"""Telling from a run's rows that EP has an error floor, or has diverged."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import layer_count

from .._tables.table import Cell, Table
from .._theory import awgn_error_rates, awgn_mse

#: A BER is far worse than another if its lower limit is above the other's limits, and this
#: many times its value.
_FAR_WORSE = 10
#: Honest posteriors have an overconfidence of at most 1, and those of a healthy EP below 1.35.
_OVERCONFIDENT = 1.4
#: Less is enough where a BER above `_HIGH_BER` does not halve within `_FLAT_DB`.
_OVERCONFIDENT_IF_FLAT = 1.15
_HIGH_BER = 3e-3
_FLAT_DB = 5

Points = dict[float, dict[str, Any]]


def _has_floor(ep: Points, other: Points) -> bool:
    """Whether a curve ends flatter than a single antenna's would be, while the other falls."""
    measured = sorted(
        x for x, row in ep.items() if row["ber"] and row["ber_low"] > 0.1 * row["ber"]
    )
    for a, b in itertools.product(measured, measured[-1:]):
        ratio = ep[b]["ber"] / ep[a]["ber"]
        before = other[a]["ber"] or 0
        after = other[b]["ber"] or 0
        flat = b - a >= 3 and ep[b]["ber"] < 0.05 and ratio > 10 ** (-(b - a) / 20)
        has_fallen = max(before, after) < ep[b]["ber"] / 4 and any(r["ber"] for r in other.values())
        if flat and (
            has_fallen or (other[a]["bit_errors"] >= 20 and after < before * min(ratio, 1) / 4)
        ):
            return True
    return False


def _peers(cell: Cell) -> tuple[int, str, int]:
    """What the curves that can be compared have in common. Better estimates are no fair rival."""
    estimates = cell.curve.rounds if cell.curve.detector.reestimate else 1
    return id(cell.combination), cell.curve.modulation, estimates


class _Curve(NamedTuple):
    """One curve of one combination."""

    cell: Cell  # any of its cells
    points: Points


def _iterating_curves(results: Table) -> Iterator[tuple[_Curve, list[_Curve]]]:
    """Each curve of several iterations, with all that can be compared with it."""
    groups: dict[tuple[int, str, int], dict[str, _Curve]] = {}
    for cell in results._cells:
        curves = groups.setdefault(_peers(cell), {})
        curve = curves.setdefault(cell.curve.label, _Curve(cell, {}))
        curve.points[cell.row[results.scenario.sweep.key]] = cell.row
    for curves in groups.values():
        for curve in curves.values():
            if curve.cell.curve.iterations > 1:
                yield curve, list(curves.values())


def _cure(cell: Cell) -> str:
    """What helps a curve's detector."""
    detector = cell.curve.detector
    if "layers" not in detector.row.options:
        return "try more iterations, more damping or a higher temperature"
    if cell.curve.iterations < detector.row.options["iterations"]:
        return "it has fewer iterations than its default, so try more"
    if layer_count(detector.settings, cell.combination.scenario.network.aps) == 1:
        return "use sequential_ep, whose APs take turns"
    return "try more iterations, layers or restarts, or pool the APs with groups"


def _is_flat(curve: _Curve, peers: list[_Curve]) -> bool:
    return any(_has_floor(curve.points, other.points) for other in peers)


def floors(results: Table) -> list[str]:
    """Sentences that name the finished EP curves with an error floor, if there are any."""
    if any(row["stop_reason"] == "interrupted" for row in results.rows):
        return []
    labels: dict[str, dict[str, None]] = {}
    for curve, peers in _iterating_curves(results):
        if _is_flat(curve, peers):
            labels.setdefault(_cure(curve.cell), {})[curve.cell.curve.label] = None
    cause = "it diverges on some vectors, so the BER flattens or rises where another's falls"
    return [
        f"Error floor in {', '.join(named)}: {cause}; {cure}." for cure, named in labels.items()
    ]


@functools.cache
def _awgn_curve(bits: int) -> dict[str, NDArray[Any]]:
    """The BER, SER and MSE of exact posteriors, from next to no noise to nothing else."""
    variances = np.geomspace(0.05 / 2**bits, 1e4, 60)
    ber, ser = np.array([awgn_error_rates(each, bits) for each in variances]).T
    return {"ber": ber, "ser": ser, "mse": np.array([awgn_mse(each, bits) for each in variances])}


def _overconfidence(row: dict[str, Any], cell: Cell) -> float:
    """The posterior means' squared error, over the most that honest posteriors could have.

    A detector that knows how unsure it is gives a mixture of the points of the AWGN curve. One
    that is sure of wrong symbols has a larger error for its rate of wrong decisions.
    """
    column = "ser" if cell.combination.scenario.coding else "ber"  # the detector's own decisions
    awgn = _awgn_curve(cell.curve.bits)
    # The largest mixture lies on a line from the origin to some point, or on the curve itself.
    beyond = awgn[column] >= row[column]
    on_lines = row[column] * awgn["mse"][beyond] / awgn[column][beyond]
    on_curve = np.interp(row[column], awgn[column], awgn["mse"])
    return float(row["mse"] / on_lines.max(initial=on_curve))


def _is_sure_of_wrong_symbols(curve: _Curve, point: float) -> bool:
    row = curve.points[point]
    # The limit is never below twice the BER, so most rows need no theory.
    if row["mse"] < 2 * _OVERCONFIDENT_IF_FLAT * min(row["ber"], 0.5):
        return False
    is_flat = row["ber"] > _HIGH_BER and any(
        x <= point - _FLAT_DB and 0 < (other["ber"] or 0) < 2 * row["ber"]
        for x, other in curve.points.items()
    )
    return _overconfidence(row, curve.cell) > (
        _OVERCONFIDENT_IF_FLAT if is_flat else _OVERCONFIDENT
    )


def _is_far_worse(row: dict[str, Any], other: dict[str, Any]) -> bool:
    return bool(row["ber_low"] > max(_FAR_WORSE * other["ber"], other["ber_high"]))


def _evidence(curve: _Curve, peers: list[_Curve]) -> str | None:
    """What shows that a curve has diverged, at the highest point at which anything does."""
    key = curve.cell.combination.scenario.sweep.key
    linear = [
        each
        for each in peers
        if "linear" in (row := each.cell.curve.detector.row).traits and row.sees == "served"
    ]
    for point, row_at in sorted(curve.points.items(), reverse=True):
        if not (row_at["ber"] and row_at["ser"]) or row_at["ber_low"] < row_at["ber"] / 2:
            continue  # too few failures to judge
        where = f"at {key} = {point:g} its BER is {row_at['ber']:.2g}"
        for other in linear:
            rival = other.points[point]
            if rival["ber"] is not None and _is_far_worse(row_at, rival):
                return f"{where}, where {other.cell.curve.label} has {rival['ber']:.2g}"
        if _is_sure_of_wrong_symbols(curve, point):
            return f"{where}, and its mse shows that it is sure of the wrong symbols"
    return None


def _recovers(curve: _Curve, peers: list[_Curve]) -> bool:
    """Whether the same detector is sound after more iterations, so that it is only unfinished."""
    own = curve.cell.curve
    return any(
        (other.cell.curve.position, other.cell.curve.rounds) == (own.position, own.rounds)
        and other.cell.curve.iterations > own.iterations
        and not _evidence(other, peers)
        for other in peers
    )


def divergences(results: Table) -> list[str]:
    """A warning for each EP curve that has diverged, unless `floors` names it."""
    found: dict[str, str] = {}
    for curve, peers in _iterating_curves(results):
        label = curve.cell.curve.label
        if label not in found and (evidence := _evidence(curve, peers)):
            where = f" with {curve.cell.combination.title}" * bool(curve.cell.combination.columns)
            if not (_is_flat(curve, peers) or _recovers(curve, peers)):
                found[label] = f"{label} has diverged{where}: {evidence}; {_cure(curve.cell)}"
    return list(found.values())
