"""Lanes as Python lists, so that a kernel can `print` them while it is being debugged."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import box

from .lanes import LanesType, ProductType, unpack


@box(LanesType)
@box(ProductType)
def _as_list(kind: LanesType, value: Any, boxing: Any) -> Any:
    """A number for each lane. The rows of a block follow each other."""
    builder = boxing.builder
    new_number = (
        boxing.pyapi.complex_from_doubles if kind.is_complex else boxing.pyapi.float_from_double
    )
    numbers = []
    for part in unpack(boxing.context, builder, kind, value, kind):
        for lane in range(kind.width):
            axes = [builder.extract_element(each, ir.IntType(32)(lane)) for each in part]
            doubles = [boxing.context.cast(builder, x, kind.precision, types.float64) for x in axes]
            numbers.append(new_number(*doubles))
    result = boxing.pyapi.list_new(boxing.context.get_constant(types.intp, len(numbers)))
    for place, number in enumerate(numbers):
        boxing.pyapi.list_setitem(result, boxing.context.get_constant(types.intp, place), number)
    return result
