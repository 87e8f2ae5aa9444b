"""The 5G LDPC code on arrays."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import checks, soft_bits
from .._arrays.call import Array, next_tile
from .._coding import ldpc
from .._coding.graph import graph_of
from .._coding.ldpc import Coder
from .._core.operand import Cursor, Operand, load, operand_of, store
from .._runtime.jit import routine
from .._runtime.threads import call
from .._simd import Reals, Struct, lane_count, new_tile, select, splat
from ..catalog import MAX_LANES, bits_per_symbol
from ..codes import check_code, why_undecodable

#: The bits that one compiled call handles, so that Ctrl-C gets through.
_STEP = 1 << 22


class Codewords(Struct):
    """A batch of words on their way through a coder."""

    coder: Coder
    cursor: Cursor
    given: Operand
    out: Operand
    word: Reals  # [place in the codeword]


@routine
def _encode(batch: Codewords, count: int) -> None:
    graph = batch.coder.graph
    signs = batch.coder.belief
    word = batch.word
    while next_tile(batch.cursor, count):
        load(batch.given, batch.cursor, 0, 1, graph.info_bits, word)
        for i in range(graph.info_bits):
            signs[i] = 1.0 - 2.0 * word[i]
        ldpc.encode(graph, signs)
        for i in range(graph.coded_bits):
            word[i] = select(signs[graph.sent[i]] < 0.0, 1.0, 0.0)
        store(batch.out, batch.cursor, 1, graph.coded_bits, word.T)


@routine
def _decode(batch: Codewords, count: int) -> None:
    graph = batch.coder.graph
    word = batch.word
    while next_tile(batch.cursor, count):
        load(batch.given, batch.cursor, 0, 1, graph.coded_bits, word)
        ldpc.decode(batch.coder, word, splat(word, 1.0))
        for i in range(graph.info_bits):
            word[i] = select(batch.coder.result[i] < 0.0, 1.0, 0.0)
        store(batch.out, batch.cursor, 1, graph.info_bits, word.T)


def _run(function: Any, given: Array, k: int, n: int, modulation: str, iterations: int) -> Array:
    check_code(k, n, [per_symbol := bits_per_symbol(modulation)])
    coder = ldpc.new_coder(graph_of(k, n, per_symbol), iterations, np.float32)
    batch = Codewords(np.float32, coder=coder, word=new_tile(np.float32, n, real=True))
    rows = given.reshape(-1, 1, 1, given.shape[-1])
    out = np.empty((len(rows), 1, 1, n if function is _encode else k), np.uint8)
    entries, where = np.zeros((2, lane_count(np.float32)), np.int64)
    for first in range(0, len(rows), step := MAX_LANES * max(_STEP // (MAX_LANES * n), 1)):
        part = slice(first, first + step)
        batch.given = operand_of(rows[part], 1)
        batch.out = operand_of(out[part], 1)
        batch.cursor = Cursor(np.float32, entries=entries, where=where)
        call(function, batch, len(out[part]))
    return out.reshape(*given.shape[:-1], out.shape[-1])


def ldpc_encode(bits: ArrayLike, coded_bits: int, modulation: str) -> Array:
    """Encode bits (..., k) into (..., n), with the rate matching and interleaving of TS 38.212.

    Example:
        >>> fk.ldpc_encode(np.ones((3, 256), int), 512, "16qam").shape
        (3, 512)
    """
    given = checks.numeric("bits", bits, real=True)
    (k,) = checks.core_shape("bits", given, "k")
    checks.require_binary("bits", given)
    n = checks.whole_number("coded_bits", coded_bits, 1, 10**9)
    return _run(_encode, np.ascontiguousarray(given, np.uint8), k, n, modulation, 1)


def ldpc_decode(llr: ArrayLike, info_bits: int, modulation: str, iterations: int = 20) -> Array:
    """Decode LLRs ln P(1)/P(0) of shape (..., n) into bits (..., k). They are clipped to ±20.

    Example:
        >>> sent = fk.ldpc_encode(np.ones(256, int), 512, "16qam")
        >>> print(fk.ldpc_decode(4.5 * (2.0 * sent - 1), 256, "16qam").sum())
        256
    """
    given = checks.numeric("llr", llr, real=True)
    (n,) = checks.core_shape("llr", given, "n")
    if np.isnan(given).any():
        raise ValueError("llr holds NaN")
    with np.errstate(over="ignore"):
        given = np.ascontiguousarray(given, np.float32)
    k = checks.whole_number("info_bits", info_bits, 1, 10**9)
    iterations = checks.whole_number("iterations", iterations, 1, 1000)
    bits = _run(_decode, given, k, n, modulation, iterations)
    soft_bits.warn_of_convention(llr, given)
    if cause := why_undecodable(k, n, [bits_per_symbol(modulation)]):
        warnings.warn(cause, RuntimeWarning, stacklevel=2)
    return bits
