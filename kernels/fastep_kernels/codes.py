"""The sizes and parity checks of the LDPC code of 3GPP TS 38.212, in plain NumPy.

The k information bits are numbered first, then the parity bits. The filler bits, which are
known zeros, and the checks whose parity bits are not sent, are left out. This module loads without
Numba. It is for `fastep`, and not yet a stable interface.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: Table 5.3.2-1: each lifting size Z, with the number of its set.
LIFTING = {
    a << j: i for i, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for j in range(8) if a << j <= 384
}
#: The first rows of a base graph, whose parity bits depend on each other.
CORE_ROWS = 4

Terms = list[tuple[int, int]]  # circulant blocks, as (column, shift)


class Code(NamedTuple):
    """One code, before its blocks are lifted to bits."""

    z: int  # the lifting size
    info_columns: int
    rows: list[Terms]  # of the base graph
    bit_numbers: NDArray[Any]  # for each place in the full codeword; −1 for a filler bit
    bits: int  # that the checks involve

    def lift(self, rows: list[Terms]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Lists of bits, Z for each row: where each list starts, and all their bits in a row."""
        lengths = []
        members = []
        for row in rows:
            columns, shifts = np.transpose(row)
            places = columns * self.z + (np.arange(self.z)[:, None] + shifts) % self.z
            lists = self.bit_numbers[places]
            lists = lists[lists.max(axis=1) < self.bits]
            lengths.append((lists >= 0).sum(axis=1))
            members.append(lists[lists >= 0])
        return np.cumsum(np.concatenate([[0], *lengths])), np.concatenate(members)


def base_graph_of(k: int, n: int) -> int:
    """The base graph for k information bits in n, by clause 7.2.2."""
    return 2 if k <= 292 or (k <= 3824 and 100 * k <= 67 * n) or 4 * k <= n else 1


@functools.cache
def _table() -> NDArray[Any]:
    path = Path(__file__).parent / "_coding" / "base_graphs.txt"
    return np.loadtxt(path, int, encoding="utf-8")


def code_of(k: int, n: int) -> Code:
    """The code for k information bits in n, by clauses 5.2.2 and 5.3.2."""
    base = base_graph_of(k, n)
    columns = 22 if base == 1 else 10
    used = columns if base == 1 or k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    z = min(each for each in LIFTING if used * each >= k)
    table = _table()[_table()[:, 0] == base]
    rows = [
        [(entry[2], entry[3 + LIFTING[z]] % z) for entry in table[table[:, 1] == row]]
        for row in range(table[-1, 1] + 1)
    ]
    bit_numbers = np.r_[:k, np.full(columns * z - k, -1), k : k + len(rows) * z]
    bits = max(2 * z + n, k + CORE_ROWS * z)  # the first 2Z are never sent
    return Code(z, columns, rows, bit_numbers, bits)


@functools.lru_cache(256)
def is_decodable(k: int, n: int) -> bool:
    """Whether belief propagation finds all information bits from a codeword without noise.

    The bits that are not sent start as erased. A check with one erased bit gives that bit away,
    and nothing else ever does, so peeling off such bits shows exactly what the decoder can learn.
    """
    code = code_of(k, n)
    starts, members = code.lift(code.rows)
    erased = np.ones(code.bits, bool)
    erased[2 * code.z : 2 * code.z + n] = False
    while erased[:k].any():
        erased_in_check = np.add.reduceat(erased[members], starts[:-1], dtype=int)
        solved = members[np.repeat(erased_in_check == 1, np.diff(starts))]
        if not solved.size:
            return False
        erased[solved] = False
    return True


def _lengths(k: int, step: int) -> list[int]:
    """The numbers of coded bits within the code's rates that are multiples of `step`."""
    shortest = -(-20 * k // (19 * step)) * step
    return [
        n
        for n in range(shortest, 5 * k + 1, step)
        if n <= 3 * k or (base_graph_of(k, n) == 2 and k <= 3840)
    ]


def _nearest(k: int, n: int, step: int) -> str:
    """The end of a message: the lengths on either side of n that fit and can be decoded."""

    def first_decodable(lengths: Iterable[int]) -> int | None:
        return next((each for each in lengths if is_decodable(k, each)), None)

    lengths = _lengths(k, step)
    below = first_decodable(each for each in reversed(lengths) if each < n)
    above = first_decodable(each for each in lengths if each > n)
    listed = " or ".join(str(each) for each in (below, above) if each)
    return f"the nearest coded_bits that fit: {listed}"


def check_code(k: int, n: int, per_symbol: list[int]) -> None:
    """Raise a `ValueError` with the nearest sizes that fit, unless the standard has these."""
    if not 12 <= k <= 8448:
        raise ValueError(
            f"info_bits must be from 12 to 8448, not {k}; the nearest is {12 if k < 12 else 8448}"
        )
    step = math.lcm(*per_symbol)
    lengths = _lengths(k, step)
    if n not in lengths:
        cause = (
            f"{n} coded bits do not fill whole symbols, which takes a multiple of {step}"
            if n % step and lengths[0] < n < lengths[-1]
            else f"{k} bits in {n} is outside the code's rates: up to 0.95, and from 1/5, "
            "or from 1/3 above 3824 information bits"
        )
        raise ValueError(f"{cause}; {_nearest(k, n, step)}")


def why_undecodable(k: int, n: int, per_symbol: list[int]) -> str | None:
    """What is wrong with sizes that the standard has but that cannot be decoded, or None."""
    if is_decodable(k, n):
        return None
    return (
        f"{k} bits in {n} cannot be decoded even without noise: too few parity bits are sent to "
        f"recover the punctured ones; {_nearest(k, n, math.lcm(*per_symbol))}"
    )
