"""The plan of one ordinary scenario: with its channel file checked and its functions imported."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

from fastep_kernels.catalog import Sizes, tally_layout, tally_length

from .._channel_files.file import FileSummary, summarise, warn_of_values
from .._errors import InputError
from .._functions.call import bound_detector
from .._functions.hooks import HookIdentity
from .._functions.identity import Identity
from .._functions.program import Program
from .._scenario.rules import needs_covariances, why_too_many_fades
from .._scenario.schema import Scenario


def layout(
    scenario: Scenario, channels: int, metrics: Sequence[str] = (), *, has_groups: bool = True
) -> dict[str, slice]:
    """Where each metric's fields are in a tally of the scenario's metrics, or of these."""
    sizes = Sizes(scenario.network.users, scenario.source.has_drops, channels, has_groups)
    return tally_layout(metrics or scenario.metrics, sizes)


def field_count(scenario: Scenario, channels: int) -> int:
    """The length of a tally."""
    return tally_length(layout(scenario, channels))


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that a worker needs, besides access to the channel file if there is one."""

    scenario: Scenario
    file: FileSummary | None
    programs: dict[int, Program] = dataclasses.field(default_factory=dict)  # by detector
    #: By modulation and detector, once the custom detectors have been called on their probes.
    identities: dict[tuple[str, int], Identity] = dataclasses.field(default_factory=dict)
    hooks: dict[str, Program] = dataclasses.field(default_factory=dict)  # by section
    hook_identities: dict[str, HookIdentity] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        known: dict[Any, FileSummary] | None = None,
        *,
        with_covariances: bool = False,
    ) -> Plan:
        """Check the channel file, if the scenario has one, and fit the default budget to it."""
        if not scenario.source.is_stored:
            return cls(scenario, None)
        known = {} if known is None else known  # so that a sweep reads a file once
        with_covariances = with_covariances or needs_covariances(scenario)
        key = (
            scenario.channel.path,
            scenario.channel.variable,
            scenario.channel.axes,
            scenario.network,
            with_covariances,
        )
        if key not in known:
            known[key] = summarise(scenario, with_covariances)
            warn_of_values(scenario, known[key])
        file = known[key]
        if cause := why_too_many_fades(scenario, file.fades, scenario.modulation):
            raise InputError(f"{file.title}: {cause}")
        return cls(scenario.model_copy(update={"stop": scenario.stop.in_passes(file.count)}), file)

    def with_hooks(self, start_folder: str, known: dict[Any, Program]) -> Plan:
        """The plan with its hooks imported, unless they are `known`. This runs their files."""
        hooks = self.scenario.hooks.items()
        programs = {name: Program.of(each, start_folder, known) for name, each in hooks}
        return dataclasses.replace(self, hooks=programs)

    def with_programs(self, start_folder: str, known: dict[Any, Program]) -> Plan:
        """The plan with all the user's functions imported, unless they are `known`."""
        detectors = dict(enumerate(self.scenario.detectors))
        programs = {
            i: Program.of(each, start_folder, known)
            for i, each in detectors.items()
            if each.function
        }
        for i, program in programs.items():
            bound_detector(detectors[i], program)
        return dataclasses.replace(self.with_hooks(start_folder, known), programs=programs)

    def identity_of(self, modulation: str, position: int) -> Identity:
        """What is known of a detector's function."""
        source = self.programs[position].code if position in self.programs else ""
        return self.identities.get((modulation, position), Identity(source))

    @property
    def fades(self) -> int:
        """Those of one realization."""
        return self.file.fades if self.file else self.scenario.channel.fades_per_realization

    @property
    def drops(self) -> int:
        """The most drops that a point can take."""
        return -(-self.scenario.stop.cap // self.scenario.unit)

    @property
    def has_users_code(self) -> bool:
        return bool(self.programs or self.hooks)

    @property
    def channels(self) -> int:
        """The realizations in the channel file, or 0."""
        return self.file.count if self.file else 0

    @property
    def fields(self) -> int:
        return field_count(self.scenario, self.channels)
