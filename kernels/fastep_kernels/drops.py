"""Drops as plain arrays, for the rules that run in Python and for `fastep check`.

It is for `fastep`, and not yet a stable interface.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ._runtime.threads import call
from ._simulation.channel.fading import make
from ._simulation.channel.geometry import grid
from ._simulation.drop import larger_room
from ._simulation.drop_arrays import covariance_of, gain_of, places_of, served_of, toeplitz
from ._simulation.frame import new_frame
from ._simulation.parts import source_module
from ._simulation.spec import Spec, Supplied, Supplier
from ._simulation.supply import Supply

__all__ = ["DropReader", "Snapshot", "Supplied", "Supplier", "grid", "snapshots", "toeplitz"]

Array = NDArray[Any]


class Snapshot(NamedTuple):
    """One drop."""

    gain: Array  # (L, K) per antenna, with the powers folded in
    served: Array  # (L, K)
    places: tuple[Array, ...]  # (L, 2) and (K, 2), if the source has positions


class DropReader:
    """Makes one drop at a time as a simulation would at its first point, and shows it."""

    def __init__(self, spec: Spec) -> None:
        self._build(spec)

    def _build(self, spec: Spec) -> None:
        self._spec = spec
        frame = new_frame(spec, 1, has_fades=not spec.source.has_drops)
        frame.noise_var[0] = spec.noise[0]
        self._drop = frame.drop
        self._source = source_module(spec).new_source(frame, spec)
        self._drop.supply = Supply()

    def enter(self, number: int, supplied: Supplied) -> None:
        """Make a drop the current one. A source without drops has only one."""
        if self._spec.source.has_drops:
            self._drop.supply.hold(number, [supplied])
            call(make, self._source, number)
            if room := larger_room(self._spec, [self._drop]):
                self._build(self._spec._replace(room=room))
                self.enter(number, supplied)

    def gain(self) -> Array:
        """(L, K), without the powers."""
        return gain_of(self._drop)

    def power(self) -> Array:
        """(K,) all that multiplies the gains."""
        return self._drop.power.copy()

    def served(self) -> Array:
        """(L, K)."""
        return served_of(self._drop)

    def pilot(self) -> Array:
        """(K,)."""
        return self._drop.pilot.copy()

    def covariance(self) -> Array:
        """(L, K, N, N), with the powers folded in."""
        return covariance_of(self._drop)

    def places(self) -> tuple[Array, ...]:
        """(L, 2) and (K, 2), if the kernels have drawn any."""
        return places_of(self._drop, self._spec)


def snapshots(spec: Spec, numbers: range) -> Iterator[Snapshot]:
    """The drops of these numbers at the first point, or the only one of a source without drops."""
    reader = DropReader(spec)
    for number in numbers if spec.source.has_drops else [0]:
        supplied = Supplied()
        if spec.supplier:
            alone = range(number, number + 1)
            made = spec.supplier.make(alone)
            at_point = spec.supplier.at_point
            (supplied,) = at_point(alone, made, spec.noise[0]) if at_point else made
        reader.enter(number, supplied)
        places = supplied.places or reader.places()
        yield Snapshot(reader.gain() * reader.power(), reader.served(), places)
