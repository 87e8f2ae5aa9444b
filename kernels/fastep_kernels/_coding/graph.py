"""A code as lists of bits: its checks, the sums that encode it, and the bits that are sent."""

from __future__ import annotations

import functools
from collections import Counter

import numpy as np

from .._simd import Ints, Struct
from ..codes import CORE_ROWS, Code, Terms, code_of


class Lists(Struct):
    """List i is bit[start[i]:start[i + 1]]."""

    always_double = True

    count: int
    start: Ints
    bit: Ints


class Graph(Struct):
    """One code, with its rate matching."""

    always_double = True

    info_bits: int
    coded_bits: int
    bits: int  # that the checks involve
    edges: int
    checks: Lists
    sums: Lists  # the first bit of each is the sum of the others
    sent: Ints  # the bit at each place of the interleaved codeword


def _encoding_order(rows: list[Terms], first: int) -> list[Terms]:
    """Rows whose first term is their only unknown. In the core's sum one parity block is left."""
    parity = Counter(term for row in rows[:CORE_ROWS] for term in row if term[0] >= first)
    odd = [term for term, count in parity.items() if count % 2]
    order = [odd + [term for row in rows[:CORE_ROWS] for term in row if term[0] < first]]
    return order + [row[::-1] for i, row in enumerate(rows) if i != CORE_ROWS - 1]


def _lifted(code: Code, rows: list[Terms]) -> Lists:
    start, bit = code.lift(rows)
    return Lists(count=len(start) - 1, start=start, bit=bit)


@functools.lru_cache(16)
def graph_of(k: int, n: int, per_symbol: int) -> Graph:
    """The code for k information bits in n, with the rate matching of clause 5.4.2."""
    code = code_of(k, n)
    graph = Graph(info_bits=k, coded_bits=n, bits=code.bits, checks=_lifted(code, code.rows))
    graph.sums = _lifted(code, _encoding_order(code.rows, code.info_columns))
    graph.sent = 2 * code.z + np.arange(n).reshape(per_symbol, -1).T.ravel()
    graph.edges = len(graph.checks.bit)
    return graph
