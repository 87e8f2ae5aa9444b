"""Checks of arguments that hold LLRs. Soft bits on another scale would only decode worse."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._coding.ldpc import SURE
from . import checks

_CURE = "pass LLRs ln P(1)/P(0) as floats, with any offset removed and their true scale restored"
#: So many LLRs of a codeword are not all of one sign by chance.
_MANY = 24


def warn_of_integers(name: str, value: ArrayLike) -> bool:
    """Warn, and return True, if LLRs were given as integers. Zeros mean the same on any scale."""
    dtype = checks.given_dtype(value)
    if dtype.kind not in "biu" or not checks.numeric(name, value).any():
        return False
    message = (
        f"{name} holds integers ({dtype}), which are taken as LLRs as they stand. "
        f"If they are fixed-point soft bits or hard decisions, {_CURE}"
    )
    warnings.warn(message, RuntimeWarning, stacklevel=3)
    return True


def warn_of_convention(value: ArrayLike, llr: NDArray[Any]) -> None:
    """Warn of soft bits in another convention, whatever their type. `llr` is `value` as floats."""
    if warn_of_integers("llr", value) or llr.size < _MANY:
        return
    sample = llr.ravel()[:4096]
    sizes = np.unique(abs(sample))
    if sample.min() >= 0 and sample.max() > 0 and llr.min() >= 0:
        cause = "has no negative value, as if it held probabilities, bits or unsigned integers"
    elif len(sizes) > 3 and (sizes == np.round(sizes)).all() and np.mean(abs(sample) > SURE) > 0.25:
        cause = f"holds whole numbers far beyond ±{SURE:g}, where it is clipped, as in fixed point"
    else:
        return
    warnings.warn(f"llr {cause}; {_CURE}", RuntimeWarning, stacklevel=3)


def prior(value: ArrayLike, axes: str, sizes: tuple[int, ...]) -> NDArray[Any]:
    """`value` as the argument `prior_llr`."""
    array = checks.numeric("prior_llr", value, real=True)
    checks.core_shape("prior_llr", array, axes, sizes)
    checks.require_no_nan("prior_llr", array)
    warn_of_integers("prior_llr", value)
    return array
