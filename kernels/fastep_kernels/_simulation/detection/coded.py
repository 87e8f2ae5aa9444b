"""Coded links: each user sends a codeword in each realization, and each curve has a decoder.

With several rounds the decoder's extrinsic LLRs are the detector's prior in the next. A lane whose
users have all decoded keeps that result, whatever its neighbours still do.
"""

from __future__ import annotations

from ..._coding import ldpc
from ..._coding.graph import graph_of
from ..._coding.ldpc import Coder
from ..._core import random
from ..._core.qam import axis_llr, index_of, observe_axis
from ..._detectors.receiver import output
from ..._runtime.jit import inline, routine
from ..._simd import (
    Complexes,
    Real,
    Reals,
    Struct,
    any_lane,
    complex_of,
    lane_numbers,
    minimum,
    select,
    splat,
    to_real,
    zero,
)
from ...catalog.streams import (
    SYMBOLS,
)
from ..callbacks import Callbacks, Events, fire
from ..channel.transmit import Transmitter
from ..frame import Frame, symbol_stream
from ..spec import Spec
from .detector_run import DetectorRun


class Encoder(Struct):
    """Every user's codeword."""

    frame: Frame
    coder: Coder
    info: Reals  # [k, i]: the information bits, as signs
    label: Reals  # [bit]: one symbol's coded bits, as signs
    payload: Complexes  # [symbol, k]: the indices of the levels to send


class Decoder(Struct):
    """The decoder of what one detector puts out after one number of iterations."""

    frame: Frame
    encoder: Encoder
    run: DetectorRun
    iteration: int  # from 0
    llr: Reals  # [k, place in the codeword]: the detector's, or between rounds the decoder's
    running: Reals  # [0]: 1 in the lanes with a user who has not decoded
    solved: Reals  # [0]: 1 in the lanes where the latest user's parity checks hold
    after_user: Callbacks  # called with k, while the coder holds that user's result
    wrong: Reals  # [k]: the information bits that it got wrong
    wrong_of_curve: Reals  # [curve, k]: the copy of `wrong` that the metrics read


