"""Checking what a user's channel or allocation returns. A `Fault` says what it was instead."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fastep_kernels

from .._functions.call import as_array
from .._scenario.hints import suggestion

Array = NDArray[Any]
#: It leaves room for matrices that were computed in single precision, or typed to a few digits.
TOLERANCE = 1e-4
_LARGEST_DB = 300
_PIECE_BYTES = 1 << 16
_LEAST_SHARE = 1e-15
#: By how much a solver may miss a whole number or a bound.
_SOLVER_TOLERANCE = 1e-3


class Fault(ValueError):
    """Its message follows the word "returned"."""


def _first(is_wrong: Array) -> str:
    """Where the first wrong entry is."""
    place = np.argwhere(is_wrong)[0]
    return f"user {place[0]}" if is_wrong.ndim == 1 else f"AP {place[0]} and user {place[1]}"


def _quoted(values: Array, is_wrong: Array) -> str:
    """The first wrong value with all its digits, and its place."""
    return f"{repr(float(values[is_wrong][0])).removesuffix('.0')} for {_first(is_wrong)}"


def _array(key: str, value: Any, kind: type, axes: str, shape: tuple[int, ...]) -> Array:
    """A copy of one returned array."""
    if value is None:
        raise Fault(
            f"None as {key}, as a solver does that has found no solution; return the values to "
            "use then, or leave the key out where it does not apply"
        )
    try:
        array = as_array(value)
    except (TypeError, ValueError):
        raise Fault(f"{key} that is not an array of numbers") from None
    if array.dtype == object and any(each is None for each in array.flat):
        raise Fault(f"{key} with None in it; return the values to use where there is no solution")
    if array.dtype == object and array.ndim == 0:
        raise Fault(f"a {type(value).__name__} as {key}; expected an array, such as its .value")
    if axes[-1] == "2" and array.dtype.kind == "c":  # positions x + yi
        array = np.stack([array.real.ravel(), array.imag.ravel()], axis=1)
    if len(shape) == 1 and array.shape in ((*shape, 1), (1, *shape)):  # a column or a row
        array = array.ravel()
    if array.shape != shape:
        raise Fault(f"{key} of shape {array.shape}; expected ({', '.join(axes)}) = {shape}")
    if array.dtype.kind not in ("biufc" if kind is complex else "biuf"):
        wanted = "numbers" if kind is complex else "real numbers"
        raise Fault(f"{key} of type {array.dtype}; expected {wanted}")
    return np.array(array, kind, order="C")


def _require_numbers(key: str, array: Array, cure: str = "") -> None:
    """Refuse NaN, and an infinite value unless it is in dB."""
    if np.isnan(array).any() if key.endswith("_db") else not np.isfinite(array.view(float)).all():
        is_wrong = np.isnan(array) if np.isnan(array).any() else np.isinf(array)
        what = "NaN" if np.isnan(array).any() else "an infinite value"
        where = "" if key.endswith("positions") else f" for {_first(is_wrong)}"
        raise Fault(f"{key} with {what}{where}{cure}")


def _arrays(
    result: Any, forms: dict[str, tuple[type, str]], sizes: dict[str, int]
) -> dict[str, Array]:
    """Copies of a result's arrays. `forms` has each one's type, and the letters of its axes."""
    if not isinstance(result, Mapping):
        found = "None" if result is None else f"a {type(result).__name__}"
        raise Fault(f"{found}; expected a dict with some of {', '.join(forms)}")
    arrays: dict[str, Array] = {}
    for key, value in result.items():
        if key not in forms:
            raise Fault(f'the unknown key "{key}"; {suggestion(str(key), forms)}')
        kind, axes = forms[key]
        arrays[key] = _array(key, value, kind, axes, tuple(sizes[each] for each in axes))
    return arrays


def _fill_unused(drop: dict[str, Array]) -> None:
    """Put stand-ins where a link has no use for a value. Ray tracers leave 0/0 there."""
    is_blocked = drop["gain_db"] <= -_LARGEST_DB
    is_scattered = ~is_blocked
    if "steering" in drop:
        k_factor_db = drop["k_factor_db"]
        k_factor_db[is_blocked & np.isnan(k_factor_db)] = -np.inf
        has_no_ray = is_blocked | (k_factor_db <= -_LARGEST_DB)
        drop["steering"][has_no_ray[..., None] & ~np.isfinite(drop["steering"])] = 1
        is_scattered &= ~(k_factor_db >= _LARGEST_DB)
    if "correlation" in drop and not is_scattered.all():
        n = drop["correlation"].shape[-1]
        is_unsound = ~np.isfinite(drop["correlation"]).all(axis=(2, 3))
        is_unsound |= ~_has_trace(drop["correlation"]) | (drop["gain_db"] == -np.inf)
        drop["correlation"][is_unsound & ~is_scattered] = np.eye(n)


def _has_trace(correlation: Array) -> Array:
    n = correlation.shape[-1]
    return np.asarray(abs(np.einsum("lkii->lk", correlation).real - n) <= 10 * TOLERANCE * n)


def _check_gains(gain_db: Array) -> None:
    if gain_db.min() >= 0 and 0 < gain_db.max() < 1e-3:
        raise Fault("gain_db that looks linear; return 10·log10 of these values")
    if (is_huge := gain_db > _LARGEST_DB).any():
        raise Fault(f"gain_db above {_LARGEST_DB} dB for {_first(is_huge)}; is it linear?")
    if (is_unheard := gain_db.max(axis=0) < -_LARGEST_DB).any():
        raise Fault(f"gain_db by which no AP hears {_first(is_unheard)}")


def _is_definite(matrices: Array) -> bool:
    """Whether they are Hermitian and, but for the rounding of doubles, positive semi-definite."""
    n = matrices.shape[-1]
    stacked = matrices.reshape(-1, n, n)
    work = np.empty(fastep_kernels.workspace_size(1, n, n), np.uint8)
    # In pieces that stay in the cache: fresh memory for all of them costs more than the arithmetic.
    count = max(_PIECE_BYTES // stacked[0].nbytes, 1)
    for first in range(0, len(stacked), count):
        raised = stacked[first : first + count].copy()
        raised.reshape(len(raised), -1)[:, :: n + 1] += 1e-11
        if fastep_kernels.cholesky_into(raised, raised, work):
            return False
    return True


def _sound_correlation(correlation: Array) -> Array:
    """The matrices, with what rounding has made indefinite mended."""
    n = correlation.shape[-1]
    if (is_off := ~_has_trace(correlation)).any():
        trace = np.trace(correlation[is_off][0]).real
        raise Fault(
            f"a correlation with trace {trace:.6g} for {_first(is_off)}; "
            f"expected N = {n}, with the link's gain in gain_db alone"
        )
    if _is_definite(correlation):
        return correlation
    adjoint = correlation.conj().swapaxes(2, 3)
    if (is_skew := abs(correlation - adjoint).max(axis=(2, 3)) > TOLERANCE).any():
        raise Fault(f"a correlation that is not Hermitian for {_first(is_skew)}")
    values, vectors = np.linalg.eigh((correlation + adjoint) / 2)
    if (is_indefinite := values[..., 0] < -TOLERANCE * n).any():
        raise Fault(
            f"a correlation that is not positive semi-definite for {_first(is_indefinite)}: "
            f"it has the eigenvalue {values[is_indefinite][0, 0]:.3g}"
        )
    return vectors * np.maximum(values, 0)[..., None, :] @ vectors.conj().swapaxes(2, 3)


def checked_drop(result: Any, aps: int, antennas: int, users: int) -> dict[str, Array]:
    """The arrays that a channel's function has returned."""
    forms: dict[str, tuple[type, str]] = {
        "gain_db": (float, "LK"),
        "correlation": (complex, "LKNN"),
        "k_factor_db": (float, "LK"),
        "steering": (complex, "LKN"),
        "ap_positions": (float, "L2"),
        "user_positions": (float, "K2"),
    }
    drop = _arrays(result, forms, {"L": aps, "K": users, "N": antennas, "2": 2})
    if "gain_db" not in drop:
        raise Fault("no gain_db, which is required")
    for pair in ({"k_factor_db", "steering"}, {"ap_positions", "user_positions"}):
        if len(given := pair & drop.keys()) == 1:
            raise Fault(f"{min(given)} without {min(pair - given)}; they go together")
    _fill_unused(drop)
    for key, array in drop.items():
        _require_numbers(key, array, "; a blocked link has -inf" * (key == "gain_db"))
    _check_gains(drop["gain_db"])
    if "correlation" in drop:
        drop["correlation"] = _sound_correlation(drop["correlation"])
    if "steering" in drop:
        is_used = np.minimum(drop["k_factor_db"], drop["gain_db"]) > -_LARGEST_DB
        modulus = abs(drop["steering"])
        if (is_off := (abs(modulus - 1) > 10 * TOLERANCE) & is_used[..., None]).any():
            found = _quoted(modulus, is_off)
            raise Fault(f"steering whose entries do not have modulus 1, but {found}")
    return drop


