"""`fastep check`: what a scenario means, before any time is spent on it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from numpy.typing import NDArray

from .. import _theory
from .._campaign.chunks import Plan
from .._campaign.stopping import doubt_weights
from .._costs import Costs, costs
from .._errors import InputError, warn
from .._scenario.curves import curves_of
from .._scenario.schema import Scenario
from .tables import table

_DROPS = 20
_SINGLE_PRECISION_DB = 50


class Snapshot(NamedTuple):
    """One drop."""

    snr: NDArray[Any]  # (L, K) per antenna, at a swept value of 0 dB
    served: NDArray[Any]  # (L, K)
    aps: NDArray[Any]  # (L, 2)
    users: NDArray[Any]


def _snapshots(plan: Plan, first: int) -> Iterator[Snapshot]:
    from fastep_kernels._runtime.threads import call
    from fastep_kernels._simulation.clusters import make_drop

    from .._channels.drops import new_drop, noise_variance

    drop, urban = new_drop(plan.scenario, plan.file), plan.scenario.channel.model == "urban_micro"
    for number in range(first, first + (_DROPS if urban else 1)):
        if urban:
            call(make_drop, drop, number)
        snr = (
            drop.gain_of[:, : drop.aps].T * drop.power / noise_variance(plan.scenario, plan.file, 0)
        )
        places = (
            drop.ap_place_of[:, : drop.aps].T.copy(),
            drop.user_place_of[:, : drop.users].T.copy(),
        )
        yield Snapshot(snr, drop.serves_of[:, : drop.aps].T > 0, *places)


def _snr_table(scenario: Scenario, drop: Snapshot, where: str) -> str:
    level, key = scenario.sweep.points[0], scenario.sweep.key
    with np.errstate(divide="ignore"):
        best = 10 * np.log10(drop.snr.max(axis=0)) + level
        total = (
            10 * np.log10((drop.snr * drop.served).sum(axis=0) * scenario.network.antennas) + level
        )
    rows = [
        [str(k), f"{best[k]:.1f}", f"{total[k]:.1f}", str(drop.served[:, k].sum())]
        for k in range(len(best))
    ]
    header = ["user", "one antenna of the best AP", "all serving antennas", "serving APs"]
    return f"Mean received SNR per user in dB, at {key} = {level:g}{where}:\n{table(header, rows)}"


def _precision_notes(scenario: Scenario, drops: list[Snapshot]) -> list[str]:
    strongest = max(drop.snr.sum(axis=1).max() for drop in drops) * scenario.network.antennas
    peak = 10 * math.log10(strongest) + max(scenario.sweep.points)
    if scenario.precision == "double" or peak < _SINGLE_PRECISION_DB:
        return []
    return [
        f"An AP receives up to {peak:.0f} dB above its noise. If its channel is also nearly "
        "singular, single precision can add errors; compare with --set precision=double."
    ]


def _cost_tables(scenario: Scenario, drops: list[Snapshot], coherence: int) -> str:
    pilots = scenario.pilots or min(scenario.network.users, coherence // 2)
    if pilots >= coherence:
        raise InputError(f"--coherence {coherence}: must be more than the {pilots} pilots")
    fronthaul, operations = [], []
    for curve in curves_of(scenario):
        mean = Costs(
            *np.mean(
                [
                    costs(curve, d.served, scenario.network.antennas, coherence, pilots)
                    for d in drops
                ],
                axis=0,
            )
        )
        cells = ["-" if math.isnan(each) else f"{each:,.0f}" for each in mean]
        level4 = coherence * scenario.network.aps * scenario.network.antennas
        relative = "-" if math.isnan(mean.per_block) else f"{mean.per_block / level4:.2f}"
        fronthaul.append([curve.label, cells[0], relative, cells[1]])
        operations.append([curve.label, *cells[2:]])
    return (
        f"Fronthaul load in scalars, for blocks of {coherence} symbols with {pilots} pilots:\n"
        + table(["detector", "per coherence block", "relative to level4", "statistics"], fronthaul)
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
    )


def report(scenario: Scenario, number: int, coherence: int, plot: Path | None) -> str:
    """Describe a scenario, and draw drop `number` if `plot` is given."""
    plan = Plan.of(scenario)
    scenario, channel = plan.scenario, scenario.channel
    doubt_weights([scenario.stop.cap], plan.channels)
    urban = channel.model == "urban_micro"
    if plot and not urban:
        raise InputError(
            f"--plot: the {channel.model} channel has no positions to draw; urban_micro does"
        )
    if number and not urban:
        warn(f"--drop has no effect: the {channel.model} channel has no drops")
    drops = list(_snapshots(plan, number))
    served = np.mean([each.served.sum(axis=1).mean() for each in drops])
    parts = [
        "# The resolved scenario\n"
        + yaml.safe_dump(
            scenario.resolved(), sort_keys=False, default_flow_style=None, allow_unicode=True
        ).rstrip(),
        _snr_table(scenario, drops[0], f", in drop {number}" * urban),
        f"Mean |D_l|, the users that an AP serves: {served:.2f}"
        + f" (over {len(drops)} drops)" * urban,
        _cost_tables(scenario, drops, coherence),
        *([f"The channel file holds {plan.channels:,} realizations."] if plan.file else []),
        *_precision_notes(scenario, drops),
        *_theory.notes(scenario, curves_of(scenario)),
    ]
    if plot:
        from .._results.plots import draw_drop

        draw_drop(
            drops[0].aps,
            drops[0].users,
            drops[0].served,
            channel.side_m if channel.wrap_around else None,
            plot,
        )
        parts.append(f"Drop {number}: {plot}")
    return "\n\n".join(parts)
