"""The downlink's spectral efficiency: which formula each curve has."""

from __future__ import annotations

from ..wiring import Wiring
from .fade_sums import summed_moments, summed_responses
from .precoding import new_downlink, precode_centrally, precode_locally
from .rate_tally import SpectralEfficiency, new_rate_tally
from .rate_tally import add as add
from .rate_tally import close as close


def new_metric(wiring: Wiring) -> SpectralEfficiency:
    """The metric, with a formula for each curve that has one."""
    metric, formulas = new_rate_tally(wiring, "se_downlink")
    for formula, (entry, run) in zip(formulas, wiring.curves(), strict=True):
        if not entry.has_downlink:
            continue
        downlink = new_downlink(wiring.frame, wiring.spec.downlink_power)
        if entry.row.rate == "local":
            downlink.responses = summed_responses(formula.find, entry, run, wiring)
            formula.find.add(precode_locally, downlink)
        else:
            downlink.moments = summed_moments(formula.find, entry, run, wiring)
            formula.find.add(precode_centrally, downlink)
        formula.of_drop = downlink.rate
        wiring.downlinks.append(downlink)
    return metric
