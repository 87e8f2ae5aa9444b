"""`detect`: any detector, on arrays of any layout."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import checks, soft_bits, status
from .._runtime.routines import with_routines_compiled
from .._runtime.threads import default_threads
from ..catalog import (
    DETECTORS,
    OF_SIMULATIONS,
    OPTIONS,
    bits_per_symbol,
    checked_option,
    modulation_name,
)
from .detection import Detection
from .launch import Launch

#: For each argument: its core axes, and how they map to an operand's [matrix, row, column].
_AXES: dict[str, tuple[str, Any]] = {
    "h": ("L, N, K", np.s_[...]),
    "y": ("L, N", np.s_[..., None, :, :]),
    "noise_var": ("L", np.s_[..., None, None]),
    "noise_cov": ("L, N, N", np.s_[...]),
    "served": ("L, K", np.s_[..., None, :, :]),
    "prior_llr": ("K, bits", np.s_[..., None, :, :]),
    "gains": ("L, K", np.s_[..., None, :]),
    "weights": ("L, K", np.s_[..., None, :]),
    "sent": ("K", np.s_[..., None, None, :]),
}
#: The argument that gives each side input.
_SIDE_INPUTS = {
    "master": ("gains", "the large-scale gains, of shape (..., L, K)"),
    "lsfd": ("weights", "of shape (..., L, K); lsfd_weights computes them"),
    "sent": ("sent", "the true symbols, of shape (..., K)"),
}


class _Prepared(NamedTuple):
    """What follows from the arguments' layouts alone, and takes most of a small call's time."""

    shape: tuple[int, ...]
    real: np.dtype[Any]
    complex: np.dtype[Any]
    launch: Launch | None


#: Those of recent small calls. One that is in use is taken out, so threads never share it.
_kept: dict[Any, _Prepared] = {}
_MOST_KEPT = 8


def _unsaid(name: str) -> Any:
    """A default that reads as the option's usual value, but leaves the choice to the method."""
    default = OPTIONS[name].default
    return type("Unsaid", (type(default),), {})(default)


_UNSAID = {name: _unsaid(name) for name in ("iterations", "variance", "damping")}
#: A loop over methods passes these to each. So a method without them warns, and does not refuse.
_PASSED_TO_ALL = (*_UNSAID, "tolerance")


