"""Tallying the users' spectral efficiencies in each unit, whichever formula gives them."""

from __future__ import annotations

import math

from ..._runtime.jit import inline, routine
from ..._simd import Doubles, Ints, Reals, Struct, lanes_of, struct_at
from ...catalog import GROUP_FIELDS, GROUPS, SE, SE_BINS, SE_BINS_PER_OCTAVE, SE_LEAST, SE_PLACES
from ..callbacks import Callbacks, addresses, fire
from ..frame import Frame, ends_unit
from ..wiring import Wiring
from .sums import add_real, by_cell, group_at, row_of


class Formula(Struct):
    """How one curve's rates are found: in each fade, or for a whole drop."""

    find: Callbacks
    by_fade: int
    of_drop: Doubles  # [k]


class SpectralEfficiency(Struct):
    """The tally, and each curve's formula."""

    frame: Frame
    tally: Doubles
    first_group: int  # in a tally
    formulas: Ints  # [curve]
    of_fade: Reals  # [k]
    in_unit: Doubles  # [cell, k]: the mean over its fades so far


def new_rate_tally(wiring: Wiring, name: str) -> tuple[SpectralEfficiency, list[Formula]]:
    """The struct of the metric `name`, and each curve's formula, which is still to be filled in."""
    spec = wiring.spec
    frame = wiring.frame
    formulas = [Formula(spec.real, find=Callbacks()) for _ in range(spec.curves)]
    metric = SpectralEfficiency(spec.real, frame=frame, tally=by_cell(frame, spec.fields(name)))
    metric.first_group = spec.fields(name) - GROUP_FIELDS
    metric.in_unit = by_cell(frame, spec.users)
    metric.of_fade = frame.tile(spec.users, real=True)
    metric.formulas = addresses(formulas)
    return metric.keeping(*formulas), formulas


@routine
def add(metric: SpectralEfficiency, curve: int) -> None:
    """The rates do not depend on the symbols."""


@inline
def _add_to_histogram(rates: Doubles, users: int, k: int, bins: Doubles) -> None:
    rank = 0
    for i in range(users):
        rank += rates[i] < rates[k] or (rates[i] == rates[k] and i < k)
    place = min(SE_BINS_PER_OCTAVE * math.log2(max(rates[k] / SE_LEAST, 1.0)), SE_BINS - 1)
    bins[int(place)] += 1
    bins[SE_BINS + int(place)] += 2 * rank + 1
    bins[2 * SE_BINS + int(place)] += int((place - int(place)) * SE_PLACES)


@inline
def _add_unit(metric: SpectralEfficiency, rates: Doubles, lane: int, tally: Doubles) -> None:
    """Tally the unit that ends in a lane."""
    frame = metric.frame
    users = metric.frame.users
    fades = (frame.first + lane) % frame.unit + 1
    weight = fades / frame.unit
    mean = 0.0
    for k in range(users):
        rates[k] = rates[k] if math.isfinite(rates[k]) else 0.0  # `errors` reports an overflow
        add_real(tally, SE.per_user + 2 * k, weight * rates[k])
        mean += rates[k] / users
    for k in range(users if frame.has_drops else 0):
        _add_to_histogram(rates, users, k, tally[SE.per_user + 2 * users :])
    tally[SE.units] += 1
    add_real(tally, SE.squares, weight * mean * mean)
    by_number = 3 * ((frame.first + lane) // frame.unit % GROUPS)
    group = metric.first_group + (group_at(frame, lane) if frame.channels else by_number)
    tally[group] += fades
    add_real(tally, group + 1, weight * mean)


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
            _add_unit(metric, rates if formula.by_fade else formula.of_drop, lane, tally)
