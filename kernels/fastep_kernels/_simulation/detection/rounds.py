"""Rounds of detection, between which each AP re-estimates its channels from the detected data.

The first round sees what every other detector sees. Later ones have an uplink of their own,
since each realization then has its own estimates and its own noise covariance.
"""

from __future__ import annotations

from ..._coding import ldpc
from ..._core.linalg import add_abs2, cholesky, loading, solve_lower
from ..._core.links import Uplink, span
from ..._core.lmmse import Gaussian
from ..._core.posterior import qam_moments
from ..._core.reestimation import DataBlock, PilotError, new_workspace, reestimate
from ..._detectors.receiver import NEW_CHANNEL, output
from ..._runtime.jit import inline, kernel, routine
from ..._simd import VECTOR_BYTES, Arena, Complexes, Real, Reals, Struct, complexes, select, zero
from ...catalog import MAX_REESTIMATED, UNKNOWN
from ..callbacks import Callbacks, Events, allocate_arena, fire
from ..csi.pilots import Training
from ..csi.served_users import ServedUsers, describe_ap, new_served_users
from ..csi.views import View, show_channel
from ..frame import Frame, drawn_link
from ..spec import Spec
from .coded import Decoder
from .detector_run import DetectorRun, iterations_needed


class Reestimator(Struct):
    """What one detector keeps of a realization's block, and what it sees in later rounds."""

    frame: Frame
    run: DetectorRun
    training: Training
    events: Events
    raw_view: View
    raw: Uplink  # the pilots' estimates and the current y, not whitened
    # The symbols are kept fade by fade, at the places t that `_slot` gives.
    y: Complexes  # [t, l·N + n]
    mean: Complexes  # [k, t]: the symbols' posteriors in the last round
    variance: Reals
    served: ServedUsers
    describe_ap: Callbacks
    uplink: Uplink  # what the detector sees from the second round on
    noise_factors: Complexes  # [l·N + i, j]: the factor of each AP's noise covariance in those
    of_fades: Complexes  # those two point into these, which have them for one fade after another
    factors_of_fades: Complexes
    load: Reals  # [n]
    arena: Arena
    oversized: int  # the |D| of an AP that was found to be above the limit, or 0
    is_coded: int
    decoder: Decoder  # with coding
    llr: Reals  # with coding, [0, bit]: one symbol's posterior LLRs
    one_mean: Complexes
    one_variance: Reals


