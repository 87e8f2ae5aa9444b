"""C entry points. `include/fastep.h` declares them."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np
from numba import carray, types

from .._runtime import jit
from .._simd import is_null
from .access_point import lmmse_into
from .call import workspace_size
from .central_unit import Options, mrc_into
from .detect_into import detect_into
from .modem import qam_moments_into
from .status import BAD_ARGUMENT, BAD_SHAPE

# Pointers. A function's C signature follows from these annotations; an `int` is an int64.
Reals: TypeAlias = Any
Complexes: TypeAlias = Any
Bytes: TypeAlias = Any
Settings: TypeAlias = Any

_WHOLE = [(name, "i4") for name in ("bits", "iterations", "scalar", "centralized")]
_OPTIONS = np.dtype([*_WHOLE, ("damping", "f8"), ("tolerance", "f8")], align=True)


def _workspace_size(aps: int, antennas: int, users: int) -> int:
    return workspace_size(aps, antennas, users)


def _lmmse(
    count: int,
    antennas: int,
    users: int,
    y: Complexes,
    h: Complexes,
    noise_var: Reals,
    prior_mean: Complexes,
    prior_var: Reals,
    mean: Complexes,
    variance: Reals,
    work: Bytes,
    work_bytes: int,
) -> int:
    if is_null((y, h, noise_var, prior_mean, prior_var, mean, variance, work)):
        return BAD_ARGUMENT
    if min(count, antennas, users, work_bytes) < 0:
        return BAD_SHAPE
    shape = (count, users)
    return lmmse_into(
        carray(y, (count, antennas)),
        carray(h, (count, antennas, users)),
        carray(noise_var, count),
        carray(prior_mean, shape),
        carray(prior_var, shape),
        carray(mean, shape),
        carray(variance, shape),
        carray(work, work_bytes),
    )


def _qam_moments(
    count: int,
    users: int,
    bits: int,
    estimate: Complexes,
    estimate_var: Reals,
    prior_llr: Reals,
    mean: Complexes,
    variance: Reals,
    work: Bytes,
    work_bytes: int,
) -> int:
    if is_null((estimate, estimate_var, mean, variance, work)):
        return BAD_ARGUMENT
    if min(count, users, bits, work_bytes) < 0:
        return BAD_SHAPE
    shape = (count, users)
    prior = None if is_null((prior_llr,)) else carray(prior_llr, (count, users, bits))
    return qam_moments_into(
        carray(estimate, shape),
        carray(estimate_var, shape),
        bits,
        prior,
        carray(mean, shape),
        carray(variance, shape),
        carray(work, work_bytes),
    )


def _mrc(
    count: int,
    aps: int,
    users: int,
    precision: Reals,
    weighted_mean: Complexes,
    estimate: Complexes,
    estimate_var: Reals,
    work: Bytes,
    work_bytes: int,
) -> int:
    if is_null((precision, weighted_mean, estimate, estimate_var, work)):
        return BAD_ARGUMENT
    if min(count, aps, users, work_bytes) < 0:
        return BAD_SHAPE
    return mrc_into(
        carray(precision, (count, aps, users)),
        carray(weighted_mean, (count, aps, users)),
        carray(estimate, (count, users)),
        carray(estimate_var, (count, users)),
        carray(work, work_bytes),
    )


def _detect(
    count: int,
    aps: int,
    antennas: int,
    users: int,
    y: Complexes,
    h: Complexes,
    noise_var: Reals,
    served: Bytes,
    prior_llr: Reals,
    options: Settings,
    estimate: Complexes,
    estimate_var: Reals,
    work: Bytes,
    work_bytes: int,
) -> int:
    if is_null((y, h, noise_var, options, estimate, estimate_var, work)):
        return BAD_ARGUMENT
    given = carray(options, 1)[0]
    if min(count, aps, antennas, users, given.bits, work_bytes) < 0:
        return BAD_SHAPE
    settings = Options(
        given.bits + 0,  # widened, as Python passes them
        given.iterations + 0,
        given.scalar != 0,
        given.damping,
        given.centralized != 0,
        given.tolerance,
    )
    return detect_into(
        carray(y, (count, aps, antennas)),
        carray(h, (count, aps, antennas, users)),
        carray(noise_var, (count, aps)),
        None if is_null((served,)) else carray(served, (aps, users)),
        None if is_null((prior_llr,)) else carray(prior_llr, (count, users, settings.bits)),
        settings,
        carray(estimate, (count, users)),
        carray(estimate_var, (count, users)),
        carray(work, work_bytes),
    )


_PRECISIONS = {"f32": (types.float32, types.complex64), "f64": (types.float64, types.complex128)}
_FUNCTIONS: dict[str, tuple[Callable[..., int], str]] = {
    f"fastep{function.__name__}_{suffix}": (function, suffix)
    for function in (_lmmse, _qam_moments, _mrc, _detect)
    for suffix in _PRECISIONS
}


@functools.cache
def _compiled(name: str) -> Any:
    if name == "fastep_workspace_size":
        return jit.c_function(_workspace_size, types.int64(types.int64, types.int64, types.int64))
    if name not in _FUNCTIONS:
        names = ", ".join(_FUNCTIONS)
        raise ValueError(f"name must be fastep_workspace_size or one of {names}, not {name!r}")
    function, suffix = _FUNCTIONS[name]
    targets = dict(zip(("Reals", "Complexes"), _PRECISIONS[suffix], strict=True))
    targets |= {"Bytes": types.uint8, "Settings": numba.from_dtype(_OPTIONS)}
    kinds = {"int": types.int64} | {key: types.CPointer(each) for key, each in targets.items()}
    arguments = [kinds[p.annotation] for p in inspect.signature(function).parameters.values()]
    return jit.c_function(function, types.int32(*arguments))


def c_function(name: str) -> int:
    """The address of a function that `fastep.h` declares, such as `fastep_detect_f32`.

    The function is compiled on first use. The address is valid only inside this Python process.
    """
    return int(_compiled(name).address)


def get_include() -> str:
    """The folder that holds `fastep.h`."""
    return str(Path(__file__).parents[1] / "include")
