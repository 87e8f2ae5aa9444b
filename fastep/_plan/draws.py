"""A scenario's realizations as arrays."""

from __future__ import annotations

import dataclasses
import math
import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import BITS_PER_SYMBOL, DETECTORS, MAX_LANES, modulation_name
from fastep_kernels.codes import check_code
from fastep_kernels.runtime import default_threads
from fastep_kernels.simulation import Entry, Simulator, Spec

from .._errors import InputError
from .._files import replacing
from .._functions.program import keeping_working_folder
from .._scenario.combinations import combinations_of
from .._scenario.load import runnable
from .._scenario.needs import why_lacking
from .._scenario.rules import why_too_many_fades
from .._scenario.schema import Scenario
from .plan import Plan
from .spec import whole_spec

MAX_BYTES = 16 << 30
_MAT_BYTES = 2**31
#: The most that a thread draws at once.
_PIECE_BYTES = 4 << 20
_RAW_NEEDS = ("unserved_channels", "covariances")
_CHANNELS = ("h", "h_true", "h_hat")
_PLACES = ("ap_positions", "user_positions")


@dataclasses.dataclass(frozen=True, repr=False)
class Draws:
    """R realizations, as the detectors see them and as `detect` takes them.

    With S symbols per realization each array has a second axis: of length S for `y`, `symbols`
    and `bits`, and of length 1 for the others. With several fades `h` has each symbol's too.

    Example:
        >>> draws = fastep.draw("s.yaml", point=4, realizations=100)
        >>> draws.h.shape, draws.bits.shape
        ((100, 4, 2, 5), (100, 5, 2))
    """

    y: NDArray[Any]  #: (R, L, N) the received signals
    h: NDArray[Any]  #: (R, L, N, K) estimated and whitened as the scenario says, 0 if unserved
    noise_var: NDArray[Any]  #: (R, 1) the noise variance at each antenna
    served: NDArray[np.bool_]  #: (R, L, K) whether AP l serves user k
    gains: NDArray[np.float64]  #: (R, L, K) the true channels' mean power, before whitening
    symbols: NDArray[Any]  #: (R, K) as they were sent
    bits: NDArray[np.uint8]  #: (R, K, bits per symbol) as they were sent
    modulation: str  #: its name, as `detect` takes it

    def __repr__(self) -> str:
        return f"<Draws of {self.modulation}, with h of shape {self.h.shape}>"


@dataclasses.dataclass(frozen=True, repr=False)
class RawDraws(Draws):
    """What `draw(..., raw=True)` returns: `Draws`, and these further arrays.

    Nothing in them is whitened. They have the powers folded in, and are scaled so that y_raw is
    h_true·x plus white noise of the variance `noise_var`. The second axis is as in `Draws`.

    Example:
        >>> draws = fastep.draw("s.yaml", point=4, realizations=100, raw=True)
        >>> draws.h_true.shape, draws.covariance.shape
        ((100, 4, 2, 5), (100, 4, 5, 2, 2))
    """

    y_raw: NDArray[Any]  #: (R, L, N) the received signals
    h_true: NDArray[Any]  #: (R, L, N, K) the channels, served or not
    h_hat: NDArray[Any]  #: (R, L, N, K) their estimates
    error_cov: NDArray[Any]  #: (R, L, K, N, N) the covariance of h_true − h_hat
    covariance: NDArray[Any]  #: (R, L, K, N, N) E[hhᴴ] over the fades of the drop
    pilot_of_user: NDArray[np.int64]  #: (R, K) the pilots that are in use, numbered from 0
    #: (R, L, 2) in metres, or None if the channel has no positions
    ap_positions: NDArray[np.float64] | None = None
    user_positions: NDArray[np.float64] | None = None  #: (R, K, 2) likewise


