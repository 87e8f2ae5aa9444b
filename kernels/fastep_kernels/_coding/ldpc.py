"""The encoder, and a layered min-sum decoder.

Here a bit is a sign, +1 for 0 and −1 for 1, so that a sum of bits is a product; and a *belief* is
ln P(0)/P(1), the negative of an LLR.
"""

from __future__ import annotations

from typing import Any

from numpy.typing import DTypeLike

from .._runtime.jit import inline, kernel
from .._simd import (
    Real,
    Reals,
    Struct,
    absolute,
    all_lanes,
    any_lane,
    flip,
    maximum,
    minimum,
    new_tile,
    select,
    splat,
    zero,
)
from .graph import Graph

#: LLRs are clipped here on their way in and out, and so are a check's messages.
SURE = 20.0


class Coder(Struct):
    """A code, and memory for one codeword in each lane."""

    graph: Graph
    iterations: int
    belief: Reals  # [bit]
    result: Reals  # [bit]: the beliefs at which each lane stopped
    message: Reals  # [edge]
    others: Reals  # [i]: one check's beliefs without its own messages


def new_coder(graph: Graph, iterations: int, precision: DTypeLike) -> Coder:
    """Memory for encoding and decoding."""
    sizes = {"belief": graph.bits, "result": graph.bits, "message": graph.edges, "others": 19}
    tiles: dict[str, Any] = {key: new_tile(precision, n, real=True) for key, n in sizes.items()}
    return Coder(precision, graph=graph, iterations=iterations, **tiles)


@kernel
def encode(graph: Graph, signs: Reals) -> None:
    """Fill in the parity bits after the information bits."""
    start = graph.sums.start
    for i in range(graph.sums.count):
        total = splat(signs, 1.0)
        for edge in range(start[i] + 1, start[i + 1]):
            total = flip(total, signs[graph.sums.bit[edge]])
        signs[graph.sums.bit[start[i]]] = total


@inline
def _box_plus(a: Real, b: Real) -> Real:
    """2 artanh(tanh(a/2)·tanh(b/2)) for 0 ≤ a ≤ b, with a straight line for ln(1 + e⁻ˣ)."""
    loss = minimum(maximum(0.25 * a + (0.625 - 0.25 * b), 0.0), 0.5 * a + 0.0)
    return a - loss


@inline
def _update_checks(coder: Coder) -> None:
    """One pass. A check's messages come from its three weakest beliefs, where min-sum takes two."""
    checks = coder.graph.checks
    message = coder.message
    for i in range(checks.count):
        first = checks.start[i]
        count = checks.start[i + 1] - checks.start[i]
        least = second = third = parity = splat(coder.belief, SURE)
        for j in range(count):
            coder.others[j] = x = coder.belief[checks.bit[first + j]] - message[first + j]
            third = minimum(third, maximum(second, absolute(x)))
            second = minimum(second, maximum(least, absolute(x)))
            least = minimum(least, absolute(x))
            parity = flip(parity, x)
        to_weakest = _box_plus(second, third)
        to_rest = _box_plus(minimum(least, to_weakest), maximum(least, to_weakest))
        to_weakest = flip(to_weakest, parity)
        to_rest = flip(to_rest, parity)
        for j in range(count):
            x = coder.others[j]
            message[first + j] = new = flip(select(absolute(x) == least, to_weakest, to_rest), x)
            coder.belief[checks.bit[first + j]] = x + new


@inline
def _satisfied(coder: Coder, running: Real) -> Real:
    """1 in the running lanes whose syndrome is zero. A bit that is quite unknown fails."""
    checks = coder.graph.checks
    for i in range(checks.count):
        parity = absolute(coder.belief[checks.bit[checks.start[i]]])
        for edge in range(checks.start[i], checks.start[i + 1]):
            parity = flip(parity, coder.belief[checks.bit[edge]])
        running = select(parity > 0.0, running, 0.0)
        if not any_lane(running > 0.0):
            break
    return running


@kernel
def decode(coder: Coder, llr: Reals, wanted: Real) -> Real:
    """Decode the lanes where `wanted` is 1 into `result`; returns 1 where that gave a codeword."""
    graph = coder.graph
    for i in range(graph.bits):
        coder.belief[i] = 0.0
    for i in range(graph.coded_bits):
        coder.belief[graph.sent[i]] = -minimum(maximum(llr[i], -SURE), SURE)
    for edge in range(graph.edges):
        coder.message[edge] = 0.0
    running = wanted
    solved = zero(llr)
    for iteration in range(coder.iterations):
        if all_lanes(running == 0.0):
            break
        _update_checks(coder)
        found = _satisfied(coder, running)
        ending = running if iteration + 1 == coder.iterations else found
        if any_lane(ending > 0.0):
            for i in range(graph.bits):
                coder.result[i] = select(ending > 0.0, coder.belief[i], coder.result[i])
        running = running - found
        solved = solved + found
    return solved


@inline
def posterior(coder: Coder, solved: Real, i: int) -> Real:
    """The decoder's LLR of the i-th bit that was sent. A codeword counts as sure."""
    llr = -coder.result[coder.graph.sent[i]]
    return select(solved > 0.0, flip(splat(coder.result, SURE), llr), llr)


@kernel
def extrinsic(coder: Coder, solved: Real, llr: Reals) -> None:
    """Replace the decoder's input by its posterior less that input. A codeword counts as sure."""
    for i in range(coder.graph.coded_bits):
        posterior = -coder.result[coder.graph.sent[i]]
        gained = posterior - minimum(maximum(llr[i], -SURE), SURE)
        sure = flip(splat(llr, SURE), posterior)
        llr[i] = select(solved > 0.0, sure, minimum(maximum(gained, -SURE), SURE))
