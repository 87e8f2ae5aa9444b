"""The `channel` section."""

from __future__ import annotations

import math
import re
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from fastep_kernels.catalog import SOURCES, Source

from .function import DROP_ARGUMENTS, to_function, to_options
from .lists import layout, matrix
from .section import Misfit, Section
from .units import DB, DBM_PER_HZ, DEGREES, HERTZ, METRES, NANOSECONDS, WAVELENGTHS
from .values import FLAG, count, name, name_in, number, shown, text, to_list

STACKED = "aps*antennas"
UNIT = "1"
PARTS = "re_im"
FADES = "fades"
#: Axes of an OFDM grid. Each of their entries is a realization of its own.
OF_A_GRID = ("subcarriers", "ofdm_symbols")
MAX_FADES = 1024
DEFAULT_AXES = ("realizations", "aps", "antennas", "users")
_PATH_LOSS = (
    "ap_height_m",
    "gain_at_1m_db",
    "path_loss_exponent",
    "shadowing_db",
    "decorrelation_m",
)
_CORRELATIONS = ("local_scattering", "none")
_AXIS_NAMES = {
    "realizations": "r realization realizations realisation realisations batch time time_steps "
    "symbols",
    "subcarriers": "subcarrier subcarriers",
    "ofdm_symbols": "ofdm_symbols",
    FADES: "fade fades",
    "aps": "l ap aps",
    "antennas": "n antenna antennas",
    "users": "k user users",
    STACKED: "ln l*n lxn l_n aps*antennas aps_antennas stacked",
    UNIT: "1",
    PARTS: "re_im reim re/im real_imag real/imag ri iq complex",
}


def _axes(value: Any) -> tuple[str, ...]:
    joined = re.sub(r" ?[*·×] ?", "*", " ".join(",".join(map(str, to_list(value))).lower().split()))
    axes = []
    for word in re.findall(r"[^\s,;()\[\]]+", joined):
        found = [axis for axis, names in _AXIS_NAMES.items() if word in names.split()]
        if not found:
            raise ValueError(
                f"{shown(word)} is not an axis; use realizations, L, N, K, L*N for stacked APs, "
                "fades, "
                "1 for an axis of length 1, or re_im for real and imaginary parts"
            )
        axes += found
    parts = [part for axis in axes for part in axis.split("*")]
    if any(parts.count(axis) != 1 for axis in DEFAULT_AXES[1:]) or parts.count(PARTS) > 1:
        raise ValueError("name each of L, N and K once, as in [L*N, realizations, K]")
    return tuple(axes)


def _k_factor(value: Any) -> Any:
    """One number, `distance`, or L rows of K."""
    if isinstance(value, str) and re.match(r"(?i)\s*(?!inf)[a-z][^.]*$", value):
        return name("distance").func(value)  # type: ignore[call-arg]
    rows: Any = matrix(300.0, DB, 2048).func(value)  # type: ignore[call-arg]
    is_lone = not isinstance(value, list | tuple)
    return rows[0][0] if is_lone and len(rows) == len(rows[0]) == 1 else rows


