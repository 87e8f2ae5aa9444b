"""The time that a detector takes for one received vector with a channel of its own.

It is the detector alone, for one round and on one thread. Drawing, estimating, whitening, finding
Level 3's weights and decoding are left out.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from fastep_kernels.drops import snapshots
from fastep_kernels.runtime import on_one_thread
from fastep_kernels.simulation import Entry, Seen, Spec
from fastep_kernels.timing import DetectorLoop

from .._errors import InputError
from .._functions.call import Caller
from .._functions.combiner import CombinerCaller
from .._functions.program import keeping_working_folder
from .._plan.draws import recorder_of
from .._plan.plan import Plan
from .._plan.spec import whole_spec
from .._scenario.combinations import combinations_of
from .._scenario.curves import Curve, curves_of
from .._scenario.schema import Scenario
from .._tables.table import Cell, Table, derived_table
from .counted import mean_costs

#: Different tiles, since restarts, searches and clusters make some dearer than others.
_TILES = 8
#: The rows take turns so many times, and each tile keeps its best time.
_TURNS = 3
_SECONDS_FOR_A_TILE = 0.004
_BATCH = 256
_BATCH_BYTES = 64 << 20
_COHERENCE = 200


def _spec_for(plan: Plan, curve: Curve, point: float) -> Spec:
    """One curve at one point, with one round on one uncoded symbol."""
    spec = whole_spec(plan, curve.modulation).with_one_symbol()
    options = curve.detector.kernel_options
    if curve.detector.row.has_own_combiner:
        options |= CombinerCaller(curve.detector, plan.programs[curve.position]).kernel_options
    entry = Entry(curve.detector.type, options, (curve.iterations,))
    noise = spec.noise[[plan.scenario.sweep.points.index(point)]]
    return spec._replace(detectors=(entry,), noise=noise, metrics=())


def _kernel_seconds(spec: Spec, tiles: int) -> list[float]:
    loop = DetectorLoop(spec)
    seconds = []
    for number in range(tiles):
        loop.load(number)
        repeats = math.ceil(_SECONDS_FOR_A_TILE / 3 / (loop.run(1) * loop.vectors))
        seconds.append(min(loop.run(repeats) for _ in range(3)))
    return seconds


def _function_seconds(spec: Spec, caller: Callable[[Seen], Any], realizations: int) -> list[float]:
    """A custom detector's, on the largest batch that it gets through in a second."""
    size = 16 * spec.aps * spec.antennas * spec.users
    most = min(_BATCH, max(_BATCH_BYTES // size, 4), realizations)
    seen = recorder_of(spec, threads=1).draw(0, 0, most)
    best = math.inf
    for count in (min(4, most), min(32, most), most, most):
        batch = Seen(*(each[:count].copy() for each in seen))
        started = time.perf_counter()
        caller(batch)
        seconds = time.perf_counter() - started
        best = min(best, seconds / count)
        if seconds > 1:
            break
    return [best]


def _seconds(plan: Plan, curve: Curve, point: float) -> list[float]:
    spec = _spec_for(plan, curve, point)
    if not curve.detector.row.in_python:
        return _kernel_seconds(spec, min(_TILES, plan.drops) if plan.hooks else _TILES)
    caller = Caller(curve.detector, plan.programs[curve.position], curve.modulation, False)
    return _function_seconds(spec, caller, plan.scenario.stop.cap if plan.hooks else _BATCH)


def _one_round(scenario: Scenario) -> list[Curve]:
    """The curves as they are in their first round."""
    found = {}
    for curve in curves_of(scenario):
        marks = {key: word for key, word in curve.marks.items() if key != "rounds"}
        label = " ".join([curve.detector.name, *marks.values()])
        found[label] = curve._replace(label=label, rounds=1, marks=marks)
    return list(found.values())


def _point_of(scenario: Scenario, at: float | None) -> float:
    points = sorted(scenario.sweep.points)
    if at is not None and at not in points:
        listed = ", ".join(f"{each:g}" for each in points)
        raise InputError(f"--at {at:g}: not a point of the sweep; choose from {listed}")
    return points[(len(points) - 1) // 2] if at is None else at


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def cost_table(whole: Scenario, at: float | None) -> Table:
    """A row for each combination and curve, at one point: by default the middle one."""
    cells: list[Cell] = []
    jobs = []
    files: dict[Any, Any] = {}
    programs: dict[Any, Any] = {}
    with keeping_working_folder() as folder, on_one_thread():
        for combination in combinations_of(whole):
            plan = Plan.of(combination.scenario, files).with_programs(folder, programs)
            scenario = plan.scenario
            point = _point_of(scenario, at)
            drops = list(snapshots(whole_spec(plan), range(min(_TILES, plan.drops))))
            for curve in _one_round(scenario):
                counted = mean_costs(scenario, curve, drops, _COHERENCE)
                row = {"detector": curve.label, scenario.sweep.key: point} | combination.columns
                row["microseconds"] = None
                row["operations"] = _known(counted.flops)
                row["fronthaul_star"] = _known(counted.star)
                row["fronthaul_ring"] = _known(counted.ring)
                order = {"order": _known(counted.ap_order + counted.central_order)}
                cells.append(Cell(row, order, curve, combination))
                jobs.append((plan, curve, point))
        turns = [[_seconds(*job) for job in jobs] for _ in range(_TURNS)]
    for cell, by_turn in zip(cells, zip(*turns, strict=True), strict=True):
        cell.row["microseconds"] = 1e6 * float(np.min(by_turn, axis=0).mean())
    return derived_table(whole, cells)