@routine
def _encode(encoder: Encoder, _: int) -> None:
    """Draw the information bits, and find the levels of each symbol."""
    frame = encoder.frame
    graph = encoder.coder.graph
    signs = encoder.coder.belief
    source = symbol_stream(frame, SYMBOLS, 0)
    blocks = -(-graph.info_bits // 128)  # each draw gives four words of 32 bits
    for k in range(frame.users):
        for block in range(blocks):
            words = random.random_words(source, k * blocks + block)
            for i in range(128 * block, min(128 * block + 128, graph.info_bits)):
                signs[i] = 1.0 - 2.0 * to_real((words[i // 32 % 4] >> i % 32) & 1)
                encoder.info[k, i] = signs[i]
        ldpc.encode(graph, signs)
        for symbol in range(frame.symbols):
            for bit in range(2 * frame.axis_bits):
                encoder.label[bit] = signs[graph.sent[2 * frame.axis_bits * symbol + bit]]
            real = index_of(encoder.label, frame.axis_bits)
            imag = index_of(encoder.label[1:], frame.axis_bits)
            encoder.payload[symbol, k] = complex_of(real, imag)


@routine
def _set_prior(decoder: Decoder, symbol: int) -> None:
    """From the second round on, give the detector the decoder's LLRs for a symbol as its prior."""
    decoder.run.receiver.informed = decoder.frame.round > 0
    decoder.run.receiver.prior_llr = decoder.llr[:, 2 * decoder.frame.axis_bits * symbol :]


@routine
def _demap(decoder: Decoder, symbol: int) -> None:
    """Replace a symbol's prior LLRs by the detector's extrinsic ones."""
    if decoder.iteration >= decoder.run.receiver.iterations:
        return
    result = output(decoder.run.receiver, decoder.iteration)
    bits = decoder.frame.axis_bits
    has_prior = decoder.frame.round > 0
    extrinsic = decoder.encoder.label  # each bit's LLR needs the other bits' priors
    for k in range(decoder.frame.users):
        r = result.mean[k]
        llr = decoder.llr[k:, 2 * bits * symbol :]
        for axis in range(2):
            seen = observe_axis(r.imag if axis else r.real, result.variance[k], bits)
            for bit in range(bits):
                extrinsic[2 * bit + axis] = axis_llr(seen, bit, llr[:, axis:], has_prior, True)
        for bit in range(2 * bits):
            llr[0, bit] = extrinsic[bit]


@inline
def _bit_errors(encoder: Encoder, k: int) -> Real:
    """How many of user k's information bits differ from those that were decoded last."""
    wrong = zero(encoder.info)
    for i in range(encoder.coder.graph.info_bits):
        decided = select(encoder.coder.result[i] < 0.0, -1.0, 1.0)
        wrong += select(decided == encoder.info[k, i], 0.0, 1.0)
    return wrong


@routine
def _decode(decoder: Decoder, round_: int) -> None:
    """Decode every user, and report to the curves that have not had all their rounds."""
    frame = decoder.frame
    run = decoder.run
    if decoder.iteration >= run.receiver.iterations:
        return
    if round_ == 0:
        decoder.running[0] = select(to_real(lane_numbers(frame)) < frame.filled, 1.0, 0.0)
    running = decoder.running[0]
    all_solved = splat(frame, 1.0)
    for k in range(frame.users):
        solved = ldpc.decode(decoder.encoder.coder, decoder.llr[k:].T, running)
        decoder.wrong[k] = select(running > 0.0, _bit_errors(decoder.encoder, k), decoder.wrong[k])
        all_solved = minimum(all_solved, solved)
        if round_ + 1 < run.rounds[run.curves - 1]:
            decoder.solved[0] = solved
            fire(decoder.after_user, k)
            ldpc.extrinsic(decoder.encoder.coder, solved, decoder.llr[k:].T)
    decoder.running[0] = running - all_solved
    run.wants_round = any_lane(decoder.running[0] > 0.0)
    for i in range(run.curves):
        if run.iterations[i] == decoder.iteration + 1 and run.rounds[i] > round_:
            for k in range(frame.users):
                decoder.wrong_of_curve[run.first_curve + i, k] = decoder.wrong[k]


def add_decoders(
    transmitter: Transmitter, events: Events, spec: Spec, runs: list[DetectorRun]
) -> tuple[Reals, dict[int, Decoder]]:
    """Let a transmitter send codewords, and the detectors decode them.

    Returns the tile [curve, k] in which the decoders leave their bit errors, and each run's first
    decoder by the run's first curve.
    """
    assert spec.code
    info_bits, coded_bits, iterations = spec.code
    frame = transmitter.frame
    graph = graph_of(info_bits, coded_bits, 2 * frame.axis_bits)
    encoder = Encoder(
        spec.real,
        frame=frame,
        coder=ldpc.new_coder(graph, iterations, spec.real),
        info=frame.tile(spec.users, info_bits, real=True),
        label=frame.tile(2 * frame.axis_bits, real=True),
        payload=frame.tile(spec.symbols, spec.users),
    )
    transmitter.is_coded = True
    transmitter.payload = encoder.payload
    events.on_tile.add(_encode, encoder)
    wrong_bits = frame.tile(spec.curves, spec.users, real=True)
    decoders: dict[int, Decoder] = {}
    for run in runs:
        for iteration in dict.fromkeys(run.iterations.tolist()):
            decoder = Decoder(
                spec.real,
                frame=frame,
                encoder=encoder,
                run=run,
                iteration=iteration - 1,
                llr=frame.tile(spec.users, coded_bits, real=True),
                running=frame.tile(1, real=True),
                solved=frame.tile(1, real=True),
                after_user=Callbacks(),
                wrong=frame.tile(spec.users, real=True),
                wrong_of_curve=wrong_bits,
            )
            run.before_symbol.add(_set_prior, decoder)
            run.after_symbol.add(_demap, decoder)
            run.after_round.add(_decode, decoder)
            decoders.setdefault(run.first_curve, decoder)
    return wrong_bits, decoders
