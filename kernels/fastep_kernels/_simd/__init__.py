"""Vector types for Numba. This package is the only part of the kernels that knows about LLVM.

A *lane* is one realization. `Real` and `Complex` values hold one number per lane and obey the
usual operators, so a kernel reads like the scalar formula. A *tile* is a two-dimensional view of
such values in memory, and a `Struct` is a record of tiles and numbers passed by address.
"""

from .. import _numba
from . import printing
from .blocks import (
    add_lanes,
    add_wide_lanes,
    block_of,
    block_sum,
    both_axes,
    from_axes,
    pair_of,
    rows_of,
)
from .functions import (
    abs2,
    absolute,
    all_lanes,
    any_lane,
    by_precision,
    complex_of,
    conj,
    flip,
    floor,
    frexp,
    maximum,
    minimum,
    polynomial,
    power_of_two,
    select,
    splat,
    sqrt,
    zero,
)
from .lanes import VECTOR_BYTES, Complex, Mask, Real, lane_count
from .memory import (
    as_reals,
    axes_of,
    fetch_add,
    four,
    interleaved,
    is_null,
    lanes_of,
    peek,
    poke,
    present,
    reshape,
    start_of,
    transpose,
    two,
    width,
)
from .structs import (
    Arena,
    Struct,
    address_of,
    call_c,
    complexes,
    copy_of,
    doubles,
    ints,
    invoke,
    local,
    place_of,
    reals,
    struct_at,
)
from .tiles import Complexes, Doubles, Ints, Matrices, Reals, aligned_bytes, new_tile
from .words import Words, lane_numbers, packed, popcount, to_real, to_words, unpacked
