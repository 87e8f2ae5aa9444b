"""A code as lists of bits: its checks, the sums that encode it, and the bits that are sent.

The k information bits are numbered first, then the parity bits. The filler bits, which are
known zeros, and the checks whose parity bits are not sent, are left out.
"""

from __future__ import annotations

import functools
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._simd import Ints, Struct
from ..catalog import base_graph_of

#: Table 5.3.2-1: each lifting size Z, with the number of its set.
LIFTING = {
    a << j: i for i, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for j in range(8) if a << j <= 384
}
_CORE = 4  # the rows whose parity bits depend on each other

Terms = list[tuple[int, int]]  # circulant blocks, as (column, shift)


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


@functools.cache
def _table() -> NDArray[Any]:
    return np.loadtxt(Path(__file__).with_name("base_graphs.txt"), int, encoding="utf-8")


def _encoding_order(rows: list[Terms], first: int) -> list[Terms]:
    """Rows whose first term is their only unknown. In the core's sum one parity block is left."""
    parity = Counter(term for row in rows[:_CORE] for term in row if term[0] >= first)
    odd = [term for term, count in parity.items() if count % 2]
    order = [odd + [term for row in rows[:_CORE] for term in row if term[0] < first]]
    return order + [row[::-1] for i, row in enumerate(rows) if i != _CORE - 1]


def _lifted(rows: list[Terms], z: int, number: NDArray[Any], bits: int) -> Lists:
    lists = []
    for row in rows:
        columns, shifts = np.transpose(row)
        lifted = number[columns * z + (np.arange(z)[:, None] + shifts) % z]
        lists += [each[each >= 0] for each in lifted[lifted.max(axis=1) < bits]]
    start = np.cumsum([0, *map(len, lists)])
    return Lists(count=len(lists), start=start, bit=np.concatenate(lists))


@functools.lru_cache(16)
def graph_of(k: int, n: int, per_symbol: int) -> Graph:
    """The code for k information bits in n, by clauses 5.2.2, 5.3.2 and 5.4.2."""
    base = base_graph_of(k, n)
    columns = 22 if base == 1 else 10
    used = columns if base == 1 or k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    z = min(each for each in LIFTING if used * each >= k)
    table = _table()[_table()[:, 0] == base]
    rows = [
        [(entry[2], entry[3 + LIFTING[z]] % z) for entry in table[table[:, 1] == row]]
        for row in range(table[-1, 1] + 1)
    ]
    number = np.r_[:k, np.full(columns * z - k, -1), k : k + len(rows) * z]
    bits = max(2 * z + n, k + _CORE * z)  # the first 2Z are never sent
    graph = Graph(info_bits=k, coded_bits=n, bits=bits, checks=_lifted(rows, z, number, bits))
    graph.sums = _lifted(_encoding_order(rows, columns), z, number, bits)
    graph.sent = 2 * z + np.arange(n).reshape(per_symbol, -1).T.ravel()
    graph.edges = len(graph.checks.bit)
    return graph
