"""Coded links: each user sends a codeword in each realization, and each curve has a decoder.

With several rounds the decoder's extrinsic LLRs are the detector's prior in the next. A lane whose
users have all decoded keeps that result, whatever its neighbours still do.
"""

from __future__ import annotations

from .._coding import ldpc
from .._coding.graph import graph_of
from .._coding.ldpc import Coder
from .._core import random
from .._core.qam import axis_llr, index_of, observe_axis
from .._detectors.receiver import output
from .._runtime.jit import routine
from .._simd import (
    Complexes,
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
from .detector_run import DetectorRun
from .frame import Frame, numbers
from .spec import Spec


class Transmitters(Struct):
    frame: Frame
    coder: Coder
    info: Reals  # [k, i], as signs
    label: Reals  # [bit]: those of one symbol
    payload: Complexes


class Decoder(Struct):
    """Behind one iteration's output of a detector."""

    sender: Transmitters
    run: DetectorRun
    iteration: int  # from 0
    llr: Reals  # [k, place in the codeword]: the detector's, or between rounds the decoder's
    running: Reals  # [0]: 1 in the lanes with a user who has not decoded
    wrong: Reals  # [k]: information bits


@routine
def _encode(encoder: Transmitters, first: int) -> None:
    """Draw the information bits, and find the levels of each symbol."""
    frame = encoder.frame
    graph = encoder.coder.graph
    signs = encoder.coder.belief
    if frame.stream or not frame.is_new:  # fades that are never detected, or a tile that is drawn
        return
    source = numbers(frame, random.SYMBOLS, first)
    blocks = -(-graph.info_bits // 128)
    for k in range(frame.drawn_links.users):
        for block in range(blocks):
            words = random.random_words(source, k * blocks + block)
            for i in range(128 * block, min(128 * block + 128, graph.info_bits)):
                encoder.info[k, i] = signs[i] = 1.0 - 2.0 * to_real(
                    (words[i // 32 % 4] >> i % 32) & 1
                )
        ldpc.encode(graph, signs)
        for symbol in range(frame.symbols):
            for bit in range(2 * frame.axis_bits):
                encoder.label[bit] = signs[graph.sent[2 * frame.axis_bits * symbol + bit]]
            real = index_of(encoder.label, frame.axis_bits)
            imag = index_of(encoder.label[1:], frame.axis_bits)
            encoder.payload[symbol, k] = complex_of(real, imag)


@routine
def _inform(decoder: Decoder, symbol: int) -> None:
    """Give the detector the decoder's last word on a symbol."""
    decoder.run.receiver.informed = decoder.sender.frame.round > 0
    decoder.run.receiver.prior_llr = decoder.llr[:, 2 * decoder.sender.frame.axis_bits * symbol :]


@routine
def _demap(decoder: Decoder, symbol: int) -> None:
    """The detector's extrinsic LLRs take the place of its prior."""
    frame = decoder.sender.frame
    label = decoder.sender.label
    if decoder.iteration >= decoder.run.receiver.iterations:
        return
    result = output(decoder.run.receiver, decoder.iteration)
    bits = frame.axis_bits
    for k in range(frame.drawn_links.users):
        r = result.mean[k]
        llr = decoder.llr[k:, 2 * bits * symbol :]
        for axis in range(2):
            seen = observe_axis(r.imag if axis else r.real, result.variance[k], bits)
            for bit in range(bits):
                label[2 * bit + axis] = axis_llr(seen, bit, llr[:, axis:], frame.round > 0, True)
        for bit in range(2 * bits):
            llr[0, bit] = label[bit]


@routine
def _decode(decoder: Decoder, round_: int) -> None:
    """Decode every user, and report to the curves that have not had all their rounds."""
    frame = decoder.sender.frame
    coder = decoder.sender.coder
    run = decoder.run
    if decoder.iteration >= run.receiver.iterations:
        return
    running = (
        decoder.running[0]
        if round_
        else select(to_real(lane_numbers(frame)) < frame.filled, 1.0, 0.0)
    )
    all_solved = splat(frame, 1.0)
    for k in range(frame.drawn_links.users):
        solved = ldpc.decode(coder, decoder.llr[k:].T, running)
        wrong = zero(running)
        for i in range(coder.graph.info_bits):
            wrong += select(
                select(coder.result[i] < 0.0, -1.0, 1.0) == decoder.sender.info[k, i], 0.0, 1.0
            )
        decoder.wrong[k] = select(running > 0.0, wrong, decoder.wrong[k])
        all_solved = minimum(all_solved, solved)
        if round_ + 1 < run.rounds[run.curves - 1]:
            ldpc.extrinsic(coder, solved, decoder.llr[k:].T)
    decoder.running[0] = running - all_solved
    run.is_open = any_lane(decoder.running[0] > 0.0)
    for i in range(run.curves):
        if run.iterations[i] == decoder.iteration + 1 and run.rounds[i] > round_:
            for k in range(frame.drawn_links.users):
                frame.wrong_bits[run.first_curve + i, k] = decoder.wrong[k]


def add_coding(frame: Frame, spec: Spec, runs: list[DetectorRun]) -> None:
    """Let a frame send codewords, and its detectors decode them."""
    assert spec.code
    k, n, iterations = spec.code
    users = spec.users
    bits = 2 * frame.axis_bits
    sender = Transmitters(
        spec.real, frame=frame, coder=ldpc.new_coder(graph_of(k, n, bits), iterations, spec.real)
    )
    sender.info = frame.tile(users, k, real=True)
    sender.label = frame.tile(bits, real=True)
    sender.payload = frame.payload = frame.tile(spec.symbols, users)
    frame.coded = True
    frame.wrong_bits = frame.tile(spec.curves, users, real=True)
    frame.on_tile.add(_encode, sender)
    for run in runs:
        for iteration in dict.fromkeys(run.iterations.tolist()):
            decoder = Decoder(spec.real, sender=sender, run=run, iteration=iteration - 1)
            decoder.llr = frame.tile(users, n, real=True)
            decoder.wrong = frame.tile(users, real=True)
            decoder.running = frame.tile(1, real=True)
            run.on_input.add(_inform, decoder)
            run.on_output.add(_demap, decoder)
            run.on_round.add(_decode, decoder)
