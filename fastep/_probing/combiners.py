"""Calling a user's combiner on a few fades of the first drops, to identify it and to check it.

Checkpoints hold the answers, so the probes of a scenario must stay as they are.
"""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.simulation import Raw

from .._errors import InputError
from .._functions import identity
from .._functions.combiner import CombinerCaller
from .._functions.identity import FIELDS, PROBES, ROUNDING, Identity
from .._functions.impurity import likely_cause
from .._plan.draws import recorder_of
from .._plan.plan import Plan
from .._plan.spec import whole_spec

Array = NDArray[Any]
DROPS = 4
#: So many of them get the checks that take further calls, at the first and the last point.
_CHECKED_DROPS = 2
_FADES = 4
_FREE_SECONDS = 0.5
_NUDGE = 4 * float(np.finfo(np.float32).eps)
#: Two combiners for one link are the same up to this share, besides the effect of rounding.
_SAME = 1e-3
#: The squares of combiners beyond this, or below its inverse, leave the range of the kernels.
_LARGEST = 1e10
#: Of a gain's phase over the fades: 1 is steady, and four random phases give about 0.45.
_STEADY = 0.7


class Probe(NamedTuple):
    """Some fades of one drop, as a combiner gets them."""

    h_hat: Array
    error_cov: Array
    covariance: Array
    served: Array
    gain_db: Array
    pilot_of_user: Array

    @classmethod
    def of(cls, raw: Raw) -> Probe:
        noise_var = float(raw.noise_var[0])
        return cls(
            raw.h_hat[:, 0] / math.sqrt(noise_var),
            raw.error_cov[0] / noise_var,
            raw.covariance[0] / noise_var,
            raw.served[0],
            raw.gain_db[0],
            raw.pilot_of_user[0],
        )


@functools.lru_cache(maxsize=1)
def _phases(count: int) -> Array:
    return np.exp(1j * np.arange(count) ** 2.0)


def _pattern(like: Array) -> Array:
    """Fixed phases without any order, for the entries of one fade."""
    return _phases(like[0].size).reshape(like.shape[1:]).astype(like.dtype)


def _apart(one: Array, other: Array) -> Array:
    """(L, K): how far two results for the same fades differ, relative to each link's size."""
    size = np.maximum(abs(one), abs(other)).max(axis=(0, 2))
    return np.asarray(abs(one - other).max(axis=(0, 2)) / np.where(size > 0, size, 1))


def _summary(combiners: Array) -> Array:
    """[fade, field]. The squared norms take the place of variances, so each user has a share."""
    wide = combiners.astype(complex)
    projections = (wide * _pattern(wide)).sum(axis=(1, 2))
    return identity.summary_of(projections, (abs(wide) ** 2).sum(axis=(1, 2)) + 1e-300)


def _steadiness(combiners: Array, h_hat: Array) -> list[float]:
    """For each user with a combiner, |Σ g| / Σ |g| over the fades, where g = vᴴĥ."""
    gains = (combiners.astype(complex).conj() * h_hat).sum(axis=(1, 2))
    sizes = abs(gains).sum(axis=0)
    return list(abs(gains.sum(axis=0))[sizes > 0] / sizes[sizes > 0])


def _halves(aps: int) -> Iterator[Array]:
    """Sets of APs, such that for any two APs one set has the first and lacks the second."""
    for bit in range((aps - 1).bit_length()):
        has_bit = np.arange(aps) >> bit & 1 == 1
        yield from (has_bit, ~has_bit)


