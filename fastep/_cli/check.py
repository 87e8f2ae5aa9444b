"""`fastep check`: what a scenario means, before any time is spent on it."""

from __future__ import annotations

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from fastep_kernels.catalog import BITS_PER_SYMBOL, why_not_reestimated
from fastep_kernels.costs import reestimation_bytes
from fastep_kernels.drops import Snapshot, snapshots
from fastep_kernels.runtime import default_threads

from .. import _theory
from .._costs.counted import mean_costs, pilots_for
from .._engines.threaded import announcing_compilation
from .._errors import InputError, warn
from .._functions.program import keeping_working_folder
from .._plan.memory import run_bytes, shown_bytes
from .._plan.plan import Plan
from .._plan.spec import levels_db, noise_variance, spec_of, whole_spec
from .._probing.hooks import with_hooks_identified
from .._scenario.combinations import combinations_of
from .._scenario.curves import curves_of
from .._scenario.needs import refusals, why_lacking
from .._scenario.rules import wrong_result
from .._scenario.schema import Scenario
from .._statistics.stopping import warn_of_uneven_passes
from .._tables.text import table

_DROPS = 20
_SINGLE_PRECISION_DB = 50


def _snr_table(scenario: Scenario, drop: Snapshot, level: float, where: str) -> str:
    with np.errstate(divide="ignore"):
        best = 10 * np.log10(drop.gain.max(axis=0)) + level
        total = (
            10 * np.log10((drop.gain * drop.served).sum(axis=0) * scenario.network.antennas) + level
        )
    rows = [
        [str(k), f"{best[k]:.1f}", f"{total[k]:.1f}", str(drop.served[:, k].sum())]
        for k in range(len(best))
    ]
    header = ["user", "one antenna of the best AP", "all serving antennas", "serving APs"]
    point = f"{scenario.sweep.key} = {scenario.sweep.points[0]:g}"
    if scenario.sweep.key == "ebn0_db":
        point += f" (snr_db = {level:.1f} with {scenario.modulation[0]})"
    return f"Mean received SNR per user in dB, at {point}{where}:\n{table(header, rows)}"


def _precision_notes(scenario: Scenario, drops: list[Snapshot], highest_db: float) -> list[str]:
    strongest = max(drop.gain.sum(axis=1).max() for drop in drops) * scenario.network.antennas
    peak = 10 * math.log10(strongest) + highest_db
    if scenario.precision == "double" or peak < _SINGLE_PRECISION_DB:
        return []
    return [
        f"An AP receives up to {peak:.0f} dB above its noise. If its channel is also nearly "
        "singular, single precision can add errors; compare with --set precision=double."
    ]


def _speed_notes(scenario: Scenario, served: float) -> list[str]:
    share = 1 - served / scenario.network.users
    is_noise = not scenario.all_served and scenario.clustering.unserved == "noise"
    clustering = scenario.clustering.model_copy(update={"unserved": "summed"})
    summed = scenario.model_copy(update={"clustering": clustering})
    would_lose = any(refusals(summed)) or wrong_result(summed) or scenario.rates  # its `se`
    is_unchecked = "channel" in scenario.hooks  # its matrices may not be Toeplitz
    if not is_noise or is_unchecked or share < 0.6 or would_lose:
        return []
    return [
        f"{share:.0%} of the channels that are drawn only interfere. "
        "clustering.unserved: summed gives the same distribution faster."
    ]


def _reestimation_notes(plan: Plan, drops: list[Snapshot]) -> list[str]:
    specs = [spec_of(plan.scenario, plan.file, each) for each in plan.scenario.modulation]
    memory = sum(map(reestimation_bytes, specs))
    antennas = plan.scenario.network.antennas
    if not memory:
        return []
    users = max(int(each.served.sum(axis=1).max()) for each in drops)
    if cause := why_not_reestimated(users, antennas):
        raise InputError(cause)
    return [
        f"Re-estimation: the largest AP has |D|·N = {users * antennas}. "
        f"Each thread takes up to {memory / 1e6:,.1f} MB of memory for it."
    ]


def _memory_note(plan: Plan, drops: list[Snapshot]) -> str:
    links = max(int(each.served.sum()) for each in drops)
    with announcing_compilation(
        lambda text, passing=False: passing or print(text, file=sys.stderr)
    ):
        sizes = {threads: run_bytes(plan, threads, links) for threads in (1, default_threads())}
    listed = ", and ".join(
        f"{shown_bytes(size)} on {threads} thread{'s' * (threads > 1)}"
        for threads, size in sizes.items()
    )
    return f"Peak memory: about {listed}."


