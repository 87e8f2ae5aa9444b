"""Everything that a run has counted so far."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import ERRORS

from .._errors import InputError
from .._functions.hooks import HookIdentity, compare_hooks
from .._functions.identity import Identity, Verdict
from .._functions.sources import NO_SOURCE
from .._plan.chunks import Chunk
from .._plan.plan import Plan, layout
from .._scenario.curves import Curve, curves_of
from .._scenario.detector import Detector
from .._scenario.paths import is_same
from .._scenario.schema import Scenario

Array = NDArray[Any]


class Shard(NamedTuple):
    """Part `number` of `count` of a fixed budget, from 1."""

    number: int = 1
    count: int = 1  # type: ignore[assignment]

    @classmethod
    def parse(cls, text: str) -> Shard:
        """Read `I/N`. 0/N is the same as N/N, so job arrays may count from 0 or from 1."""
        parts = [each.strip() for each in text.split("/")]
        if len(parts) == 2 and all(each.isdecimal() and len(each) < 8 for each in parts):
            number, count = map(int, parts)
            if 0 <= number <= count and count > 0:
                return cls(number or count, count)
        raise InputError(f'shard "{text}": expected I/N with I from 1 to N, or from 0 to N-1')

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"


class Column(NamedTuple):
    """One curve's counts at every point, and all that they depend on but the experiment."""

    modulation: str
    detector: Detector
    iterations: int
    rounds: int
    identity: Identity  # of a custom detector
    layout: dict[str, slice]  # of its tallies, which the other detectors of its run had a part in
    whole: Array  # [point, field]
    tail: Array
    seconds: Array

    @property
    def is_counted(self) -> bool:
        return bool(self.whole.any() or self.tail.any())


