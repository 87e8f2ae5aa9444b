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


class Fault(ValueError):
    """Its message follows the word "returned"."""


def _first(is_wrong: Array) -> str:
    """Where the first wrong entry is."""
    place = np.argwhere(is_wrong)[0]
    return f"user {place[0]}" if is_wrong.ndim == 1 else f"AP {place[0]} and user {place[1]}"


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
        if value is None:
            continue
        kind, axes = forms[key]
        shape = tuple(sizes[each] for each in axes)
        try:
            array = as_array(value)
        except (TypeError, ValueError):
            raise Fault(f"{key} that is not an array of numbers") from None
        if array.shape != shape:
            raise Fault(f"{key} of shape {array.shape}; expected ({', '.join(axes)}) = {shape}")
        if array.dtype.kind not in ("biufc" if kind is complex else "biuf"):
            wanted = "numbers" if kind is complex else "real numbers"
            raise Fault(f"{key} of type {array.dtype}; expected {wanted}")
        arrays[key] = np.array(array, kind, order="C")
        numbers = arrays[key].view(float)
        if np.isnan(numbers).any() if key.endswith("_db") else not np.isfinite(numbers).all():
            raise Fault(f"{key} with {'NaN' if np.isnan(numbers).any() else 'an infinite value'}")
    return arrays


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


def _sound_correlation(correlation: Array, is_blocked: Array) -> Array:
    """The matrices, with what rounding has made indefinite mended. A blocked link's may be any."""
    n = correlation.shape[-1]
    correlation[is_blocked] = np.eye(n)
    trace = np.einsum("lkii->lk", correlation).real
    if (is_off := abs(trace - n) > 10 * TOLERANCE * n).any():
        raise Fault(
            f"a correlation with trace {trace[is_off][0]:.3g} for {_first(is_off)}; "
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
    _check_gains(drop["gain_db"])
    if "correlation" in drop:
        drop["correlation"] = _sound_correlation(drop["correlation"], drop["gain_db"] == -np.inf)
    if "steering" in drop:
        is_used = (drop["k_factor_db"] > -np.inf) & (drop["gain_db"] > -np.inf)
        is_off = (abs(abs(drop["steering"]) - 1) > 10 * TOLERANCE).any(axis=2) & is_used
        if is_off.any():
            raise Fault(f"steering whose entries do not have modulus 1, for {_first(is_off)}")
    return drop


def checked_allocation(result: Any, gain_db: Array, pilots: int) -> dict[str, Array]:
    """The arrays that an allocation has returned, for a drop with these gains."""
    forms: dict[str, tuple[type, str]] = {
        "served": (float, "LK"),
        "pilot_of_user": (float, "K"),
        "data_power": (float, "K"),
    }
    chosen = _arrays(result, forms, dict(zip("LK", gain_db.shape, strict=True)))
    if (served := chosen.get("served")) is not None:
        if (is_other := (served != 0) & (served != 1)).any():
            raise Fault(
                f"served with {served[is_other][0]:g} for {_first(is_other)}; expected booleans"
            )
        chosen["served"] = served > 0
        is_unserved = np.sum(chosen["served"] & (gain_db > -_LARGEST_DB), axis=0) == 0
        if is_unserved.any():
            raise Fault(f"served that leaves {_first(is_unserved)} without an AP that hears it")
    if (pilot := chosen.get("pilot_of_user")) is not None:
        if (is_other := (pilot < 0) | (pilot >= pilots) | (pilot % 1 != 0)).any():
            raise Fault(
                f"the pilot {pilot[is_other][0]:g} for {_first(is_other)}; "
                f"pilots are whole numbers from 0 to {pilots - 1}"
            )
        chosen["pilot_of_user"] = pilot.astype(np.int64)
    if (share := chosen.get("data_power")) is not None:
        if (is_other := (share < _LEAST_SHARE) | (share > 1 + 1e-6)).any():
            raise Fault(
                f"the data_power {share[is_other][0]:g} for {_first(is_other)}; expected a share "
                f"of full power from {_LEAST_SHARE:g} to 1, and not dB or watts"
            )
        chosen["data_power"] = np.minimum(share, 1)
    return chosen