class Channel(Section):
    """Where the channels come from."""

    short_key = "model"

    model: Annotated[str, name_in(SOURCES)] = Field(
        "iid",
        description="[`iid`, `urban_micro`, `three_slope`](model.md#channels), "
        "[`file`](channel-files.md) or [`custom`](networks.md)",
    )
    realizations_per_drop: Annotated[int, count(1, 10**6)] = Field(
        64, description="with drops: fades per drop. Multiples of 16 are the fastest"
    )
    fades_per_realization: Annotated[int, count(1, MAX_FADES)] = Field(
        1, description="not file: the [fades](fades.md) that a realization's symbols take in turn"
    )
    delay_spread_ns: Annotated[float, number(0.0, 1e12, NANOSECONDS)] | None = Field(
        None, description="correlates those fades, which are otherwise independent"
    )
    fade_spacing_hz: Annotated[float, number(1.0, 1e12, HERTZ)] = Field(
        360e3, description="with a delay spread: how far apart the fades lie"
    )
    side_m: Annotated[float, number(1.0, 1e6, METRES)] = Field(
        1000.0, description="area: side of the square area"
    )
    wrap_around: Annotated[bool, FLAG] = Field(
        True, description="area: measure to the nearest image"
    )
    ap_positions: Annotated[Any, layout("grid", "random")] = Field(
        "grid",
        description="area: `grid`, `random` (anew in each drop), or L pairs `[x, y]` in metres",
    )
    user_positions: Annotated[Any, layout("random")] = Field(
        "random", description="area: `random` (anew in each drop), or K pairs `[x, y]`"
    )
    ap_height_m: Annotated[float, number(0.0, 1e6, METRES)] = Field(
        10.0, description="urban: height above the users"
    )
    gain_at_1m_db: Annotated[float, number(-200.0, 100.0, DB)] = Field(
        -30.5, description="urban: channel gain at 1 m"
    )
    path_loss_exponent: Annotated[float, number(0.0, 10.0)] = Field(
        3.67, description="urban: the gain falls by ten times this, in dB per decade"
    )
    shadowing_db: Annotated[float, number(0.0, 30.0, DB)] = Field(
        4.0, description="area: standard deviation of the shadowing"
    )
    decorrelation_m: Annotated[float, number(0.0, 1e9, METRES)] = Field(
        9.0,
        description="area: the distance that halves the shadowing's correlation. "
        "For `three_slope`, 0 makes the links independent",
    )
    gain_db: Annotated[tuple[tuple[float, ...], ...], matrix(300.0, DB, 2048)] | None = Field(
        None,
        description="urban: L rows of K gains, in place of path loss and shadowing. "
        "The positions still give the angles. `-inf` is a blocked link",
    )
    correlation: Annotated[str, name_in(_CORRELATIONS)] = Field(
        "local_scattering",
        description="area: between an AP's antennas, `local_scattering` or `none`",
    )
    k_factor_db: Annotated[Any, BeforeValidator(_k_factor)] = Field(
        None,
        description="area: turns on [Rician fading](model.md#rician-fading). "
        "One K-factor, L rows of K, or `distance` for 13 − 0.03·d dB",
    )
    angular_spread_deg: Annotated[float, number(0.0, 1e4, DEGREES)] = Field(
        15.0, description="area: standard deviation of the scattering angle"
    )
    antenna_spacing: Annotated[float, number(1e-3, 10.0, WAVELENGTHS)] = Field(
        0.5, description="area: in wavelengths"
    )
    bandwidth_hz: Annotated[float, number(1.0, 1e12, HERTZ)] = Field(
        20e6, description="for `tx_power_dbm`"
    )
    noise_figure_db: Annotated[float, number(0.0, 100.0, DB)] = Field(
        5.0, description="for `tx_power_dbm`"
    )
    noise_density_dbm_hz: Annotated[float, number(-250.0, 0.0, DBM_PER_HZ)] = Field(
        -174.0, description="for `tx_power_dbm`"
    )
    path: Annotated[Any, text(4096)] | None = Field(
        None,
        description="file: a `.npy`, `.npz`, `.mat` or HDF5 file, relative to the scenario",
    )
    variable: Annotated[str, text(200)] | None = Field(
        None,
        description="file: the array's name, or `struct.field`, if the file has several",
    )
    axes: Annotated[tuple[str, ...], BeforeValidator(_axes)] | None = Field(
        None,
        description="file: the axis order, if not `[realizations, L, N, K]`; "
        "MATLAB's stacked form is `[L*N, realizations, K]`",
    )
    function: Annotated[Any, BeforeValidator(to_function)] = Field(
        None, description="custom: `FILE.py:name` or `package.module:name`"
    )
    options: Annotated[Any, BeforeValidator(partial(to_options, passed=DROP_ARGUMENTS))] = Field(
        None, description="custom: further keyword arguments of the function"
    )
    version: Annotated[str, text(100)] | None = Field(
        None, description="custom: while this stays the same, changes are accepted"
    )

    @property
    def source(self) -> Source:
        """Its row of the catalog."""
        return SOURCES[self.model]

    def default_of(self, key: str) -> Any:
        return SOURCES[self.model].defaults.get(key, super().default_of(key))

    def unused_keys(self) -> dict[str, str]:
        unused = dict.fromkeys(_PATH_LOSS if self.gain_db else (), "gain_db takes its place")
        if self.k_factor_db == "distance":
            unused.pop("ap_height_m", None)
        if self.correlation == "none":
            unused["angular_spread_deg"] = "it has no effect with correlation: none"
        if self.correlation == "none" and self.k_factor_db is None:
            unused["antenna_spacing"] = "it has no effect with correlation: none"
        if self.delay_spread_ns is None or self.fades_per_realization == 1:
            unused["fade_spacing_hz"] = "it has no effect without delay_spread_ns and several fades"
        if self.fades_per_realization == 1:
            unused["delay_spread_ns"] = "it has no effect unless fades_per_realization is above 1"
        for key in Channel.model_fields:
            if key not in ("model", *SOURCES[self.model].keys):
                unused[key] = f"model {self.model} does not use this key"
        if self.source.is_stored:
            unused["fades_per_realization"] = "a file's fades are the axis fades of channel.axes"
        return unused

    def _fill_defaults(self) -> None:
        for key, default in SOURCES[self.model].defaults.items():
            if key not in self.model_fields_set:
                vars(self)[key] = default

    def __hash__(self) -> int:  # `options` is a dict
        return hash((self.model, self.function))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for user, gains in enumerate(zip(*self.gain_db or (), strict=False)):
            if max(gains) <= -300:
                raise Misfit(["gain_db"], f"blocks every link of user {user}; no AP hears it")
        if "function" in self.source.keys and self.function is None:
            raise Misfit(["function"], "model custom needs this key, as in mine.py:drop")
        if self.decorrelation_m < 1e-6 and not self.source.is_given:
            raise Misfit(["decorrelation_m"], f"must be at least 1e-6 for {self.model}")
        if SOURCES[self.model].is_stored and self.path is None:
            raise Misfit(["path"], "model file needs this key")
        for key in ("ap_positions", "user_positions"):
            places = getattr(self, key)
            if self.wrap_around and not isinstance(places, str):
                for index, place in enumerate(places):
                    if not all(0 <= each <= self.side_m for each in place):
                        cure = "raise side_m, or set wrap_around: false"
                        raise Misfit(
                            [key, index],
                            f"lies outside the square from 0 to {self.side_m:g} m; {cure}",
                        )
        return self

    @property
    def noise_dbm(self) -> float:
        """The noise power at an antenna."""
        return self.noise_density_dbm_hz + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db
