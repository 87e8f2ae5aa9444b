"""Each user's full power in a drop."""

from __future__ import annotations

import math

from ..._runtime.jit import kernel
from ..._simd import Doubles, Struct
from ..drop import Drop
from ..spec import Spec


class PowerRule(Struct):
    always_double = True

    equalise: int  # scale each user's mean gain to 1/K
    control_exponent: float
    noise_power: float  # gains are divided by this, so that σ² is 1/power
    offset: Doubles  # [k]: the user's own power factor


def new_power_rule(spec: Spec) -> PowerRule:
    """The rule from the channel's settings."""
    given = {key: spec.channel[key] for key in ("equalise", "control_exponent", "noise_power")}
    return PowerRule(offset=spec.offsets, **given)


@kernel
def set_powers(rule: PowerRule, drop: Drop) -> None:
    """Equalise the users, or apply fractional power control: the weakest sends at full power."""
    weakest = math.inf
    for k in range(drop.users):
        drop.power[k] = 1e-200
        for l in range(drop.aps):
            drop.power[k] += drop.gain_of[k, l] / drop.aps
        weakest = min(weakest, drop.power[k])
    for k in range(drop.users):
        if rule.equalise:
            drop.power[k] = rule.offset[k] / (drop.users * drop.power[k])
        else:
            control = (weakest / drop.power[k]) ** rule.control_exponent
            drop.power[k] = rule.offset[k] * control / rule.noise_power
