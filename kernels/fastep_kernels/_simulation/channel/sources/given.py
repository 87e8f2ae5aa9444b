"""Drops that Python has made, as arrays."""

from __future__ import annotations

from ...._runtime.jit import inline, routine
from ...._simd import Complexes, Doubles, Struct, lanes_of, width
from ...callbacks import Callbacks
from ...drop import Drop
from ...frame import Frame
from ...spec import Spec
from ...supply import CORRELATION, K_FACTOR
from ..fading import Fading, new_fading
from ..fading import draw as draw
from ..fading import enter as enter
from ..powers import PowerRule, new_power_rule, set_powers


class GivenDrops(Struct):
    always_double = True

    drop: Drop
    power_rule: PowerRule
    has_los: int


@inline
def _set_row(values: Doubles, scale: float, n: int, lane: int, out: Complexes) -> None:
    """One lane of the first row of `out`, from n pairs of real numbers."""
    for j in range(n):
        element = lanes_of(out[:, j:])
        element[lane, 0] = scale * values[2 * j]
        element[lane, 1] = scale * values[2 * j + 1]


@inline
def _load_link(given: GivenDrops, row: int, l: int, k: int) -> None:
    drop = given.drop
    supply = given.drop.supply
    n = given.drop.antennas
    g, lane = divmod(l, width(drop))
    link = l * drop.users + k
    r = drop.covariance[(g * drop.users + k) * n :]
    scale = drop.power[k] * drop.gain_of[k, l]
    for i in range(n):
        if supply.has[row, CORRELATION]:
            _set_row(supply.correlation[row:, 2 * n * (link * n + i) :].T, scale, n, lane, r[i:])
        else:
            for j in range(n):
                lanes_of(r[i:, j:])[lane, 0] = scale if i == j else 0.0
                lanes_of(r[i:, j:])[lane, 1] = 0.0
    if given.has_los:
        drop.k_factor_of[k, l] = supply.k_factor[row, link] if supply.has[row, K_FACTOR] else 0.0
    if given.has_los and supply.has[row, K_FACTOR]:
        values = supply.steering[row:, 2 * n * link :].T
        _set_row(values, 1.0, n, lane, drop.steering[g * drop.users + k :])


@routine
def load(given: GivenDrops, number: int) -> None:
    """Copy drop `number` from the supply, with the users' full powers folded in."""
    drop = given.drop
    row = number - drop.supply.origin
    for l in range(drop.aps):
        for k in range(drop.users):
            drop.gain_of[k, l] = drop.supply.gain[row, l * drop.users + k]
    set_powers(given.power_rule, drop)
    for k in range(drop.users):
        for l in range(drop.aps):
            _load_link(given, row, l, k)


def new_source(frame: Frame, spec: Spec) -> Fading:
    """The source, with memory for one drop."""
    given = GivenDrops(drop=frame.drop, power_rule=new_power_rule(spec))
    given.has_los = spec.has_los
    make_drop = Callbacks()
    make_drop.add(load, given)
    return new_fading(frame, spec, make_drop)