@inline
def _slot(frame: Frame, symbol: int) -> int:
    """Where a symbol is kept, so that those of one fade follow each other."""
    return symbol % frame.fades * -(-frame.symbols // frame.fades) + symbol // frame.fades


@inline
def _turn_to_fade(reestimator: Reestimator) -> None:
    frame = reestimator.frame
    reestimator.uplink.h = reestimator.of_fades[frame.fade * frame.served.capacity :]
    first_row = frame.fade * frame.aps * frame.antennas
    reestimator.noise_factors = reestimator.factors_of_fades[first_row:]


@routine
def _show_symbol(reestimator: Reestimator, symbol: int) -> None:
    """In the first round, keep the symbol's y. In later ones, whiten it anew for the detector."""
    frame = reestimator.frame
    run = reestimator.run
    n = frame.antennas
    if frame.round == 0:
        run.receiver.uplink = run.shown.uplink
        for i in range(frame.aps * n):
            reestimator.y[_slot(frame, symbol), i] = reestimator.raw.y[i]
        return
    run.receiver.uplink = reestimator.uplink
    if symbol == frame.fade:  # its first
        _turn_to_fade(reestimator)
        run.stage = NEW_CHANNEL
    for i in range(frame.aps * n):
        reestimator.uplink.y[i] = reestimator.raw.y[i]
    for l in range(frame.aps):
        solve_lower(reestimator.noise_factors[l * n :], n, reestimator.uplink.y[l * n :])


@routine
def _keep_detected(reestimator: Reestimator, symbol: int) -> None:
    """Without coding, a symbol's posterior is the detector's."""
    frame = reestimator.frame
    receiver = reestimator.run.receiver
    observed = output(receiver, receiver.iterations - 1)
    t = _slot(frame, symbol)
    posterior = Gaussian(reestimator.mean[:, t:], reestimator.variance[:, t:])
    qam_moments(observed, frame.users, frame.axis_bits, posterior.variance, False, posterior)


@routine
def _keep_decoded(reestimator: Reestimator, k: int) -> None:
    """With coding, it is the decoder's. A lane whose users have all decoded keeps what it has."""
    frame = reestimator.frame
    decoder = reestimator.decoder
    bits = 2 * frame.axis_bits
    is_running = decoder.running[0] > 0.0
    one = Gaussian(reestimator.one_mean, reestimator.one_variance)
    for symbol in range(frame.symbols):
        t = _slot(frame, symbol)
        for bit in range(bits):
            place = bits * symbol + bit
            reestimator.llr[0, bit] = ldpc.posterior(
                decoder.encoder.coder, decoder.solved[0], place
            )
        one.mean[0] = 0.0
        one.variance[0] = UNKNOWN
        qam_moments(one, 1, frame.axis_bits, reestimator.llr, True, one)
        reestimator.mean[k, t] = select(is_running, one.mean[0], reestimator.mean[k, t])
        reestimator.variance[k, t] = select(is_running, one.variance[0], reestimator.variance[k, t])


@inline
def _data_block(reestimator: Reestimator, l: int, users: int) -> DataBlock:
    frame = reestimator.frame
    served = reestimator.served
    n = frame.antennas
    noise = frame.noise_var[frame.point, 0]
    for i in range(n):
        noise += served.unserved[i, i].real / n
    first = _slot(frame, frame.fade)
    symbols = (frame.symbols - 1 - frame.fade) // frame.fades + 1
    posterior = Gaussian(reestimator.mean[:, first:], reestimator.variance[:, first:])
    y = reestimator.y[first:, l * n :]
    return DataBlock(users, n, symbols, served.user, posterior, y, served.gain, noise)


@inline
def _whiten_channels(reestimator: Reestimator, l: int, users: int, h: Complexes) -> None:
    """Add σ²I to AP l's noise covariance, factor it, and show the detector the whitened `h`."""
    frame = reestimator.frame
    n = frame.antennas
    factor = reestimator.noise_factors[l * n :]
    for i in range(n):
        reestimator.load[i] = frame.noise_var[frame.point, 0] + loading(h) * factor[i, i].real
    cholesky(factor, reestimator.load, n, factor)
    for k in range(users):
        shown = reestimator.uplink.h[reestimator.served.link[k] :].T
        for i in range(n):
            shown[i] = h[k, i]
        solve_lower(factor, n, shown)


@inline
def _part_of_nmse(reestimator: Reestimator, l: int, users: int, h: Complexes) -> Real:
    frame = reestimator.frame
    served = reestimator.served
    total = zero(h).real
    for k in range(users):
        true = frame.h[drawn_link(frame, frame.served, l, served.link[k]) :]
        error = zero(h).real
        for i in range(frame.antennas):
            error = add_abs2(error, true[0, i] - h[k, i])
        total += reestimator.training.weight[served.user[k]] * error
    return total


@kernel
def _reestimate_at(reestimator: Reestimator, l: int, users: int) -> Real:
    """Make AP l's part of the next round's uplink, and return its part of the NMSE."""
    served = reestimator.served
    n = reestimator.frame.antennas
    arena = reestimator.arena
    arena.used = 0
    work = new_workspace(arena, users, n, reestimator.frame.symbols)
    h = complexes(arena, users, n)
    if not arena.start:
        return zero(h).real
    fire(reestimator.describe_ap, l)
    covariance = reestimator.noise_factors[l * n :]
    for i in range(n):
        for j in range(i + 1):
            covariance[i, j] = served.unserved[i, j]
        for k in range(users):
            h[k, i] = reestimator.raw.h[served.link[k], i]
    block = _data_block(reestimator, l, users)
    reestimate(block, PilotError(served.root, served.first), h, covariance, work)
    _whiten_channels(reestimator, l, users, h)
    return _part_of_nmse(reestimator, l, users, h)


@routine
def _prepare_round(reestimator: Reestimator, finished: int) -> None:
    """After a round, re-estimate each fade at every AP if some curve has a further one."""
    frame = reestimator.frame
    run = reestimator.run
    capacity = reestimator.served.capacity
    if not reestimator.arena.start:
        _reestimate_at(reestimator, 0, capacity)
        return
    if iterations_needed(run, frame.point, finished + 1) == 0:
        return
    nmse = zero(reestimator.load)
    for fade in range(frame.fades):
        frame.fade = fade
        if frame.fades > 1:  # the loop keeps only the last
            fire(reestimator.events.on_fades, frame.first)
            fire(reestimator.events.on_estimate, frame.point)
            show_channel(frame, reestimator.raw_view)
        _turn_to_fade(reestimator)
        for l in range(frame.aps):
            users = span(frame.served, l)[1]
            if users > capacity:
                reestimator.oversized = users
                run.wants_round = False
                return
            nmse += _reestimate_at(reestimator, l, users)
    for i in range(run.curves):
        if run.rounds[i] > finished + 1:
            reestimator.training.nmse[run.first_curve + i] = nmse * (1 / frame.fades)
    if not reestimator.is_coded:  # or else the decoder says whether a round could help
        run.wants_round = True


def memory_bytes(spec: Spec) -> int:
    """About what one detector's re-estimation takes: its block, its uplink, L and F."""
    n = spec.antennas
    users = min(spec.users, MAX_REESTIMATED // n)
    block = spec.symbols * (spec.aps * n + 1.5 * spec.users + users)
    uplink = spec.fades * spec.aps * n * (spec.users + n)
    return int(2 * VECTOR_BYTES * (block + uplink + 3 * (users * n) ** 2))


def new_reestimator(
    run: DetectorRun, training: Training, raw: View, events: Events, decoder: Decoder | None
) -> Reestimator:
    """Let a detector re-estimate the channels between its rounds."""
    frame = run.frame
    n = frame.antennas
    antennas = frame.aps * n
    reestimator = Reestimator(frame.precision, frame=frame, run=run, training=training)
    reestimator.events = events
    reestimator.raw_view = raw
    reestimator.raw = raw.uplink
    slots = -(-frame.symbols // frame.fades) * frame.fades
    reestimator.y = frame.tile(slots, antennas)
    reestimator.mean = frame.tile(frame.users, slots)
    reestimator.variance = frame.tile(frame.users, slots, real=True)
    reestimator.served = new_served_users(training, min(frame.users, MAX_REESTIMATED // n))
    reestimator.describe_ap = Callbacks()
    reestimator.describe_ap.add(describe_ap, reestimator.served)
    reestimator.uplink = Uplink(frame.precision, links=frame.served, antennas=n, noise=1.0)
    reestimator.of_fades = frame.tile(frame.fades * frame.served.capacity, n)
    reestimator.uplink.y = frame.tile(antennas)
    reestimator.factors_of_fades = frame.tile(frame.fades * antennas, n)
    reestimator.load = frame.tile(n, real=True)
    reestimator.arena = Arena(frame.precision)
    allocate_arena(reestimator.arena, _prepare_round, reestimator)
    run.before_symbol.add(_show_symbol, reestimator)
    if decoder:
        reestimator.is_coded = True
        reestimator.decoder = decoder
        reestimator.llr = frame.tile(1, 2 * frame.axis_bits, real=True)
        reestimator.one_mean = frame.tile(1)
        reestimator.one_variance = frame.tile(1, real=True)
        decoder.after_user.add(_keep_decoded, reestimator)
    else:
        run.counted_rounds = run.rounds - 1
        run.after_symbol.add(_keep_detected, reestimator)
    run.after_round.add(_prepare_round, reestimator)
    return reestimator