def _options(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """The checked options that a method takes. One that it has no use for is pointed out."""
    options = {}
    for name, value in given.items():
        if name not in OPTIONS or name in OF_SIMULATIONS:
            raise TypeError(f"detect() got an unexpected keyword argument {name!r}")
        if value is None or value is _UNSAID.get(name):
            continue
        checked = checked_option(name, value)
        if name in DETECTORS[method].options:
            options[name] = checked
        elif name not in _PASSED_TO_ALL:
            raise ValueError(f"{name} is not used by method {method!r}")
        elif checked != OPTIONS[name].default:
            warnings.warn(f"{name} has no effect on method {method!r}", stacklevel=3)
    return options


def _check_presence(method: str, given: dict[str, NDArray[Any]]) -> None:
    for need, (name, meaning) in _SIDE_INPUTS.items():
        if need in DETECTORS[method].side_inputs and name not in given:
            raise ValueError(f"method {method!r} needs {name}, {meaning}")
        if need not in DETECTORS[method].side_inputs and name in given:
            owners = ", ".join(
                repr(each) for each, row in DETECTORS.items() if need in row.side_inputs
            )
            raise ValueError(f"{name} is only used by method {owners}, not by {method!r}")
    if "noise_cov" in given:
        if np.any(given.pop("noise_var", 0)):
            raise ValueError("give noise_var or noise_cov, not both; noise_cov is all of the noise")
    elif "noise_var" not in given:
        raise ValueError("noise_var is missing; give it, or noise_cov")


def _check_shapes(given: dict[str, NDArray[Any]], bits: int) -> tuple[int, ...]:
    aps, antennas, users = checks.core_shape("h", given["h"], "L, N, K")
    sizes = {"L": aps, "N": antennas, "K": users, "bits": bits}
    if (noise := given.get("noise_var")) is not None:
        if noise.shape[-1:] not in ((), (1,), (aps,)):
            raise ValueError(
                f"noise_var has shape {noise.shape}, but its last axis runs over the {aps} APs; "
                "for one value per batch entry pass noise_var[..., None]"
            )
        given["noise_var"] = np.broadcast_to(noise, (*noise.shape[:-1], aps))
    cores = {name: _AXES[name][0].split(", ") for name in given}
    for name, array in given.items():
        checks.core_shape(name, array, _AXES[name][0], tuple(sizes[axis] for axis in cores[name]))
    return checks.batch_shape({name: (array, len(cores[name])) for name, array in given.items()})


def _explain(code: int, given: dict[str, NDArray[Any]]) -> ValueError:
    """Find the argument behind a kernel's status."""
    if "noise_var" in given:
        checks.require_variance("noise_var", given["noise_var"])
    for name, array in given.items():
        may_be_infinite = name in ("prior_llr", "gains")
        (checks.require_no_nan if may_be_infinite else checks.require_finite)(name, array)
    if code == status.NOT_POSITIVE_DEFINITE:
        return ValueError("noise_cov must be Hermitian and positive definite")
    return ValueError("y or h is too large for this precision; rescale them, or pass complex128")


def _passes_vary(settings: dict[str, Any]) -> bool:
    """Whether the vectors can differ in the passes that they take."""
    return bool(settings.get("tolerance") or settings.get("restarts"))


def _prepare(
    method: str, options: dict[str, Any], bits: int, given: dict[str, NDArray[Any]], threads: int
) -> _Prepared:
    """Check the shapes, and ready a launch unless the batch is empty."""
    shape = _check_shapes(given := dict(given), bits)
    row = DETECTORS[method]
    aps, antennas, users = given["h"].shape[-3:]
    if row.needs_full_rank and users > aps * antennas:
        raise ValueError(
            f"method {method!r} needs K ≤ LN, but h has K = {users} and LN = {aps * antennas}"
        )
    if unfit := row.why_unfit(row.settings(options), aps):
        raise ValueError(": ".join(unfit))
    real, complex_ = checks.precision_of(given["y"], given["h"])
    arrays = {name: array[_AXES[name][1]] for name, array in given.items()}
    for name, dtype in (("estimate", complex_), ("estimate_var", real)):
        arrays[name] = np.empty((*shape, users), dtype)[..., None, None, :]
    if _passes_vary(row.settings(options)):
        arrays["passes"] = np.empty(shape, real)[..., None, None, None]
    launch = None
    if math.prod(shape):
        launch = with_routines_compiled(
            lambda: Launch(row, options, bits, arrays, shape, threads), threads
        )
    return _Prepared((*shape, users), real, complex_, launch)


def detect(
    y: ArrayLike,
    h: ArrayLike,
    noise_var: ArrayLike | None = None,
    modulation: str = "qpsk",
    method: str = "distributed_ep",
    iterations: int = _UNSAID["iterations"],
    variance: str = _UNSAID["variance"],
    damping: float = _UNSAID["damping"],
    served: ArrayLike | None = None,
    *,
    noise_cov: ArrayLike | None = None,
    prior_llr: ArrayLike | None = None,
    demapping: str = "exact",
    tolerance: float | None = None,
    gains: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    sent: ArrayLike | None = None,
    threads: int | None = None,
    temperature: float | None = None,
    cooling: float | None = None,
    combiner: str | None = None,
    max_nodes: int | None = None,
    **further_options: Any,
) -> Detection:
    """Detect the symbols x from y_l = H_l x + n_l.

    Leading axes broadcast as in NumPy; where `h` is broadcast, the work on it is done once.
    The call runs in single precision if `y` and `h` both are single, and else in double.
    An option that is left out has the method's default, as in a scenario.

    Args:
        y: (..., L, N) received signals.
        h: (..., L, N, K) channels, with the transmit powers folded in.
        noise_var: noise variance per antenna: a number, or (..., L) by AP, or (..., 1).
        modulation: qpsk, 16qam, 64qam or 256qam, with unit symbol energy.
        method: distributed_ep, annealed_ep, sequential_ep, centralized_ep, level1 to level4,
            pmmse, serving_mmse, przf, mr, zf, mmse_sic, ml or genie.
        iterations: EP's T, from 1 to 1000.
        variance: EP's `per_user` variances, or the paper's one `scalar` per AP.
        damping: the share of the old prior that EP keeps, from 0 to below 1.
        served: (..., L, K) booleans. Unserved channels count as zero, except for `pmmse`,
            `serving_mmse`, `przf` and the combiner `l_mmse`.
        noise_cov: (..., L, N, N) each AP's noise covariance, in place of `noise_var`.
        prior_llr: (..., K, bits) prior ln P(1)/P(0). `llr` is then extrinsic.
        demapping: `exact` or `maxlog` LLRs.
        tolerance: stop EP once no posterior mean moves by this much in an iteration.
        gains: (..., L, K) large-scale gains, for `level1`.
        weights: (..., L, K) decoding weights, for `level3`.
        sent: (..., K) the true symbols, for `genie`.
        threads: the most threads to use; by default, the cores that the process is allowed.
        temperature: EP's factor on the noise in its first posterior.
        cooling: by how much that falls in each iteration, down to 1.
        combiner: `mmse`, `mr`, `l_mmse` or `lp_mmse`, for level1 to level3. All noise is the
            caller's to give, so here `lp_mmse` is `mmse`, and `przf` is `pmmse`.
        max_nodes: the budget of ml's search for one vector.
        further_options: any other option that the method has in a scenario. The distributed
            EP methods have `layers`, `restarts` and `groups`.

    Raises:
        ValueError: for a bad argument, which it names.

    Example:
        >>> h = np.array([[[1, 0.5]], [[0.2j, 1]]])  # two APs of one antenna, and two users
        >>> y = h @ fk.qam_map([[0, 1], [1, 1]], "qpsk")
        >>> fastep.detect(y, h, noise_var=0.01).bits
        array([[0, 1],
               [1, 1]], dtype=uint8)
    """
    modulation = modulation_name(modulation)
    method = checks.choice("method", method, [n for n, r in DETECTORS.items() if not r.in_python])
    demapping = checks.choice("demapping", demapping, ("exact", "maxlog"))
    row = DETECTORS[method]
    bits = bits_per_symbol(modulation)
    if not row.is_soft and (prior_llr is not None or demapping != "exact"):
        raise ValueError(f"method {method!r} gives hard decisions only, so it has no use for LLRs")
    named = {
        "iterations": iterations,
        "variance": variance,
        "damping": damping,
        "tolerance": tolerance,
        "temperature": temperature,
        "cooling": cooling,
        "combiner": combiner,
        "max_nodes": max_nodes,
    }
    options = _options(method, named | further_options)
    threads = (
        default_threads() if threads is None else checks.whole_number("threads", threads, 1, 4096)
    )
    arguments: Any = (h, y, noise_var, noise_cov, served, prior_llr, gains, weights, sent)
    given = {
        name: checks.numeric(
            name, value, real=name in ("noise_var", "served", "prior_llr", "gains")
        )
        for name, value in zip(_AXES, arguments, strict=True)
        if value is not None or name in ("y", "h")
    }
    _check_presence(method, given)
    if "served" in given:
        checks.require_binary("served", given["served"])
    if "weights" in given:
        checks.require_finite("weights", given["weights"])
    if "gains" in given:
        checks.require_no_nan("gains", given["gains"])
    if prior_llr is not None:
        soft_bits.warn_of_integers("prior_llr", prior_llr)

    layouts = [(name, each.shape, each.strides, each.dtype) for name, each in given.items()]
    settings = row.settings(options)
    key = (method, bits, threads, *settings.items(), *layouts)
    prepared = _kept.pop(key, None) or _prepare(method, options, bits, given, threads)
    estimate = np.empty(prepared.shape, prepared.complex)
    estimate_var = np.empty(prepared.shape, prepared.real)
    outputs = {"estimate": estimate, "estimate_var": estimate_var}
    if _passes_vary(settings):
        outputs["passes"] = np.empty(prepared.shape[:-1], prepared.real)
    if launch := prepared.launch:
        if code := launch.run(given | outputs):
            raise _explain(code, given)
        if launch.is_reusable:
            if len(_kept) >= _MOST_KEPT:
                _kept.clear()
            _kept[key] = prepared
    prior = given["prior_llr"].copy() if "prior_llr" in given else None
    passes = outputs.get("passes", settings.get("iterations", 1))
    detection = Detection(estimate, estimate_var, modulation, prior, demapping, row.is_soft, passes)
    if row.is_bounded and (count := np.count_nonzero(detection.unfinished)):
        message = f"{count} searches ran out of max_nodes, and are not exact; see `unfinished`"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return detection
