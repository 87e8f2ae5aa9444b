"""One thread's state in a simulation. Python allocates it all; the kernels only fill it in."""

from __future__ import annotations

from .._arrays.operand import Cursor, Operand
from .._core.links import Links, Uplink, link_count
from .._detectors.receiver import Receiver
from .._runtime.jit import inline
from .._simd import Arena, Complexes, Doubles, Ints, Matrices, Reals, Struct, struct_at
from .drop import Drop

IID, URBAN, FILE = range(3)
PERFECT, MMSE, LEAST_SQUARES = range(3)
#: Views: the served links with the rest as noise; the same without the rest (genie); all (pmmse).
SERVED, SERVED_ALONE, EVERYTHING = VIEWS = range(3)
#: How Levels 1 to 3 weigh the APs. Other detectors have `UNWEIGHTED`.
UNWEIGHTED, EQUAL, MASTER_ONLY, LSFD = range(4)


class Point(Struct):
    """A sweep point, and the matrices that it has in the current drop."""

    noise: float  # σ²
    pilot_noise: float  # ν
    active: Ints  # [curve]
    whiteners: Matrices  # [(view·L + l)·N + i, j]
    estimators: Matrices  # [link on air·N + i, j]
    user_whiteners: Matrices  # pmmse: [served link·N + i, j]
    weights: Matrices  # Level 3: [served link]
    tally: Doubles  # [curve, field]
    drop_errors: Doubles  # [curve, k]: bit errors in the current drop


class View(Struct):
    """What a group of detectors is shown."""

    kind: int
    uplink: Uplink
    own_h: Complexes  # where the channel goes, if it cannot be used in place
    white: int  # whether the noise is white in this drop


class Slot(Struct):
    """A detector and its curves."""

    receiver: Receiver
    sees: View
    weighting: int
    first_curve: int
    curves: int
    iterations: Ints  # of each curve
    stage: int  # what is new to the receiver
    prepared: int  # whether it has seen this tile's channel


class Precise(Struct):
    """Double-precision memory for the per-drop statistics."""

    always_double = True

    arena: Arena


class Simulation(Struct):
    """The realizations from `claimed` up to `end` of a scenario."""

    seed: int
    antennas: int
    bits: int  # per axis
    symbols: int
    model: int
    csi: int
    per_drop: int
    fades: int  # for Level 3's statistics

    end: int
    claimed: Ints  # shared: the next realization that no thread has taken
    cancel: Ints  # shared: set to give up early
    point_count: int
    points: Ints  # addresses of structs, like `views` and `slots`
    view_count: int
    views: Ints
    slot_count: int
    slots: Ints

    # Routines, or 0 where the scenario does not need them.
    make_drop: int
    prepare_drop: int
    fit_weights: int

    drop: Drop
    precise: Precise
    served: Links
    air: Links  # the links whose signals arrive: all, or with `unserved: absent` the served ones
    absent: int
    amplitude: Doubles  # [k], for the i.i.d. and file models
    fading: Matrices  # [link on air·N + i, j]: Cholesky factors of the covariances
    neighbours: Ints  # pmmse: [k, i]
    has_pmmse: int
    serving: Ints
    file: Operand
    file_origin: int  # the realization that is the operand's first entry
    file_entries: int
    file_channels: int  # in the whole file
    file_groups: int
    cursor: Cursor
    probe: Receiver  # Level 3: the local combiners, on the `SERVED` view
    moments: Doubles  # Level 3: [served link, moment]

    # The tile.
    truth: Complexes  # [link on air, n]
    known: Complexes  # the estimates; `truth` itself under perfect CSI
    pilot_signal: Complexes  # [l·τ + t, n]
    pilot_noise: Complexes
    despread: Complexes  # [t, n]
    sent: Complexes  # [k]: the level indices
    x: Complexes
    signal: Complexes  # [l·N + n]
    signal_alone: Complexes  # from the served users only
    noise: Complexes
    scratch: Complexes  # a vector of N·K
    estimation_error: Reals  # [k]
    nmse: Reals  # [0]
    posterior_mean: Complexes
    posterior_variance: Reals
    errors: Reals  # [curve, column]: each user's bit errors, then symbol errors and squared error


@inline
def point_of(sim: Simulation, index: int) -> Point:
    """A sweep point by position."""
    return struct_at(sim.points[index], Point, sim)


@inline
def view_of(sim: Simulation, index: int) -> View:
    """A view by position."""
    return struct_at(sim.views[index], View, sim)


@inline
def slot_of(sim: Simulation, index: int) -> Slot:
    """A detector by position."""
    return struct_at(sim.slots[index], Slot, sim)


@inline
def all_on_air_served(sim: Simulation) -> bool:
    """Whether no unserved user's signal arrives anywhere."""
    return link_count(sim.served) == link_count(sim.air)


@inline
def on_air(sim: Simulation, links: Links, l: int, link: int) -> int:
    """The number among `sim.air` of a link of `sim.served` or `sim.air` at AP l."""
    return link if sim.absent else l * links.users + links.user[link]
