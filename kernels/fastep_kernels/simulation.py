"""Simulations from plain numbers and arrays. It is for `fastep`, and not yet a stable interface."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._detectors import family
from ._detectors.costs import Costs, Network
from ._runtime.cache import directory as directory
from ._runtime.cache import on_compile as on_compile
from ._runtime.threads import call, call_each
from ._runtime.threads import default_threads as default_threads
from ._simulation.frame import new_frame
from ._simulation.loop import simulate
from ._simulation.parts import Parts, source_module
from ._simulation.spec import Entry as Entry
from ._simulation.spec import Spec
from .catalog import DETECTORS, SOURCES

Array = NDArray[Any]
#: The most memory that a thread spends on per-point matrices; further points take another pass.
_POINT_BYTES = 128 << 20


class Simulator:
    """The memory and compiled code for one modulation. One thread at a time may use it."""

    def __init__(self, spec: Spec, bits: int, threads: int) -> None:
        matrices = spec.aps * (2 * spec.users if spec.estimated else 3)
        size = 2 * spec.real.itemsize * matrices * spec.antennas**2
        self._spec, self._room = spec, max(1, min(len(spec.noise), _POINT_BYTES // size))
        self._claimed, self._cancel = np.zeros(1, np.int64), np.zeros(1, np.int64)
        self._team = [Parts(spec, bits, self._room) for _ in range(threads)]
        for parts in self._team:
            parts.sim.claimed, parts.sim.cancel = self._claimed, self._cancel
        call_each(simulate, [parts.sim for parts in self._team])  # an empty range: it compiles

    def cancel(self) -> None:
        """Make running and later ranges end early, with counts that must not be used."""
        self._cancel[0] = 1

    def _simulate(self, first: int, end: int) -> None:
        while first < end and not self._cancel[0]:
            self._claimed[0], stop = first, end
            for parts in self._team:
                if SOURCES[self._spec.model].is_stored:
                    stop = source_module(self._spec).fetch(parts.source, self._spec, first, end)
                parts.sim.end = stop
            call_each(simulate, [parts.sim for parts in self._team])
            first = stop

    def run(self, first: int, end: int, active: Array) -> Array:
        """The tallies [point, curve, field] of a range, for the cells that `active` marks."""
        spec, wanted = self._spec, np.flatnonzero(active.any(axis=1))
        tallies = np.zeros((*active.shape, sum(map(spec.fields, spec.metrics))))
        for start in range(0, len(wanted), self._room):
            points = wanted[start : start + self._room]
            for frame in (parts.frame for parts in self._team):
                frame.points, frame.last = len(points), end
                frame.noise_var[: len(points)] = spec.noise[points]
                frame.active[: len(points)] = active[points]
            self._simulate(first, end)
            for parts in self._team:
                own = np.hstack([metric.tally for metric in parts.metrics])
                tallies[points] += own.reshape(self._room, spec.curves, -1)[: len(points)]
                for metric in parts.metrics:
                    metric.tally[:] = 0
        return tallies


class Snapshot(NamedTuple):
    """One drop."""

    gain: Array  # (L, K) per antenna, with the powers folded in
    served: Array  # (L, K)
    places: tuple[Array, ...]  # (L, 2) and (K, 2), if the source has positions


def snapshots(spec: Spec, numbers: range) -> Iterator[Snapshot]:
    """The drops of these numbers, or the only one of a source without drops."""
    frame, module, places = new_frame(spec, 2, 1), source_module(spec), list[Array]()
    source = module.new_source(frame, spec)
    drop = frame.drop
    has_drops = SOURCES[spec.model].has_drops
    for number in numbers if has_drops else [0]:
        if has_drops:
            call(module.enter, source, number)
            at_aps, at_users = source.geometry.ap_place_of, source.geometry.user_place_of
            places = [at_aps[:, : spec.aps].T.copy(), at_users[:, : spec.users].T.copy()]
        gain, served = (each[:, : spec.aps].T for each in (drop.gain_of, drop.serves_of))
        yield Snapshot(gain * drop.power, served > 0, tuple(places))


def costs(detector: str, options: dict[str, Any], network: Network) -> Costs:
    """A detector's fronthaul load and operation count."""
    row = DETECTORS[detector]
    return Costs(*family(row).costs(network, row.settings(options)))