class Examination:
    """The probing of one combiner, for one modulation."""

    def __init__(self, plan: Plan, position: int) -> None:
        self._scenario = plan.scenario
        self._detector = plan.scenario.detectors[position]
        self._program = plan.programs[position]
        self._caller = CombinerCaller(self._detector, self._program)
        self._summaries: dict[float, Array] = {}
        self._seconds = 0.0
        self._is_random = False
        self._depends_on_batch = False
        self._is_cut = False
        self._sizes: list[float] = []
        self._steadiness: list[float] = []
        self._steadiness_of_conjugates: list[float] = []

    def _whole(self, probe: Probe, h_hat: Array) -> Array:
        """The function's result for these estimates, at the unserved links too."""
        combiners = self._caller(h_hat.copy(), probe)
        if np.isfinite(combiners).all():
            return combiners
        self._caller.require_finite(combiners, probe.served)
        return np.where(np.isfinite(combiners), combiners, 0)

    def _call(self, probe: Probe, h_hat: Array) -> Array:
        return np.asarray(self._whole(probe, h_hat) * probe.served[:, None])

    def _ap_that_uses_others(self, probe: Probe, result: Array, allowed: Array) -> int | None:
        """An AP whose combiners change when only other APs' estimates do."""
        altered = 1.5 * _pattern(probe.h_hat) * probe.h_hat
        for is_kept in _halves(len(probe.served)):
            h_hat = np.where(is_kept[:, None, None], probe.h_hat, altered)
            has_changed = (_apart(result, self._call(probe, h_hat)) > allowed).any(axis=1)
            if (is_kept & has_changed).any():
                return int(np.flatnonzero(is_kept & has_changed)[0])
        return None

    def _check(self, probe: Probe, whole: Array, rounding: Array) -> None:
        """The checks that take further calls. `rounding` is (L, K), as `_apart` gives it."""
        result = whole * probe.served[:, None]
        self._is_random |= bool(_apart(result, self._call(probe, probe.h_hat)).max() > _SAME)
        if self._is_random:
            return
        allowed = _SAME + 30 * rounding
        alone = np.concatenate([self._call(probe, probe.h_hat[:1]), result[1:]])
        self._depends_on_batch |= bool((_apart(result, alone) > allowed).any())
        if self._detector.row.rate == "local":
            if (ap := self._ap_that_uses_others(probe, result, allowed)) is not None:
                raise InputError(
                    f"{self._caller.function.title} is not local: its result for AP {ap} changes "
                    "with the h_hat of other APs. Levels 1 to 3 and their rates need each AP to "
                    "use only its own; a centralized combiner has the type level4"
                )
        elif "served" not in self._caller.function.named and (whole != result).any():
            self._is_cut |= self._ap_that_uses_others(probe, result, allowed) is not None

    def _answer(self, probe: Probe, is_checked: bool) -> Array:
        """The summary of one probe's answer."""
        h_hat = probe.h_hat
        whole = self._whole(probe, h_hat)
        result = whole * probe.served[:, None]
        started = time.perf_counter()  # the first call may have compiled
        nudged = self._call(probe, h_hat * (1 + _NUDGE * _pattern(h_hat)))
        summary = _summary(result)
        summary[:, ROUNDING] = identity.distance(summary, _summary(nudged))
        self._sizes.append(float(abs(result).max()))
        if len(h_hat) == _FADES:
            self._steadiness += _steadiness(result, h_hat)
            self._steadiness_of_conjugates += _steadiness(result.conj(), h_hat)
        if is_checked:
            self._check(probe, whole, _apart(result, nudged))
        self._seconds += time.perf_counter() - started
        return summary

    def examine(self, point: float, probes: list[Probe], is_checked: bool) -> None:
        """Call the function on a point's probes, unless that would cut far into `max_time`."""
        summary = np.full((PROBES, FIELDS), np.nan)
        for i, probe in enumerate(probes):
            if self._seconds < max((self._scenario.stop.max_time or math.inf) / 4, _FREE_SECONDS):
                answer = self._answer(probe, is_checked and i < _CHECKED_DROPS)
                summary[i * _FADES :][: len(answer)] = answer
                self._summaries[point] = summary

    def identity(self) -> Identity:
        """What the function has shown of itself."""
        return Identity(self._program.code, self._summaries, self._is_random)

    def _slip(self) -> str | None:
        """What seems wrong with its results."""
        if max(self._sizes) == 0:
            return "returns only zeros for the served links"
        if not 1 / _LARGEST < max(self._sizes) < _LARGEST:
            return (
                f"returns entries of up to {max(self._sizes):.0e}, whose squares the kernels "
                "cannot hold. Scale them by a constant; h_hat is in noise of variance 1"
            )
        if len(self._steadiness) < _FADES or np.mean(self._steadiness) > _STEADY:
            return None
        if np.mean(self._steadiness_of_conjugates or [0]) > _STEADY:
            return "seems to return the conjugates of its combiners. Return v, for the estimate vᴴy"
        return (
            "gives its users gains vᴴh of a random phase. Are the users or the axes (F, L, N, K) "
            "in another order, or is the imaginary part lost? If this is meant, all rates but the "
            "coherent bound will be near 0"
        )

    def warnings(self) -> list[str]:
        """The warnings that its answers call for."""
        findings = list(self._caller.function.doubts)
        if self._is_random:
            cause = likely_cause(self._program.load(), is_random=True)
            findings.append(
                "answers differently when it is called twice on the same input, so its counts will "
                f"not repeat, and it cannot be checked. {cause}"
            )
        if self._depends_on_batch:
            findings.append(
                "answers a fade differently among other fades. A call has at most 16, and how many "
                "depends on the CPU, so its counts will not repeat. Take means from covariance"
            )
        if self._is_cut:
            findings.append(
                "combines over APs that do not serve the user. Those parts are set to 0, and what "
                "is left was not made to work alone; name the argument served, and use it"
            )
        if slip := self._slip():
            findings.append(slip)
        return [f"{self._caller.function.title} {each}" for each in findings]


def examined_combiners(
    plan: Plan, modulation: str, points: int, drops: int, compilers: int
) -> dict[int, Examination]:
    """Each combiner, by its position, after so many drops at the first `points` points."""
    scenario = plan.scenario
    found = {
        position: Examination(plan, position)
        for position in plan.programs
        if scenario.detectors[position].row.has_own_combiner
    }
    if not found:
        return found
    spec = whole_spec(plan, modulation).with_one_symbol()
    recorder = recorder_of(spec, threads=1, compilers=compilers, raw=True)
    step = spec.unit if spec.source.has_drops else _FADES
    starts = range(0, step * min(drops, plan.drops), step)
    for index, point in enumerate(scenario.sweep.points[:points]):
        probes = [Probe.of(recorder.draw_raw(index, i, i + min(step, _FADES))) for i in starts]
        for each in found.values():
            each.examine(point, probes, is_checked=index in (0, len(scenario.sweep.points) - 1))
    return found