def _bits(symbols: NDArray[Any], count: int) -> NDArray[np.uint8]:
    """Undo the nesting of 3GPP TS 38.211: each pair of bits is the signs of what is left."""
    rest = np.stack([symbols.real, symbols.imag], -1) * np.sqrt((2**count - 1) / 1.5)
    pairs = []
    for half in 2 ** np.arange(count // 2)[::-1]:
        pairs.append(rest < 0)
        rest = half - abs(rest)
    return np.concatenate(pairs, -1).astype(np.uint8)


def _only(what: str, given: Any, choices: tuple[Any, ...]) -> Any:
    if given is None and len(choices) > 1:
        listed = ", ".join(map(str, choices[:20]))
        raise InputError(f"the scenario has more than one {what}; choose from {listed}")
    return choices[0] if given is None else given


def draw(
    scenario: Scenario | str | os.PathLike[str] | Mapping[str, Any],
    point: float | None = None,
    realizations: int = 1000,
    start: int = 0,
    *,
    modulation: str | None = None,
    raw: bool = False,
) -> Draws:
    """The realizations from `start` on: the very ones that `simulate` detects.

    Args:
        scenario: as for `simulate`. Its detectors and stop rules play no part.
        point: the value of `snr_db`, `ebn0_db` or `tx_power_dbm`, which need not be in the sweep.
        realizations: how many.
        start: the first one, from 0. For training, take a range that no run will reach.
        modulation: needed only if the scenario has several.
        raw: whether to return `RawDraws`, which add the true channels, the unwhitened estimates,
            the covariances, the pilots and the positions.

    Example:
        >>> draws = fastep.draw("s.yaml", point=4, realizations=1000)
        >>> out = fastep.detect(draws.y, draws.h, draws.noise_var, method="level4")
        >>> counted = fastep.simulate("s.yaml").curve("level4")["bit_errors"][1]
        >>> print((out.bits != draws.bits).sum() == counted)
        True
    """
    loaded = runnable(scenario)
    if len(combinations := combinations_of(loaded)) > 1:
        keys = ", ".join(combinations[0].settings)
        raise InputError(
            f"the scenario has several values of {keys}; set one, and leave out any cases"
        )
    loaded = combinations[0].scenario
    if cause := why_lacking(loaded, "draw needs", DETECTORS["custom"].needs):
        raise InputError(cause)
    if raw and (cause := why_lacking(loaded, "raw needs", _RAW_NEEDS)):
        raise InputError(cause)
    for name, value, least in (("realizations", realizations, 1), ("start", start, 0)):
        if not (isinstance(value, numbers.Real) and least <= value <= 1e15 and value == int(value)):
            raise InputError(f"{name} must be a whole number from {least} to 1e15, not {value!r}")
    point = _only("point", point, loaded.sweep.points)
    if not isinstance(point, numbers.Real) or not -200 <= float(point) <= 200:
        raise InputError(
            f"point must be a value of {loaded.sweep.key} from -200 to 200, not {point!r}"
        )
    try:
        modulation = modulation_name(_only("modulation", modulation, loaded.modulation))
        if loaded.coding:
            check_code(
                loaded.coding.info_bits, loaded.coding.coded_bits, [BITS_PER_SYMBOL[modulation]]
            )
    except ValueError as error:
        raise InputError(str(error)) from None
    sweep = loaded.sweep.model_copy(update={loaded.sweep.key: (float(point),)})
    at_point = loaded.model_copy(update={"sweep": sweep})
    if cause := why_too_many_fades(at_point, at_point.channel.fades_per_realization, [modulation]):
        raise InputError(cause)
    with keeping_working_folder() as folder:
        return _drawn(at_point, modulation, int(start), int(realizations), folder, bool(raw))


def recorder_of(
    spec: Spec, threads: int, compilers: int | None = None, *, raw: bool = False
) -> Simulator:
    """A simulator that detects nothing, and whose `draw` gives what a custom detector sees.

    With `raw` it has `draw_raw` too.
    """
    stand_in = Entry("custom", {"with_drop": True})
    spec = spec._replace(detectors=(stand_in,), metrics=())
    if raw:
        spec = spec._replace(records_raw=True, has_covariances=True)
    return Simulator(spec, threads, compilers)


def _layouts(
    scenario: Scenario, bits: int, fades: int, raw: bool
) -> dict[str, tuple[tuple[int, ...], Any]]:
    """The shape and type of each array of `Draws`, for one realization and with its second axis."""
    aps, antennas, users = dict(scenario.network).values()
    symbols = scenario.symbols_for(bits)
    real = np.dtype(scenario.precision)
    complex_ = np.result_type(real, np.complex64)
    layouts: dict[str, tuple[tuple[int, ...], Any]] = {
        "y": ((symbols, aps, antennas), complex_),
        "h": ((symbols if fades > 1 else 1, aps, antennas, users), complex_),
        "noise_var": ((1, 1), real),
        "served": ((1, aps, users), bool),
        "gains": ((1, aps, users), np.float64),
        "symbols": ((symbols, users), complex_),
        "bits": ((symbols, users, bits), np.uint8),
    }
    if not raw:
        return layouts
    matrices = ((1, aps, users, antennas, antennas), complex_)
    return layouts | {
        "y_raw": layouts["y"],
        "h_true": layouts["h"],
        "h_hat": layouts["h"],
        "error_cov": matrices,
        "covariance": matrices,
        "pilot_of_user": ((1, users), np.int64),
        "ap_positions": ((1, aps, 2), np.float64),
        "user_positions": ((1, users, 2), np.float64),
    }


def _drawn(
    scenario: Scenario, modulation: str, start: int, count: int, start_folder: str, raw: bool
) -> Draws:
    """Realizations at a scenario's only point. They are drawn piece by piece into the result."""
    bits = BITS_PER_SYMBOL[modulation]
    plan = Plan.of(scenario, with_covariances=raw).with_hooks(start_folder, {})
    layouts = _layouts(scenario, bits, plan.fades, raw)
    size = sum(math.prod(shape) * np.dtype(kind).itemsize for shape, kind in layouts.values())
    if size * count > MAX_BYTES:
        limit = f"above the limit of {MAX_BYTES >> 30} GiB; draw them in parts, with start"
        raise InputError(f"these realizations take {size * count / 2**30:,.0f} GiB, {limit}")
    threads = default_threads()
    recorder = recorder_of(whole_spec(plan, modulation), threads, raw=raw)
    arrays = {name: np.empty((count, *shape), kind) for name, (shape, kind) in layouts.items()}
    step = max(min(_PIECE_BYTES * threads, size * count // 16) // size // MAX_LANES, 1) * MAX_LANES
    if step > scenario.unit:  # whole drops, so that none is set up twice
        step -= step % scenario.unit
    for first in range(start - start % step, start + count, step):
        piece = slice(max(first - start, 0), min(first + step - start, count))
        seen = recorder.draw(0, start + piece.start, start + piece.stop)
        drawn = seen._asdict() | {"bits": _bits(seen.symbols, bits)}
        if raw:
            drawn = recorder.draw_raw(0, start + piece.start, start + piece.stop)._asdict() | drawn
        for name in drawn.keys() & _CHANNELS if plan.fades > 1 else ():
            drawn[name] = drawn[name][:, np.arange(seen.y.shape[1]) % plan.fades]
        for name, array in arrays.items():
            array[piece] = drawn[name].reshape(array[piece].shape)
    if raw and np.isnan(arrays["ap_positions"]).all():
        arrays = {name: each for name, each in arrays.items() if name not in _PLACES}
    if scenario.symbols_for(bits) == 1:
        arrays = {name: each[:, 0] for name, each in arrays.items()}
    return (RawDraws if raw else Draws)(**arrays, modulation=modulation)


def save(draws: Draws, path: Path) -> None:
    """Write a `.npz` or `.mat` file with a variable for each attribute that is not None."""
    variables = {name: each for name, each in vars(draws).items() if each is not None}
    if path.suffix.lower() == ".npz":
        with replacing(path) as file:
            np.savez(file, **variables)
    elif max(np.asarray(each).nbytes for each in variables.values()) < _MAT_BYTES:
        import scipy.io

        with replacing(path) as file:
            scipy.io.savemat(file, variables)
    else:
        raise InputError(f"{path}: a MAT variable holds up to 2 GiB; draw in parts, with --start")
