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
from numba.extending import register_jitable

from .._arrays.call import workspace_size
from .._arrays.status import BAD_ARGUMENT, BAD_SHAPE
from .._detect.detect_into import detect_arrays
from .._runtime import jit
from .._simd import is_null
from .._steps.access_point import ap_step_into, lmmse_into
from .._steps.central_unit import central_step_into, mrc_into
from .._steps.modem import is_modulation, qam_llr_into, qam_moments_into
from .._steps.options import Options, is_annealing_valid

# Pointers. A function's C signature follows from these annotations; an `int` is an int64.
Reals: TypeAlias = Any
Complexes: TypeAlias = Any
Bytes: TypeAlias = Any
Settings: TypeAlias = Any
EpSettings: TypeAlias = Any

_WHOLE = [(name, "i4") for name in ("bits", "iterations", "scalar", "centralized")]
_REAL = [(name, "f8") for name in ("damping", "tolerance", "temperature", "cooling")]
_OPTIONS = np.dtype([*_WHOLE, *_REAL[:2]], align=True)
_SCHEDULE = [(name, "i4") for name in ("layers", "restarts", "groups")]
_EP_OPTIONS = np.dtype([("size", "u4"), *_WHOLE, *_REAL, *_SCHEDULE], align=True)
#: The struct's size in a program that was built before it had the fields of the schedule.
_BYTES_WITHOUT_SCHEDULE = np.dtype([("size", "u4"), *_WHOLE, *_REAL], align=True).itemsize
_EP_BYTES = _EP_OPTIONS.itemsize
_PAPERS_SCHEDULE = (1, 0, 0)


@register_jitable
def _options(given: Any, annealing: tuple[float, float], schedule: tuple[int, int, int]) -> Options:
    """The fields that both structs have, widened as Python passes them; and the others."""
    temperature, cooling = annealing
    layers, restarts, groups = schedule
    return Options(
        given.bits + 0,
        given.iterations + 0,
        given.scalar != 0,
        given.damping,
        given.centralized != 0,
        given.tolerance,
        temperature,
        cooling,
        layers,
        restarts,
        groups,
    )


@register_jitable
def _ep_options(given: Any) -> Options:
    """Those of `fastep_ep_options`. An initialiser that ends early leaves `layers` at 0."""
    schedule = _PAPERS_SCHEDULE
    if given.size == _EP_BYTES:
        schedule = (given.layers + 0 if given.layers else 1, given.restarts + 0, given.groups + 0)
    return _options(given, (given.temperature, given.cooling), schedule)


@register_jitable
def _is_known(options: EpSettings) -> bool:
    """Whether the struct has a size that we know, and annealing within its range."""
    if is_null((options,)):
        return False
    given = carray(options, 1)[0]
    has_known_size = given.size == _EP_BYTES or given.size == _BYTES_WITHOUT_SCHEDULE
    return has_known_size and is_annealing_valid(given.temperature, given.cooling)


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


def _qam_llr(
    count: int,
    users: int,
    bits: int,
    estimate: Complexes,
    estimate_var: Reals,
    prior_llr: Reals,
    exact: int,
    llr: Reals,
    work: Bytes,
    work_bytes: int,
) -> int:
    if is_null((estimate, estimate_var, llr, work)) or not is_modulation(bits):
        return BAD_ARGUMENT
    if min(count, users, work_bytes) < 0:
        return BAD_SHAPE
    return qam_llr_into(
        carray(estimate, (count, users)),
        carray(estimate_var, (count, users)),
        None if is_null((prior_llr,)) else carray(prior_llr, (count, users, bits)),
        exact != 0,
        carray(llr, (count, users, bits)),
        carray(work, work_bytes),
    )


def _ap_step(
    count: int,
    antennas: int,
    users: int,
    y: Complexes,
    h: Complexes,
    noise_var: Reals,
    prior_mean: Complexes,
    prior_var: Reals,
    options: EpSettings,
    precision: Reals,
    weighted_mean: Complexes,
    work: Bytes,
    work_bytes: int,
) -> int:
    if is_null(
        (y, h, noise_var, prior_mean, prior_var, precision, weighted_mean, work)
    ) or not _is_known(options):
        return BAD_ARGUMENT
    if min(count, antennas, users, work_bytes) < 0:
        return BAD_SHAPE
    shape = (count, users)
    return ap_step_into(
        carray(y, (count, antennas)),
        carray(h, (count, antennas, users)),
        carray(noise_var, count),
        carray(prior_mean, shape),
        carray(prior_var, shape),
        carray(options, 1)[0].scalar != 0,
        carray(precision, shape),
        carray(weighted_mean, shape),
        carray(work, work_bytes),
    )