def _cost_tables(scenario: Scenario, drops: list[Snapshot], coherence: int) -> str:
    pilots = pilots_for(scenario, coherence)
    once = ""
    if scenario.coding:
        once = " (costs leave out the decoder, and are for one round unless it re-estimates)"
    if pilots >= coherence:
        raise InputError(f"--coherence {coherence}: must be more than the {pilots} pilots")
    fronthaul = []
    operations = []
    busiest = []
    for curve in curves_of(scenario):
        mean = mean_costs(scenario, curve, drops, coherence)
        cells = [
            "-" if math.isnan(each) else f"{each:,.0f}" if each < 1e18 else f"{each:.1e}"
            for each in mean
        ]
        level4 = coherence * scenario.network.aps * scenario.network.antennas
        relative = "-" if math.isnan(mean.per_block) else f"{mean.per_block / level4:.2f}"
        fronthaul.append([curve.label, cells[0], relative, cells[1]])
        operations.append([curve.label, *cells[2:5]])
        busiest.append([curve.label, *cells[5:]])
    sums = f"{2 * scenario.network.users:,}"
    restarts = ""
    if any(each.restarts for each in scenario.detectors):
        restarts = "\nRestarts are not counted; a run's column passes says how much they add."
    return (
        f"Fronthaul load in scalars, for blocks of {coherence} symbols "
        f"with {pilots} pilots{once}:\n"
        + table(["detector", "per coherence block", "relative to level4", "statistics"], fronthaul)
        + "\n\nReal numbers for each received vector on the busiest fronthaul link:\n"
        + table(["detector", "star", "ring"], busiest)
        + f"\nSums of H^H y take {sums} in either, and suffice for level4 and centralized_ep."
        + "\n\nOperation count per received vector, over the whole network:\n"
        + table(
            [
                "detector",
                "paper's order: APs",
                "paper's order: central unit",
                "real operations here",
            ],
            operations,
        )
        + restarts
    )


def _parts(plan: Plan, number: int, coherence: int, plot: Path | None) -> list[str]:
    scenario = plan.scenario
    channel = plan.scenario.channel
    warn_of_uneven_passes([scenario.stop.cap], plan.channels)
    has_drops = scenario.source.has_drops
    if plot and (cause := why_lacking(scenario, "a map needs", ["positions"])):
        raise InputError(f"--plot: {cause}")
    if number and not has_drops:
        warn(f"--drop has no effect: the {channel.model} channel has no drops")
    noise = noise_variance(scenario, plan.file, 0)  # so that gains are SNRs at a swept value of 0
    spec = whole_spec(plan)
    # A function's stored drops may end with the budget.
    count = min(_DROPS, max(plan.drops - number, 1)) if plan.hooks else _DROPS
    found = snapshots(spec, range(number, number + count))
    drops = [each._replace(gain=each.gain / noise) for each in found]
    served = np.mean([each.served.sum(axis=1).mean() for each in drops])
    levels = [levels_db(scenario, plan.file, BITS_PER_SYMBOL[each]) for each in scenario.modulation]
    parts = [
        _snr_table(scenario, drops[0], levels[0][0], f", in drop {number}" * has_drops),
        f"Mean |D_l|, the users that an AP serves: {served:.2f}"
        + f" (over {len(drops)} drops)" * has_drops,
        _cost_tables(scenario, drops, coherence),
        *_reestimation_notes(plan, drops),
        _memory_note(plan, drops),
        *([f"The channel file holds {plan.channels:,} realizations."] if plan.file else []),
        *_precision_notes(scenario, drops, np.max(levels)),
        *_speed_notes(scenario, float(served)),
        *_theory.notes(scenario, curves_of(scenario)),
    ]
    if plot:
        from .._figures.drop_map import draw_drop

        if not drops[0].places:
            raise InputError("--plot: the channel's function returns no positions to draw")
        wraps = channel.wrap_around and "wrap_around" in scenario.source.keys
        draw_drop(drops[0].places, drops[0].served, channel.side_m if wraps else None, plot)
        parts.append(f"Drop {number}: {plot}")
    return parts


def _report(whole: Scenario, number: int, coherence: int, plot: Path | None, folder: str) -> str:
    files = dict[Any, Any]()
    programs = dict[Any, Any]()
    combinations = combinations_of(whole)
    plans = [Plan.of(each.scenario, files).with_hooks(folder, programs) for each in combinations]
    for sentence in with_hooks_identified(plans)[1]:
        warn(sentence)
    # A user's code may change the working folder at any time.
    if plot and any(each.hooks for each in plans):
        plot = Path(folder, plot)
    keys = json.loads(
        json.dumps((whole if combinations[0].columns else plans[0].scenario).resolved())
    )
    text = yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, allow_unicode=True)
    parts = [f"# The resolved scenario\n{text.rstrip()}"]
    for i, (combination, plan) in enumerate(zip(combinations, plans, strict=True)):
        if combination.columns:
            parts.append(f"# Combination {i + 1} of {len(plans)}: {combination.title}")
        parts += _parts(plan, number, coherence, None if i else plot)
    return "\n\n".join(parts)


def report(whole: Scenario, number: int, coherence: int, plot: Path | None) -> str:
    """Describe a scenario, and draw drop `number` of its first combination if `plot` is given."""
    with keeping_working_folder() as folder:
        return _report(whole, number, coherence, plot, folder)
