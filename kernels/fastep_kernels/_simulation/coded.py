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
from .frame import Frame, numbers
from .slot import Slot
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
    slot: Slot
    iteration: int  # from 0
    llr: Reals  # [k, place in the codeword]: the detector's, or between rounds the decoder's
    running: Reals  # [0]: 1 in the lanes with a user who has not decoded
    wrong: Reals  # [k]: information bits


@routine
def _encode(own: Transmitters, first: int) -> None:
    """Draw the information bits, and find the levels of each symbol."""
    frame = own.frame
    graph = own.coder.graph
    signs = own.coder.belief
    if frame.stream or not frame.is_new:  # fades that are never detected, or a tile that is drawn
        return
    source = numbers(frame, random.SYMBOLS, first)
    blocks = -(-graph.info_bits // 128)
    for k in range(frame.air.users):
        for block in range(blocks):
            words = random.random_words(source, k * blocks + block)
            for i in range(128 * block, min(128 * block + 128, graph.info_bits)):
                own.info[k, i] = signs[i] = 1.0 - 2.0 * to_real((words[i // 32 % 4] >> i % 32) & 1)
        ldpc.encode(graph, signs)
        for symbol in range(frame.symbols):
            for bit in range(2 * frame.axis_bits):
                own.label[bit] = signs[graph.sent[2 * frame.axis_bits * symbol + bit]]
            real = index_of(own.label, frame.axis_bits)
            imag = index_of(own.label[1:], frame.axis_bits)
            own.payload[symbol, k] = complex_of(real, imag)


@routine
def _inform(own: Decoder, symbol: int) -> None:
    """Give the detector the decoder's last word on a symbol."""
    frame = own.sender.frame
    receiver = own.slot.receiver
    receiver.informed = frame.round > 0
    receiver.prior_llr = own.llr[:, 2 * frame.axis_bits * symbol :]


@routine
def _demap(own: Decoder, symbol: int) -> None:
    """The detector's extrinsic LLRs take the place of its prior."""
    frame = own.sender.frame
    label = own.sender.label
    receiver = own.slot.receiver
    if own.iteration >= receiver.iterations:
        return
    result = output(receiver, own.iteration)
    bits = frame.axis_bits
    for k in range(frame.air.users):
        r = result.mean[k]
        llr = own.llr[k:, 2 * bits * symbol :]
        for axis in range(2):
            seen = observe_axis(r.imag if axis else r.real, result.variance[k], bits)
            for bit in range(bits):
                label[2 * bit + axis] = axis_llr(seen, bit, llr[:, axis:], frame.round > 0, True)
        for bit in range(2 * bits):
            llr[0, bit] = label[bit]


@routine
def _decode(own: Decoder, round_: int) -> None:
    """Decode every user, and report to the curves that have not had all their rounds."""
    frame = own.sender.frame
    coder = own.sender.coder
    slot = own.slot
    if own.iteration >= slot.receiver.iterations:
        return
    running = (
        own.running[0] if round_ else select(to_real(lane_numbers(frame)) < frame.filled, 1.0, 0.0)
    )
    all_solved = splat(frame, 1.0)
    for k in range(frame.air.users):
        solved = ldpc.decode(coder, own.llr[k:].T, running)
        wrong = zero(running)
        for i in range(coder.graph.info_bits):
            wrong += select(
                select(coder.result[i] < 0.0, -1.0, 1.0) == own.sender.info[k, i], 0.0, 1.0
            )
        own.wrong[k] = select(running > 0.0, wrong, own.wrong[k])
        all_solved = minimum(all_solved, solved)
        if round_ + 1 < slot.rounds[slot.curves - 1]:
            ldpc.extrinsic(coder, solved, own.llr[k:].T)
    own.running[0] = running - all_solved
    slot.is_open = any_lane(own.running[0] > 0.0)
    for i in range(slot.curves):
        if slot.iterations[i] == own.iteration + 1 and slot.rounds[i] > round_:
            for k in range(frame.air.users):
                frame.wrong_bits[slot.first_curve + i, k] = own.wrong[k]


def add_coding(frame: Frame, spec: Spec, slots: list[Slot]) -> None:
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
    for slot in slots:
        for iteration in dict.fromkeys(slot.iterations.tolist()):
            own = Decoder(spec.real, sender=sender, slot=slot, iteration=iteration - 1)
            own.llr = frame.tile(users, n, real=True)
            own.wrong = frame.tile(users, real=True)
            own.running = frame.tile(1, real=True)
            slot.on_input.add(_inform, own)
            slot.on_output.add(_demap, own)
            slot.on_round.add(_decode, own)