def _checked_served(served: Array, gain_db: Array) -> Array:
    is_served = served > 0.5
    if (is_other := abs(served - is_served) > _SOLVER_TOLERANCE).any():
        raise Fault(f"served with {_quoted(served, is_other)}; expected booleans")
    if (is_unserved := np.sum(is_served & (gain_db > -_LARGEST_DB), axis=0) == 0).any():
        raise Fault(f"served that leaves {_first(is_unserved)} without an AP that hears it")
    return is_served


def _checked_pilots(pilot: Array, pilots: int) -> Array:
    whole = np.rint(pilot)
    is_other = (whole < 0) | (whole >= pilots) | (abs(pilot - whole) > _SOLVER_TOLERANCE)
    if is_other.any():
        raise Fault(
            f"the pilot {_quoted(pilot, is_other)}; pilots are whole numbers from 0 to {pilots - 1}"
        )
    return np.asarray(whole, np.int64)


def _checked_shares(share: Array) -> Array:
    if (is_other := (share < -_SOLVER_TOLERANCE) | (share > 1 + _SOLVER_TOLERANCE)).any():
        raise Fault(
            f"the data_power {_quoted(share, is_other)}; expected a share of full power, above 0 "
            "and at most 1, and not dB or watts"
        )
    if (is_off := share < _LEAST_SHARE).any():
        raise Fault(
            f"the data_power {_quoted(share, is_off)}, which switches that user off. Every user's "
            "bits are counted, so none can be off. Return numpy.maximum(share, 1e-12): such a user "
            "then has an SE of 0, and adds a BER of 0.5 to the mean"
        )
    return np.asarray(np.minimum(share, 1))


def checked_allocation(result: Any, gain_db: Array, pilots: int) -> dict[str, Array]:
    """The arrays that an allocation has returned, for a drop with these gains."""
    forms: dict[str, tuple[type, str]] = {
        "served": (float, "LK"),
        "pilot_of_user": (float, "K"),
        "data_power": (float, "K"),
    }
    chosen = _arrays(result, forms, dict(zip("LK", gain_db.shape, strict=True)))
    for key, array in chosen.items():
        _require_numbers(key, array)
    if "served" in chosen:
        chosen["served"] = _checked_served(chosen["served"], gain_db)
    if "pilot_of_user" in chosen:
        chosen["pilot_of_user"] = _checked_pilots(chosen["pilot_of_user"], pilots)
    if "data_power" in chosen:
        chosen["data_power"] = _checked_shares(chosen["data_power"])
    return chosen
