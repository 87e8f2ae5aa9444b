"""A simulation as numbers and arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._detectors.receiver import Problem
from ..catalog import (
    ALLOCATION,
    DETECTORS,
    METRICS,
    POWER_CONTROLS,
    STAGES,
    Detector,
    Sizes,
    Source,
    csi_row,
    serving_row,
    tally_layout,
)

#: Room for so many links costs next to nothing.
_FEW_LINKS = 4096


class Entry(NamedTuple):
    """A detector of a simulation, with its curves in their order."""

    type: str
    #: For a Python detector: `function(seen)`, which takes one point's `Seen` and returns estimates
    #: and variances (realizations, S, K); and `with_drop`, whether it needs `served` and `gains`.
    #: For a user's combiner: `function`, a `Combine`; and `with_errors`, whether it needs those.
    options: dict[str, Any]
    iterations: tuple[int, ...] = (1,)  # after which each of its curves is read
    rounds: tuple[int, ...] = (1,)  # likewise. If any is above 1, all `iterations` are the same
    has_se: bool = False  # whether the formulas of its spectral efficiency hold
    position: int = 0  # among the scenario's detectors
    has_downlink: bool = False  # whether those of the downlink's hold

    @property
    def row(self) -> Detector:
        return DETECTORS[self.type].with_options(self.options | {"rounds": max(self.rounds)})


class Supplied(NamedTuple):
    """What Python has made of one drop. The kernels' own rules give whatever is None."""

    gain: Any = None  # (L, K), linear
    correlation: Any = None  # (L, K, N, N) with trace N; or else the identity
    k_factor: Any = None  # (L, K), linear
    steering: Any = None  # (L, K, N)
    pilot: Any = None  # (K,)
    served: Any = None  # (L, K)
    share: Any = None  # (K,) of each user's full power, for its data
    places: tuple[Any, ...] = ()  # (L, 2) and (K, 2)


class Supplier(NamedTuple):
    """The Python that makes a simulation's drops, or a part of each."""

    #: From the drops' numbers. If cancelled, it may return fewer.
    make: Callable[[range], list[Supplied]]
    #: What completes them for a point's row of `Spec.noise`, if they depend on the point.
    at_point: Callable[[range, list[Supplied], NDArray[np.float64]], list[Supplied]] | None = None


class Room(NamedTuple):
    """What memory is reserved for."""

    links: int  # that are served
    sharers: int  # of one pilot


class Spec(NamedTuple):
    """All that decides the counts of one modulation."""

    seed: int
    aps: int
    antennas: int
    users: int
    bits: int  # in a symbol
    symbols: int  # in a realization
    user_bits: int  # those of one user that count in a realization
    unit: int  # realizations per drop; without drops, those that give one value of a rate, or 1
    real: np.dtype[Any]
    source: Source
    channel: dict[str, Any]  # the source's own settings
    offsets: NDArray[np.float64]  # (K,) factors on the users' powers
    noise: NDArray[np.float64]  # (points, 2): σ², and ν of the despread pilots
    pilots: int  # at most K, or 0 if nothing uses them
    pilot_of_user: tuple[int, ...] | None
    csi: str
    all_served: bool
    threshold: float | None  # of dynamic cooperation clusters, as a linear ratio
    unserved: str
    has_covariances: bool
    code: tuple[int, int, int] | None  # information bits, coded bits, the decoder's iterations
    detectors: tuple[Entry, ...]
    stages: tuple[str, ...]  # of the link, in their order
    metrics: tuple[str, ...]
    supplier: Supplier | None = None
    fades: int = 1  # in a realization; symbol s passes through fade s mod that
    aps_per_user: int = 0  # of the scheme `strongest`
    power_control: str = "full"
    room: Room | None = None  # if not the usual
    downlink_power: float = 0.0  # ρ of one AP, over the noise power
    records_raw: bool = False  # whether `Simulator.draw_raw` may be called

    @property
    def usual_room(self) -> Room:
        """Enough for the links of the built-in rules, and for pilots of about equal use."""
        links = self.aps * self.users
        if self.threshold is not None:  # an AP serves one user a pilot, or more as their master
            links = min(links, self.aps * self.pilots + self.users)
        elif self.aps_per_user:
            links = self.users * self.aps_per_user
        elif not self.all_served:
            links = min(links, _FEW_LINKS)
        return Room(links, min(self.users, 2 * self.users // (self.pilots or self.users) + 8))

    @property
    def drops_depend_on_point(self) -> bool:
        """Whether each point has its own powers, or its own allocation."""
        is_allocated = self.supplier is not None and self.supplier.at_point is not None
        return is_allocated or "same_at_all_points" not in POWER_CONTROLS[self.power_control].traits

    @property
    def rows(self) -> list[Any]:
        """The catalog's row of each of its parts."""
        return [
            self.source,
            serving_row(self.all_served, self.unserved),
            csi_row(self.csi, self.has_los),
            POWER_CONTROLS[self.power_control],
            *([ALLOCATION] if self.supplier else []),
            *(STAGES[name] for name in self.stages),
            *(each.row for each in self.detectors),
            *(METRICS[name] for name in self.metrics),
        ]

    @property
    def problem(self) -> Problem:
        """What a detector is told before it is compiled."""
        return Problem(self.real, self.aps, self.antennas, self.users, self.all_served)

    @property
    def has_los(self) -> bool:
        """Whether a link may have a line of sight."""
        return "line_of_sight" in self.stages

    @property
    def estimated(self) -> bool:
        return "estimation" in self.stages

    @property
    def knows_phases(self) -> bool:
        """Whether the APs know each fade's line of sight, and estimate only the rest."""
        return self.has_los and "knows_phases" in csi_row(self.csi, self.has_los).traits

    @property
    def curves(self) -> int:
        return len(self.by_curve)

    @property
    def by_curve(self) -> list[Entry]:
        """Each curve's detector."""
        return [each for each in self.detectors for _ in each.iterations]

    @property
    def layout(self) -> dict[str, slice]:
        """Where each metric's fields are in a tally."""
        sizes = Sizes(self.users, self.source.has_drops, self.channel.get("count", 0))
        return tally_layout(self.metrics, sizes)

    def fields(self, metric: str) -> int:
        """The length of a metric's tally."""
        fields = self.layout[metric]
        return int(fields.stop - fields.start)

    def with_one_symbol(self) -> Spec:
        """The same link with one uncoded symbol, and so one fade, in each realization."""
        left_out = ("coding", "several_fades", "delay_spread")
        stages = tuple(each for each in self.stages if each not in left_out)
        return self._replace(symbols=1, fades=1, user_bits=self.bits, code=None, stages=stages)
