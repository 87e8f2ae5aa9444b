"""Argument checks of the Python interface. Every error names its argument."""

from __future__ import annotations

import contextlib
import numbers
import sys
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.operand import KINDS

_ALL_KINDS = frozenset(KINDS)
_REAL_KINDS = frozenset(each for each in KINDS if each.kind != "c")


def _without_tensors(value: Any, depth: int = 0) -> Any:
    """PyTorch tensors as arrays, within lists too. Types that NumPy lacks become single."""
    if isinstance(value, list | tuple) and "torch" in sys.modules and depth < 32:
        return [_without_tensors(each, depth + 1) for each in value]
    if not (hasattr(value, "detach") and hasattr(value, "resolve_conj")):
        return value
    tensor = value.detach()
    torch = sys.modules["torch"]
    if tensor.is_complex() and tensor.element_size() < 8:
        tensor = tensor.to(torch.complex64)
    elif tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor.to(torch.float32)
    return tensor.resolve_conj().resolve_neg().numpy()


def given_dtype(value: ArrayLike) -> np.dtype[Any]:
    """The type of a numeric argument's entries, before `numeric` converts them."""
    return np.asarray(_without_tensors(value)).dtype


def numeric(name: str, value: ArrayLike, *, real: bool = False) -> NDArray[Any]:
    """`value` as an array that the kernels can read, without a copy where possible."""
    if type(value) is np.ndarray and value.dtype in (_REAL_KINDS if real else _ALL_KINDS):
        return value
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(_without_tensors(value))
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{name} is not a numeric array: {error}") from None
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        kind = "real numbers" if real else "numbers"
        raise ValueError(f"{name} must hold {kind}, not {array.dtype}")
    if array.dtype in KINDS:
        return array
    single = array.dtype.kind in "fc" and np.finfo(array.dtype).bits <= 32
    parts = np.float32 if single else np.float64
    return array.astype(np.result_type(parts, np.complex64) if array.dtype.kind == "c" else parts)


def precision_of(*arrays: NDArray[Any]) -> tuple[np.dtype[Any], np.dtype[Any]]:
    """The real and complex dtypes to work in: single only if every float array is single."""
    floats = [each.dtype for each in arrays if each.dtype.kind in "fc"]
    if floats and all(each in (np.float32, np.complex64) for each in floats):
        return np.dtype(np.float32), np.dtype(np.complex64)
    return np.dtype(np.float64), np.dtype(np.complex128)


def _holds(array: NDArray[Any], test: Any) -> bool:
    """Whether `test` holds everywhere, in pieces so that memory does not follow the array."""
    pieces: Any = np.nditer(array, ["external_loop", "buffered", "zerosize_ok"], buffersize=1 << 15)
    return all(test(piece).all() for piece in pieces)


def require_finite(name: str, array: NDArray[Any]) -> None:
    """Refuse NaN and infinity."""
    if not _holds(array, np.isfinite):
        raise ValueError(f"{name} contains NaN or infinity")


def require_no_nan(name: str, array: NDArray[Any]) -> None:
    """Refuse NaN, but allow infinity."""
    if not _holds(array, lambda piece: piece == piece):
        raise ValueError(f"{name} contains NaN")


def require_variance(name: str, array: NDArray[Any], *, positive: bool = False) -> None:
    """Refuse what is not finite and at least, or above, zero."""
    require_finite(name, array)
    if not _holds(array, lambda piece: piece > 0 if positive else piece >= 0):
        rule = "be positive" if positive else "not be negative"
        raise ValueError(f"{name} must {rule}, but has the value {array.min()}")


def require_binary(name: str, array: NDArray[Any]) -> None:
    """Refuse anything but 0 and 1."""
    if array.dtype != bool and not _holds(array, lambda piece: (piece == 0) | (piece == 1)):
        raise ValueError(f"{name} must hold only 0 and 1, or booleans")


def core_shape(
    name: str, array: NDArray[Any], axes: str, sizes: tuple[int, ...] = ()
) -> tuple[int, ...]:
    """The last axes of an array, named by `axes` as in "L, N", checked against `sizes`."""
    count = axes.count(",") + 1
    core = array.shape[-count:]
    if len(core) < count or (sizes and core != sizes):
        wanted = f" = (..., {', '.join(map(str, sizes))})" if sizes else ""
        raise ValueError(f"{name} must have shape (..., {axes}){wanted}, not {array.shape}")
    if 0 in core:
        raise ValueError(f"{name} has shape {array.shape}; only the leading axes may be empty")
    return core


def finite(name: str, value: ArrayLike, *, real: bool = False) -> NDArray[Any]:
    """`value` as an array of finite numbers."""
    array = numeric(name, value, real=real)
    require_finite(name, array)
    return array


def variance(name: str, value: ArrayLike, *, positive: bool = False) -> NDArray[Any]:
    """`value` as an array of variances."""
    array = numeric(name, value, real=True)
    require_variance(name, array, positive=positive)
    return array


def spread(name: str, array: NDArray[Any], axes: str, sizes: tuple[int, ...]) -> NDArray[Any]:
    """Broadcast an array's last axes to `sizes`."""
    with contextlib.suppress(ValueError):
        array = np.broadcast_to(array, array.shape[: -len(sizes)] + sizes)
    core_shape(name, array, axes, sizes)
    return array


def batch_shape(arrays: dict[str, tuple[NDArray[Any], int]]) -> tuple[int, ...]:
    """Broadcast the leading axes of arrays that are given with their number of core axes."""
    shape: tuple[int, ...] = ()
    for name, (array, core) in arrays.items():
        leading = array.shape[: max(array.ndim - core, 0)]
        try:
            shape = np.broadcast_shapes(shape, leading)
        except ValueError:
            others = " and ".join(list(arrays)[: list(arrays).index(name)])
            raise ValueError(
                f"the leading axes {leading} of {name} do not broadcast with {shape} of {others}"
            ) from None
    return shape


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """One of a few names, in any letter case."""
    if not isinstance(value, str) or value.lower() not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")
    return value.lower()


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """An integer within bounds. It may be a float, as k/rate or a number from MATLAB is."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and value == int(value)):
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)