def _central_step(
    count: int,
    aps: int,
    users: int,
    precision: Reals,
    weighted_mean: Complexes,
    served: Bytes,
    prior_llr: Reals,
    options: EpSettings,
    iteration: int,
    prior_mean: Complexes,
    prior_var: Reals,
    estimate: Complexes,
    estimate_var: Reals,
    work: Bytes,
    work_bytes: int,
) -> int:
    if (
        is_null((precision, weighted_mean, prior_mean, prior_var, estimate, estimate_var, work))
        or not _is_known(options)
        or iteration < 0
    ):
        return BAD_ARGUMENT
    given = carray(options, 1)[0]
    shape = (count, aps, users)
    if min(count, aps, users, given.bits, work_bytes) < 0:
        return BAD_SHAPE
    return central_step_into(
        carray(precision, shape),
        carray(weighted_mean, shape),
        None if is_null((served,)) else carray(served, (aps, users)),
        None if is_null((prior_llr,)) else carray(prior_llr, (count, users, given.bits + 0)),
        _ep_options(given),
        carray(prior_mean, shape),
        carray(prior_var, shape),
        carray(estimate, (count, users)),
        carray(estimate_var, (count, users)),
        carray(work, work_bytes),
        iteration,
    )


@register_jitable(inline="always")  # or the whole detector would be optimised once more
def _whole(
    sizes: tuple[int, ...],
    inputs: tuple[Any, ...],
    options: Options,
    outputs: tuple[Any, ...],
) -> int:
    count, aps, antennas, users, work_bytes = sizes
    y, h, noise_var, served, prior_llr = inputs
    estimate, estimate_var, work = outputs
    if is_null((y, h, noise_var, estimate, estimate_var, work)):
        return BAD_ARGUMENT
    if min(count, aps, antennas, users, options.bits, work_bytes) < 0:
        return BAD_SHAPE
    return detect_arrays(
        carray(y, (count, aps, antennas)),
        carray(h, (count, aps, antennas, users)),
        carray(noise_var, (count, aps)),
        None if is_null((served,)) else carray(served, (aps, users)),
        None if is_null((prior_llr,)) else carray(prior_llr, (count, users, options.bits)),
        options,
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
    if is_null((options,)):
        return BAD_ARGUMENT
    sizes = (count, aps, antennas, users, work_bytes)
    inputs = (y, h, noise_var, served, prior_llr)
    given = carray(options, 1)[0]
    return _whole(
        sizes, inputs, _options(given, (1.0, 0.0), _PAPERS_SCHEDULE), (estimate, estimate_var, work)
    )


def _ep(
    count: int,
    aps: int,
    antennas: int,
    users: int,
    y: Complexes,
    h: Complexes,
    noise_var: Reals,
    served: Bytes,
    prior_llr: Reals,
    options: EpSettings,
    estimate: Complexes,
    estimate_var: Reals,
    work: Bytes,
    work_bytes: int,
) -> int:
    if not _is_known(options):
        return BAD_ARGUMENT
    sizes = (count, aps, antennas, users, work_bytes)
    inputs = (y, h, noise_var, served, prior_llr)
    given = carray(options, 1)[0]
    return _whole(sizes, inputs, _ep_options(given), (estimate, estimate_var, work))


_PRECISIONS = {"f32": (types.float32, types.complex64), "f64": (types.float64, types.complex128)}
_FUNCTIONS: dict[str, tuple[Callable[..., int], str]] = {
    f"fastep{function.__name__}_{suffix}": (function, suffix)
    for function in (_lmmse, _qam_moments, _mrc, _detect, _ep, _ap_step, _central_step, _qam_llr)
    for suffix in _PRECISIONS
}


NAMES = ("fastep_workspace_size", *_FUNCTIONS)


@functools.cache
def compiled(name: str) -> Any:
    """Numba's object for one of `NAMES`."""
    if name == "fastep_workspace_size":
        return jit.c_function(_workspace_size, types.int64(types.int64, types.int64, types.int64))
    if name not in _FUNCTIONS:
        names = ", ".join(_FUNCTIONS)
        raise ValueError(f"name must be fastep_workspace_size or one of {names}, not {name!r}")
    function, suffix = _FUNCTIONS[name]
    targets = dict(zip(("Reals", "Complexes"), _PRECISIONS[suffix], strict=True))
    targets |= {"Bytes": types.uint8, "Settings": numba.from_dtype(_OPTIONS)}
    targets["EpSettings"] = numba.from_dtype(_EP_OPTIONS)
    kinds = {"int": types.int64} | {key: types.CPointer(each) for key, each in targets.items()}
    arguments = [kinds[p.annotation] for p in inspect.signature(function).parameters.values()]
    return jit.c_function(function, types.int32(*arguments))


def c_function(name: str) -> int:
    """The address of a function that `fastep.h` declares, such as `fastep_detect_f32`.

    The function is compiled on first use. The address is valid only inside this Python process.

    Example:
        >>> import ctypes
        >>> kind = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)
        >>> size = kind(fk.c_function("fastep_workspace_size"))
        >>> size(4, 2, 6) == fk.workspace_size(4, 2, 6)
        True
    """
    return int(compiled(name).address)


def get_include() -> str:
    """The folder that holds `fastep.h`.

    Example:
        >>> import os
        >>> "fastep.h" in os.listdir(fk.get_include())
        True
    """
    return str(Path(__file__).parents[1] / "include")
