"""A scenario's realizations as arrays."""

from __future__ import annotations

import dataclasses
import io
import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import BITS_PER_SYMBOL, modulation_name
from fastep_kernels.simulation import Entry, Simulator, default_threads

from .._channels.spec import spec_of
from .._errors import InputError
from .._files import write_atomically
from .._scenario.load import load_scenario
from .._scenario.schema import Scenario
from .._scenario.survey import combinations_of
from .._store.chunks import Plan

MAX_BYTES = 16 << 30
_MAT_BYTES = 2**31


@dataclasses.dataclass(frozen=True, repr=False)
class Draws:
    """R realizations, as the detectors see them and as `detect` takes them.

    With S symbols per realization each array has a second axis: of length S for `y`, `symbols`
    and `bits`, and of length 1 for the others.
    """

    y: NDArray[Any]  #: (R, L, N)
    h: NDArray[Any]  #: (R, L, N, K); estimated and whitened as the scenario says, 0 if unserved
    noise_var: NDArray[Any]  #: (R, 1)
    served: NDArray[np.bool_]  #: (R, L, K)
    gains: NDArray[np.float64]  #: (R, L, K) the true channels' mean |h|², before any whitening
    symbols: NDArray[Any]  #: (R, K) as they were sent
    bits: NDArray[np.uint8]  #: (R, K, bits per symbol)
    modulation: str

    def __repr__(self) -> str:
        return f"<Draws of {self.modulation}, with h of shape {self.h.shape}>"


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
) -> Draws:
    """The realizations from `start` on: the very ones that `simulate` detects.

    Args:
        scenario: as for `simulate`. Its detectors and stop rules play no part.
        point: the value of `snr_db` or `tx_power_dbm`, which need not be in the sweep.
        realizations: how many.
        start: the first one, from 0. For training, take a range that no run will reach.
        modulation: needed only if the scenario has several.
    """
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    if len(combinations := combinations_of(loaded)) > 1:
        keys = ", ".join(combinations[0].settings)
        raise InputError(
            f"the scenario has several values of {keys}; set one, and leave out any cases"
        )
    loaded = combinations[0].scenario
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
    except ValueError as error:
        raise InputError(str(error)) from None
    aps, antennas, users = dict(loaded.network).values()
    symbols = loaded.symbols_for(BITS_PER_SYMBOL[modulation])
    each = aps * (antennas + 1) * users + symbols * (aps * antennas + 2 * users)
    if (size := 2 * np.dtype(loaded.precision).itemsize * each * realizations) > MAX_BYTES:
        limit = f"above the limit of {MAX_BYTES >> 30} GiB; draw them in parts, with start"
        raise InputError(f"these realizations take {size / 2**30:,.0f} GiB, {limit}")

    sweep = loaded.sweep.model_copy(update={loaded.sweep.key: (float(point),)})
    plan, bits = Plan.of(loaded.model_copy(update={"sweep": sweep})), BITS_PER_SYMBOL[modulation]
    recorder = Entry("custom", {"with_drop": True}, (1,))
    spec = spec_of(plan.scenario, plan.file)._replace(detectors=(recorder,), metrics={})
    seen = Simulator(spec, bits, default_threads()).draw(int(start), int(start + realizations))
    fixed = [seen.h, seen.noise_var[:, None].astype(spec.real), seen.served > 0, seen.gains]
    h, noise_var, served, gains = (a[:, None] if symbols > 1 else a for a in fixed)
    y, sent = (a if symbols > 1 else a[:, 0] for a in (seen.y, seen.symbols))
    return Draws(y, h, noise_var, served, gains, sent, _bits(sent, bits), modulation)


def save(draws: Draws, path: Path) -> None:
    """Write a `.npz` or `.mat` file with a variable for each attribute."""
    content = io.BytesIO()
    if path.suffix.lower() == ".npz":
        np.savez(content, **vars(draws))
    elif max(draws.h.nbytes, draws.y.nbytes, draws.gains.nbytes) < _MAT_BYTES:
        import scipy.io

        scipy.io.savemat(content, vars(draws))
    else:
        raise InputError(f"{path}: a MAT variable holds up to 2 GiB; draw in parts, with --start")
    write_atomically(path, content.getvalue())
