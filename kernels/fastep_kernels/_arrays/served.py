"""Reading served sets from a caller's mask."""

from __future__ import annotations

import numpy as np

from .._core.links import Links, serve_everyone
from .._core.operand import BOOL, Operand, entry_address, read
from .._runtime.jit import inline, kernel
from .._simd import peek


@inline
def serves(served: Operand, where: int, l: int, k: int) -> bool:
    """Whether AP l serves user k, in the mask that starts at the address `where`."""
    where += l * served.row_step + k * served.column_step
    return peek(where, np.uint8) != 0 if served.kind == BOOL else read(served.kind, where).real != 0


@kernel
def read_links(served: Operand, entry: int, links: Links) -> None:
    """Set `links` from an entry's L×K mask. Without a mask every AP serves everyone."""
    if served.start == 0:
        serve_everyone(links)
        return
    where = entry_address(served, entry)
    count = 0
    for l in range(links.aps):
        links.start[l] = count
        for k in range(links.users):
            if serves(served, where, l, k):
                links.user[count] = k
                count += 1
    links.start[links.aps] = count
