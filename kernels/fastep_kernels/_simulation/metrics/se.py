"""The users' spectral efficiencies in each unit.

The formulas are in `central_rates` and `levels/rates`.
"""

from __future__ import annotations

import math
from typing import Any

from ..._runtime.jit import inline, routine
from ..._simd import Doubles, Ints, Reals, Struct, lanes_of, struct_at
from ...catalog import SE, SE_BINS, SE_BINS_PER_OCTAVE, SE_LEAST
from ..callbacks import Callbacks, addresses, fire
from ..frame import Frame, ends_unit
from ..levels.rates import add_tile, new_local
from ..wiring import Wiring
from .central_rates import new_central
from .sums import add_real, by_cell, row_of


class Formula(Struct):
    """How one curve's rates are found: in each fade, or for a whole drop."""

    find: Callbacks
    by_fade: int
    of_drop: Doubles  # [k]


class SpectralEfficiency(Struct):
    """The tally, and each curve's formula."""

    frame: Frame
    tally: Doubles
    has_drops: int
    formulas: Ints  # [curve]
    of_fade: Reals  # [k]
    in_unit: Doubles  # [cell, k]: the mean over its fades so far


def new_metric(wiring: Wiring) -> SpectralEfficiency:
    """The metric, with a formula for each curve that has one."""
    spec = wiring.spec
    frame = wiring.frame
    metric = SpectralEfficiency(spec.real, frame=frame, tally=by_cell(frame, spec.fields("se")))
    metric.has_drops = spec.source.has_drops
    metric.in_unit = by_cell(frame, spec.users)
    metric.of_fade = frame.tile(spec.users, real=True)
    formulas = []
    local = dict[str, Any]()
    for entry, run in wiring.curves():
        formula = Formula(spec.real, find=Callbacks())
        formulas.append(formula)
        metric.keeping(formula)
        if not entry.has_se:
            continue
        if frame.interfered or entry.row.rate in ("mr", "filters"):
            wiring.view("everything")  # all users' estimates, unwhitened
        wiring.statistics.keep_error_sums()
        if entry.row.rate == "local":
            combiner = entry.options["combiner"]
            if combiner not in local:
                view = wiring.view("raw") if combiner == "mr" else run.shown  # v = ĥ
                local[combiner] = new_local(
                    view, combiner == "mr", wiring.statistics, wiring.events, spec.source.is_iid
                )
            formula.find.add(add_tile, local[combiner])
            formula.of_drop = local[combiner].rate[entry.row.fixed["level"] - 1]
        else:
            formula.find.add(*new_central(run, entry.row.rate, wiring.statistics, metric.of_fade))
            formula.by_fade = True
    metric.formulas = addresses(formulas)
    return metric


@routine
def add(metric: SpectralEfficiency, curve: int) -> None:
    """The rates do not depend on the symbols."""


@inline
def _add_unit(metric: SpectralEfficiency, rates: Doubles, fades: int, tally: Doubles) -> None:
    users = metric.frame.users
    weight = fades / metric.frame.unit
    mean = 0.0
    for k in range(users):
        rate = rates[k] if math.isfinite(rates[k]) else 0.0  # `errors` reports an overflow
        add_real(tally, SE.per_user + 2 * k, weight * rate)
        mean += rate / users
        if metric.has_drops:
            place = int(SE_BINS_PER_OCTAVE * math.log2(max(rate / SE_LEAST, 1.0)))
            tally[SE.per_user + 2 * users + min(place, SE_BINS - 1)] += 1
    tally[SE.units] += 1
    add_real(tally, SE.squares, weight * mean * mean)


@routine
def close(metric: SpectralEfficiency, curve: int) -> None:
    """Find the tile's rates, and tally each unit that ends in it."""
    frame = metric.frame
    formula = struct_at(metric.formulas[curve], Formula, metric)
    if not formula.find.count:
        return
    fire(formula.find, 0)
    tally = row_of(metric.tally, frame, curve)
    rates = row_of(metric.in_unit, frame, curve)
    for lane in range(frame.filled):
        fades = (frame.first + lane) % frame.unit + 1
        if formula.by_fade:
            for k in range(frame.users):
                before = rates[k] if fades > 1 else 0.0
                rates[k] = before + (lanes_of(metric.of_fade[k:])[lane] - before) / fades
        if ends_unit(frame, lane):
            _add_unit(metric, rates if formula.by_fade else formula.of_drop, fades, tally)
