"""Knowing a user's function by what it does.

Before a run, the function is called on a few *probes* at each sweep point: received vectors from
the run's own draws. A summary of each answer is stored with the counts, and compared on resuming.
Each probe is also answered with its inputs moved by a few roundings. That shows how far another
machine's arithmetic can move the answer, and so sets the probe's tolerance.
"""

from __future__ import annotations

import enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

PROBES = 96
#: The fields of a probe's summary. Checkpoints store them; a probe that was not made is NaN.
REAL, IMAG, SIZE, LOG_VARIANCE, ROUNDING = range(FIELDS := 5)
#: Two answers that are relatively closer than this are the same.
TOLERANCE = 1e-4
#: A probe's tolerance grows by so many times the effect that rounding had on it.
_ROUNDINGS = 30


class Identity(NamedTuple):
    """What is known of the function behind one curve. A built-in detector has the empty one."""

    source: str = ""  #: a digest of its text
    answers: dict[float, Array] = {}  # noqa: RUF012  #: by sweep point: [probe, field]
    is_random: bool = False  #: whether it answers differently when it is called twice


class Verdict(enum.Enum):
    """What the answers say of two identities."""

    SAME = enum.auto()
    CHANGED = enum.auto()
    UNKNOWN = enum.auto()


def summary_of(estimate: Array, variance: Array) -> Array:
    """[probe, field] for answers (probes, K). Every user's estimate and variance has a share."""
    users = estimate.shape[1]
    weights = np.exp(1j * np.arange(users) ** 2)  # no two users have the same
    projection = (estimate * weights).sum(axis=1) / np.sqrt(users)
    summary = np.zeros((len(estimate), FIELDS))
    summary[:, REAL] = projection.real
    summary[:, IMAG] = projection.imag
    summary[:, SIZE] = abs(estimate).max(axis=1)
    summary[:, LOG_VARIANCE] = (np.log(variance) * (2 + weights.real)).mean(axis=1) / 2
    return summary


def distance(one: Array, other: Array) -> Array:
    """[probe]: the relative difference of two summaries."""
    apart = abs(one - other)
    size = np.maximum(np.maximum(one[:, SIZE], other[:, SIZE]), np.finfo(float).tiny)
    return np.maximum(apart[:, [REAL, IMAG, SIZE]].max(axis=1) / size, apart[:, LOG_VARIANCE])


def compare(new: Identity, old: Identity) -> Verdict:
    """Whether two functions gave the same answers to the probes that both have had."""
    points = [point for point in new.answers if point in old.answers]
    if not points:
        return Verdict.UNKNOWN
    if new.is_random != old.is_random:
        return Verdict.CHANGED
    ours = np.concatenate([new.answers[point] for point in points])
    theirs = np.concatenate([old.answers[point] for point in points])
    shared = ~np.isnan(ours[:, REAL] + theirs[:, REAL])
    apart = distance(ours[shared], theirs[shared])
    rounding = np.maximum(ours[shared, ROUNDING], theirs[shared, ROUNDING])
    if new.is_random:  # then `rounding` is how far two of its own answers are apart
        is_clear = len(apart) >= PROBES / 2 and apart.mean() > 3 * rounding.mean() + 0.02
        return Verdict.CHANGED if is_clear else Verdict.UNKNOWN
    moved = np.count_nonzero(apart > TOLERANCE + _ROUNDINGS * rounding)
    # One trial can understate the rounding of an ill-conditioned problem, so a few may move.
    ill_conditioned = np.count_nonzero(rounding > TOLERANCE / 3)
    return Verdict.CHANGED if moved > ill_conditioned // 8 else Verdict.SAME


def continued(new: Identity, old: Identity) -> Identity:
    """The identity to store once a function goes on from old counts.

    The earliest answers are kept, so that many changes within the tolerance cannot add up.
    """
    if compare(new, old) is Verdict.CHANGED:
        return new
    answers = dict(new.answers)
    for point, earlier in old.answers.items():
        answers[point] = np.where(np.isnan(earlier), answers.get(point, earlier), earlier)
    return Identity(new.source, answers, new.is_random or old.is_random)
