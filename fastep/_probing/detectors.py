"""Calling each custom detector on its probes, to identify it and to check its output.

`_functions/identity.py` says what probes are. Checkpoints hold the answers, so the probes of a
scenario must stay as they are.
"""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import BITS_PER_SYMBOL
from fastep_kernels.simulation import Seen

from .._errors import RunError
from .._functions import identity
from .._functions.call import Caller
from .._functions.hooks import bound_hook
from .._functions.identity import FIELDS, PROBES, ROUNDING, TOLERANCE, Identity
from .._functions.impurity import likely_cause
from .._functions.output_checks import Answers, slip_in
from .._plan.draws import recorder_of
from .._plan.plan import Plan
from .._plan.spec import whole_spec

Array = NDArray[Any]
#: The first probes are a call of their own, which shows whether there is time for the others.
FIRST_PROBES = 4
#: All probes are made if they take less than this, or than this share of the point's run.
_FREE_SECONDS = 0.5
_SHARE_OF_RUN = 0.05
_MOST_BYTES = 64 << 20
#: Every fourth probe has another's signal added, at these weights. Where the SNR is high, two
#: detectors with hard decisions would otherwise both be right on all probes, and look the same.
_MIXED = slice(3, None, 4)
_MIXING_WEIGHTS = np.roll(np.geomspace(2, 0.25, PROBES // 4), -8)
_NUDGE = 4 * float(np.finfo(np.float32).eps)


def _first(seen: Seen, count: int) -> Seen:
    """A copy of the first probes, since a function may change its arrays."""
    return Seen(*(each[:count].copy() for each in seen))


def _mixed(seen: Seen) -> Seen:
    y = seen.y.copy()
    before = seen.y[2::4][: len(y[_MIXED])]
    y[_MIXED] += _MIXING_WEIGHTS[: len(before), None, None, None] * before
    return seen._replace(y=y)


def _nudged(seen: Seen) -> Seen:
    """The probes with each entry of y and h moved by a few roundings."""

    def nudge(array: Array) -> Array:
        pattern = np.cos(np.arange(array[0].size) ** 2).reshape(array.shape[1:])
        return array * (1 + _NUDGE * pattern).astype(array.real.dtype)

    return seen._replace(y=nudge(seen.y), h=nudge(seen.h))


class Examination:
    """The probing of one custom detector, for one modulation."""

    def __init__(self, plan: Plan, position: int, modulation: str) -> None:
        self._scenario = plan.scenario
        self._detector = plan.scenario.detectors[position]
        self._program = plan.programs[position]
        self._bits = BITS_PER_SYMBOL[modulation]
        self._caller = Caller(self._detector, self._program, modulation, bool(plan.scenario.coding))
        self._summaries: dict[float, Array] = {}
        self._answers: list[Answers] = []
        self._seconds_per_probe = 0.0
        self._seconds = 0.0
        self._is_random = False
        self._was_repeated = False
        self._depends_on_batch = False
        self._takes_altered_draws = True
        self._mixes_scales = False

    def _call(self, seen: Seen, count: int) -> tuple[Answers, Array]:
        started = time.perf_counter()
        estimate, variance = self._caller(_first(seen, count))
        self._seconds_per_probe = (time.perf_counter() - started) / count
        answers = Answers(estimate[:, 0], variance[:, 0], seen.symbols[:count, 0])
        return answers, identity.summary_of(answers.estimate, answers.variance)

    def _answer(self, seen: Seen, count: int) -> tuple[Answers, Array]:
        """The answers to the first probes, and their summary with the effect of rounding."""
        seen = Seen(*(each[:count] for each in seen))
        probes = _mixed(seen) if self._takes_altered_draws else seen
        answers, summary = self._call(probes, count)
        _, again = self._call(_nudged(probes) if self._takes_altered_draws else probes, count)
        self._seconds += 2 * count * self._seconds_per_probe  # the first call may have compiled
        summary[:, ROUNDING] = identity.distance(summary, again)
        if summary[:, ROUNDING].max() > TOLERANCE and not self._was_repeated:
            _, again = self._call(probes, count)  # either it is ill-conditioned, or it is random
            self._is_random |= bool(identity.distance(summary, again).max() > TOLERANCE)
            self._was_repeated = self._is_random or count > FIRST_PROBES
        is_drawn = np.ones(count, bool)
        is_drawn[_MIXED] = False
        return Answers(*(each[is_drawn] for each in answers)), summary

    def _has_time_for_all(self) -> bool:
        stop = self._scenario.stop
        vectors = stop.cap * self._scenario.symbols_for(self._bits)
        point_seconds = (stop.max_time or math.inf) / len(self._scenario.sweep.points)
        run_seconds = min(vectors * self._seconds_per_probe, point_seconds)
        allowed = max(_FREE_SECONDS, _SHARE_OF_RUN * run_seconds)
        return 2 * PROBES * self._seconds_per_probe < allowed

    def _needs_scale_of_gains(self, seen: Seen, first: Array) -> bool:
        """Whether the signals are whitened, and it uses more of `gains` than their ratios."""
        is_whitened = not np.allclose(seen.noise_var, seen.thermal_var, rtol=1e-3, atol=0)
        is_asked = "gains" in self._caller.function.named and self._takes_altered_draws
        if self._is_random or not (is_whitened and is_asked):
            return False
        probes = _mixed(_first(seen, FIRST_PROBES))
        # `link_snr` stays as it is.
        scaled = probes._replace(gains=16 * probes.gains, thermal_var=16 * probes.thermal_var)
        _, summary = self._call(scaled, len(first))
        return bool((identity.distance(first, summary) > TOLERANCE + 30 * first[:, ROUNDING]).any())

    def _examine(self, point: float, seen: Seen) -> None:
        summary = np.full((PROBES, FIELDS), np.nan)
        answers, first = self._answer(seen, FIRST_PROBES)
        if len(seen.y) > FIRST_PROBES and self._has_time_for_all():
            answers, summary[: len(seen.y)] = self._answer(seen, len(seen.y))
            in_batch = summary[:FIRST_PROBES]
            allowed = 0.01 + 30 * np.maximum(first[:, ROUNDING], in_batch[:, ROUNDING])
            self._depends_on_batch |= (identity.distance(first, in_batch) > allowed).sum() > 1
        self._mixes_scales = self._mixes_scales or self._needs_scale_of_gains(seen, first)
        summary[:FIRST_PROBES] = first
        self._summaries[point] = summary
        self._answers.append(answers)

    def examine(self, point: float, seen: Seen) -> None:
        """Call the function on a point's probes, unless that would cut far into `max_time`."""
        if self._seconds > max((self._scenario.stop.max_time or math.inf) / 4, _FREE_SECONDS):
            return
        try:
            self._examine(point, seen)
        except RunError:
            if not self._takes_altered_draws:
                raise
            self._takes_altered_draws = False  # it may look the draws up, so retry with plain ones
            self._examine(point, seen)

    def identity(self) -> Identity:
        """What the function has shown of itself."""
        return Identity(self._program.code, self._summaries, self._is_random)

    def warnings(self) -> list[str]:
        """The warnings that its answers call for."""
        findings = list(self._caller.function.doubts)
        if self._is_random or self._depends_on_batch:
            finding = (
                "answers differently when it is called twice on the same input"
                if self._is_random
                else "answers a received vector differently in another batch"
            )
            cause = likely_cause(self._program.load(), self._is_random)
            findings.append(f"{finding}, so its counts will not repeat. {cause}")
        uses_llrs = bool(self._scenario.coding or self._scenario.rates)
        if self._mixes_scales:
            findings.append(
                "depends on the scale of gains, which are not whitened as y, h and noise_var are "
                "here. Name the argument link_snr instead: noise_var times that is on their scale"
            )
        elif slip := slip_in(self._answers, self._bits, uses_llrs):
            findings.append(slip)
        return [f'detector "{self._detector.name}" {each}' for each in findings]


def examined_detectors(
    plan: Plan, modulation: str, points: int, count: int, compilers: int
) -> dict[int, Examination]:
    """Each custom detector, by its position, after `count` probes at the first `points` points."""
    positions = [each for each in plan.programs if plan.scenario.detectors[each].row.in_python]
    if not positions:
        return {}
    spec = whole_spec(plan, modulation).with_one_symbol()
    channel_bytes = 2 * spec.real.itemsize * spec.aps * spec.antennas * spec.users
    count = min(count, max(FIRST_PROBES, _MOST_BYTES // channel_bytes))
    if any(
        "drop_index" in bound_hook(h, plan.hooks[n]).named for n, h in plan.scenario.hooks.items()
    ):
        count = min(count, max(plan.scenario.stop.cap, FIRST_PROBES))  # its data may end there
    recorder = recorder_of(spec, threads=1, compilers=compilers)
    examinations = {each: Examination(plan, each, modulation) for each in positions}
    for index, point in enumerate(plan.scenario.sweep.points[:points]):
        seen = recorder.draw(index, 0, count)
        for each in examinations.values():
            each.examine(point, seen)
    return examinations
