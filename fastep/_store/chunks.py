"""The unit of work. A chunk's counts are a pure function of the plan and the chunk."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import METRICS, Sizes

from .._channels.file import FileSummary, summarise
from .._scenario.schema import Scenario


def field_count(scenario: Scenario, channels: int) -> int:
    """The length of a tally."""
    return int(
        METRICS["errors"](Sizes(scenario.network.users, scenario.source.has_drops, channels))
    )


@dataclass(frozen=True)
class Plan:
    """All that a worker needs, besides access to the channel file if there is one."""

    scenario: Scenario
    file: FileSummary | None

    @classmethod
    def of(cls, scenario: Scenario) -> Plan:
        """Check the channel file, if the scenario has one, and fit the default budget to it."""
        if not scenario.source.is_stored:
            return cls(scenario, None)
        file = summarise(scenario)
        return cls(scenario.model_copy(update={"stop": scenario.stop.in_passes(file.count)}), file)

    @property
    def channels(self) -> int:
        """The realizations in the channel file, or 0."""
        return self.file.count if self.file else 0

    @property
    def fields(self) -> int:
        return field_count(self.scenario, self.channels)


class Chunk(NamedTuple):
    """Realizations `first` to `end`, for the cells (point, curve) that `active` marks."""

    first: int
    end: int
    active: NDArray[np.bool_]


class Counts(NamedTuple):
    """A chunk's result: a tally for each active cell, and the time that it took."""

    tallies: NDArray[np.float64]
    seconds: float
