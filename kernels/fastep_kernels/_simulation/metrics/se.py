"""The uplink's spectral efficiency: which formula each curve has."""

from __future__ import annotations

from ..detection.detector_run import DetectorRun
from ..levels.own import add_own_rates, new_own_rates
from ..levels.rates import LocalRates, add_tile, new_local
from ..spec import Entry
from ..wiring import Wiring
from .central_moments import find_hardening
from .central_rates import new_central
from .fade_sums import local_combiners, summed_moments, summed_responses
from .rate_tally import Formula, SpectralEfficiency, new_rate_tally
from .rate_tally import add as add
from .rate_tally import close as close


def _local_rates(
    formula: Formula, entry: Entry, run: DetectorRun, wiring: Wiring, known: dict[str, LocalRates]
) -> LocalRates:
    """Levels 1 to 3. Those of one built-in combiner share their sums, which are `known` by name."""
    if entry.row.has_own_combiner:
        own = new_own_rates(summed_responses(formula.find, entry, run, wiring))
        formula.find.add(add_own_rates, own)
        return own.rates
    name = entry.options["combiner"]
    if name not in known:
        at_ap = local_combiners(entry, run, wiring)
        known[name] = new_local(at_ap, wiring.statistics, wiring.events, wiring.spec.source.is_iid)
    formula.find.add(add_tile, known[name])
    return known[name]


def new_metric(wiring: Wiring) -> SpectralEfficiency:
    """The metric, with a formula for each curve that has one."""
    metric, formulas = new_rate_tally(wiring, "se")
    known: dict[str, LocalRates] = {}
    for formula, (entry, run) in zip(formulas, wiring.curves(), strict=True):
        if not entry.has_se:
            continue
        row = entry.row
        if entry.options.get("bound") == "hardening":
            moments = summed_moments(formula.find, entry, run, wiring)
            formula.find.add(find_hardening, moments)
            formula.of_drop = moments.hardening
            continue
        if wiring.frame.interfered or row.rate in ("mr", "filters"):
            wiring.view("everything")  # all users' estimates, unwhitened
        wiring.statistics.keep_error_sums()
        if row.rate == "local":
            rates = _local_rates(formula, entry, run, wiring, known)
            formula.of_drop = rates.rate[row.fixed["level"] - 1]
        else:
            formula.find.add(*new_central(run, row.rate, wiring.statistics, metric.of_fade))
            formula.by_fade = True
    return metric
