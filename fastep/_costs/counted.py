"""The operations and the fronthaul of a curve, by its detector's formulas."""

from __future__ import annotations

import numpy as np

from fastep_kernels.costs import Costs, Network, costs
from fastep_kernels.drops import Snapshot

from .._scenario.curves import Curve
from .._scenario.schema import Scenario


def pilots_for(scenario: Scenario, coherence: int) -> int:
    """τ_p, or what a scenario without pilots would need of a block of so many symbols."""
    return scenario.pilots or min(scenario.network.users, coherence // 2)


def mean_costs(scenario: Scenario, curve: Curve, drops: list[Snapshot], coherence: int) -> Costs:
    """The mean over some drops. What is not known is NaN."""
    readings = {"iterations": curve.iterations, "rounds": curve.rounds}
    options = curve.detector.kernel_options | readings
    symbols = scenario.symbols_for(curve.bits)
    sizes = (
        scenario.network.antennas,
        curve.bits,
        coherence,
        pilots_for(scenario, coherence),
        symbols,
    )
    each_drop = [costs(curve.detector.type, options, Network(d.served, *sizes)) for d in drops]
    return Costs(*np.mean(each_drop, axis=0))
