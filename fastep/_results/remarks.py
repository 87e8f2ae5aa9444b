"""What a reader of the results must not overlook."""

from __future__ import annotations

from collections.abc import Iterator

from .._scenario.combinations import combinations_of
from .._scenario.gains import TOO_WEAK
from .._scenario.keys import UNBIASED_FADES
from .._scenario.needs import why_lacking, why_no_downlink, why_no_se
from .._scenario.rules import wrong_result
from .._tables.table import Cell
from .divergence import divergences
from .results import Results

_GUESSING_BER = 0.44
_ENOUGH_DROPS = 500


def _inexact(results: Results) -> list[str]:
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


def _of_rates(cell: Cell) -> Iterator[str]:
    """Why a cell's rates are empty or biased. Each sentence has `{}` for the detectors."""
    scenario = cell.combination.scenario
    detector = cell.curve.detector
    causes = {"se": why_no_se(scenario, detector)}
    if scenario.has_downlink:
        causes["se_downlink"] = why_no_downlink(scenario, detector)
    if cell.row["gmi"] is None:
        cause = why_lacking(scenario, "a rate needs", ["pilots_only"], detector)
        causes["gmi"] = cause or "hard decisions have no LLRs"
    yield from (f"{name} is empty for {{}}: {cause}" for name, cause in causes.items() if cause)
    from_moments = ["se"] * (detector.row.rate == "local" or detector.bound == "hardening")
    biased = [name for name in (*from_moments, "se_downlink") if cell.row.get(name) is not None]
    fades = min(scenario.unit, cell.row["realizations"])
    if biased and fades < UNBIASED_FADES:
        cure = "use a realizations_per_drop of" if scenario.unit < UNBIASED_FADES else "run"
        yield (
            f"{' and '.join(biased)} may be biased upward by more than 1% for {{}}: it has {fades} "
            f"fades of a drop; {cure} {UNBIASED_FADES} or more"
        )


def _rates(results: Results) -> list[str]:
    """Those sentences for a whole run."""
    labels: dict[str, dict[str, None]] = {}
    for cell in results._cells:
        if cell.combination.scenario.rates and cell.row["realizations"]:
            for sentence in _of_rates(cell):
                labels.setdefault(sentence, {})[cell.curve.detector.name] = None
    return [sentence.replace("{}", ", ".join(named), 1) for sentence, named in labels.items()]


def _out_of_time(results: Results) -> list[str]:
    """A sentence if `max_time` ended some points before their first counts."""
    empty = [r for r in results.rows if r["stop_reason"] == "max_time" and not r["realizations"]]
    if not empty:
        return []
    labels = ", ".join(dict.fromkeys(row["detector"] for row in empty))
    return [
        f"max_time ran out before the first realizations were finished, so {labels} has empty "
        "points. Raise max_time, or run the slowest detector by itself or on fewer points"
    ]


def _guessing(results: Results) -> list[str]:
    """A sentence if a built-in model is so weak that nothing is detected at any power."""
    rows = [
        cell.row
        for cell in results._cells
        if (scenario := cell.combination.scenario).sweep.is_physical
        and "side_m" in scenario.source.keys
        and not scenario.channel.gain_db  # gains that are given are judged before the run
        and cell.row["bits"]
    ]
    if not rows or min(row["ber_low"] for row in rows) < _GUESSING_BER:
        return []
    return [f"every BER is near 0.5: the signals are far too weak for the sweep. {TOO_WEAK}"]


def _stopped_on_few_drops(results: Results) -> list[str]:
    """A sentence if `relative_error` has ended points before rare drops could show."""
    drops = [
        cell.row["realizations"] // cell.combination.scenario.unit
        for cell in results._cells
        if cell.row["stop_reason"] == "relative_error"
        and cell.combination.scenario.source.has_drops
    ]
    if min(drops, default=_ENOUGH_DROPS) >= _ENOUGH_DROPS:
        return []
    return [
        f"relative_error has ended a point after {min(drops)} drops. It stops soonest where no bad "
        "drop has come yet, so if rare drops hold many of the errors, the BER and its interval are "
        f"too low. Lower it, or run a fixed budget of {_ENOUGH_DROPS} drops or more"
    ]


def faults(results: Results) -> list[str]:
    """Why stored results are wrong, if a scenario that is now refused gave them."""
    causes = [wrong_result(each.scenario) for each in combinations_of(results.scenario)]
    return list(dict.fromkeys(f"do not use these results: {each}" for each in causes if each))


def warnings_of(results: Results) -> list[str]:
    """The warnings that go with these results."""
    of_counts = [*divergences(results), *_inexact(results), *_out_of_time(results)]
    of_counts += [*_guessing(results), *_stopped_on_few_drops(results)]
    return [*faults(results), *of_counts, *_rates(results)]