@dataclasses.dataclass
class Ledger:
    """Tallies by [point, curve, field]. Each cell holds an unbroken range of realizations.

    A budget may end inside a drop. That part is kept in `tail`, and is counted again as a whole
    drop if the budget is raised, so that an extended run equals one that was never stopped.
    """

    scenario: Scenario
    shard: Shard
    channels: int  # in the channel file, or 0
    file_digest: str
    whole: Array
    tail: Array
    seconds: Array  # [point, curve]
    identities: list[Identity]  # by curve
    retired: list[Column]  # of curves that the scenario no longer has
    hooks: dict[str, HookIdentity] = dataclasses.field(default_factory=dict)  # by section

    @classmethod
    def empty(cls, plan: Plan, shard: Shard) -> Ledger:
        """A ledger with nothing counted."""
        curves = curves_of(plan.scenario)
        cells = (len(plan.scenario.sweep.points), len(curves))
        return cls(
            plan.scenario,
            shard,
            plan.channels,
            file_digest=plan.file.digest if plan.file else "",
            whole=np.zeros((*cells, plan.fields)),
            tail=np.zeros((*cells, plan.fields)),
            seconds=np.zeros(cells),
            identities=[plan.identity_of(each.modulation, each.position) for each in curves],
            retired=[],
            hooks=plan.hook_identities,
        )

    def blank(self) -> Ledger:
        """A ledger of the same run with nothing counted."""
        arrays = {name: np.zeros_like(getattr(self, name)) for name in ("whole", "tail", "seconds")}
        return dataclasses.replace(self, identities=list(self.identities), retired=[], **arrays)

    @cached_property
    def curves(self) -> list[Curve]:
        return curves_of(self.scenario)

    @cached_property
    def layout(self) -> dict[str, slice]:
        return layout(self.scenario, self.channels)

    @cached_property
    def span(self) -> tuple[int, int]:
        """The first and end realization of this shard. Shards split between drops."""
        cap = self.scenario.stop.cap
        units = -(-cap // self.scenario.unit)
        first, end = (
            min(units * i // self.shard.count * self.scenario.unit, cap)
            for i in (self.shard.number - 1, self.shard.number)
        )
        return first, end

    @cached_property
    def bits_per_realization(self) -> Array:
        """[curve]."""
        each = [self.scenario.user_bits_for(curve.bits) for curve in self.curves]
        return self.scenario.network.users * np.array(each)

    def column(self, index: int, metric: str = "errors") -> Array:
        """One field of every cell."""
        index += self.layout[metric].start
        return self.whole[..., index] + self.tail[..., index]

    @property
    def deciding(self) -> str:
        """The metric whose errors the stop rules count."""
        return "blocks" if self.scenario.coding else "errors"

    def trials(self, metric: str) -> Array:
        """[curve]: the bits or the blocks of a realization."""
        users = np.full(len(self.curves), self.scenario.network.users)
        return users if metric == "blocks" else self.bits_per_realization

    def rate(self, metric: str = "errors") -> Array:
        """Every cell's BER or BLER; 0 where nothing is counted."""
        trials = self.column(ERRORS.realizations) * self.trials(metric)
        return self.column(ERRORS.bit_errors, metric) / np.maximum(trials, 1)

    def position(self) -> Array:
        """The realization at which each cell goes on."""
        return self.span[0] + self.whole[..., ERRORS.realizations].astype(np.int64)

    def add(self, chunk: Chunk, tallies: Array, wanted: Array) -> None:
        """Add a chunk's tallies to those of its cells that are still `wanted`."""
        cells = chunk.active & wanted & (self.position() == chunk.first)
        tallies = tallies[cells[chunk.active]]
        if chunk.end % self.scenario.unit:
            self.tail[cells] = tallies
        else:
            self.whole[cells] += tallies
            self.tail[cells] = 0

    def experiment(self) -> dict[str, Any]:
        """What must match for two ledgers to hold the same experiment, by dotted key."""
        flat: dict[str, Any] = {
            "sweep": self.scenario.sweep.key,
            "the channel file's values": self.file_digest,
        }
        for section, value in self.scenario.resolved().items():
            if section not in ("sweep", "stop", "detectors", "modulation"):
                flat |= (
                    {f"{section}.{k}": v for k, v in value.items()}
                    if isinstance(value, dict)
                    else {section: value}
                )
        flat["pilots"] = self.scenario.pilots
        for name, hook in self.scenario.hooks.items():  # `differences` compares what it does
            flat[f"{name}.function"] = hook.function.name
            flat[f"{name}.options"] = hook.settings
        ignored = (
            "channel.version",
            "allocation.version",
            "channel.path",
            "channel.variable",
            "channel.axes",
            "csi.pilots",
            "clustering.pilots",
        )
        return {key: value for key, value in flat.items() if key not in ignored}

    def _hook_change(self, new: Ledger, name: str, vouching: bool) -> str | None:
        """What has changed about a hook that both ledgers have, or None."""
        version = new.scenario.hooks[name].version
        if version and self.scenario.hooks[name].version not in (None, version):
            return f"{name}.version"
        verdict = compare_hooks(self.hooks[name], new.hooks[name])
        if (version and vouching) or verdict is Verdict.SAME:
            return None
        if verdict is Verdict.CHANGED:
            return f"what {name}.function returns"
        if self.hooks[name].source != new.hooks[name].source:
            return f"the source of {name}.function"
        if new.hooks[name].source == NO_SOURCE:
            return f"{name}.function, whose answers cannot be compared with the stored ones"
        return None

    def differences(self, new: Ledger, *, vouching: bool = True) -> list[str]:
        """The keys in which another ledger's experiment differs.

        With `vouching`, a hook's `version` overrules the comparison of what it returns.
        """
        mine = self.experiment()
        theirs = new.experiment()
        keys = [key for key in mine | theirs if not is_same(mine.get(key), theirs.get(key))]
        changes = [] if keys else [self._hook_change(new, name, vouching) for name in self.hooks]
        return keys + [each for each in changes if each]

    def columns(self) -> list[Column]:
        """The curves' counts, as views."""
        return [
            Column(
                curve.modulation,
                curve.detector,
                curve.iterations,
                curve.rounds,
                self.identities[c],
                self.layout,
                self.whole[:, c],
                self.tail[:, c],
                self.seconds[:, c],
            )
            for c, curve in enumerate(self.curves)
        ]
