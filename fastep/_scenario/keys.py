"""The keys of a scenario. `docs/scenario.md` is generated from the descriptions here."""

from __future__ import annotations

import math
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from fastep_kernels.catalog import (
    ASSIGNMENTS,
    CODES,
    CSI_MODELS,
    METRICS,
    POWER_CONTROLS,
    SCHEMES,
    STAGES,
    UNSERVED,
    Source,
    Stage,
    modulation_name,
)

from .channel import FADES, Channel
from .detector import Detector
from .function import ALLOCATION_ARGUMENTS, Function, Hook, to_function, to_options
from .lists import MAX_APS, MAX_POINTS, numbers, several
from .section import Misfit, Section
from .units import DB, DBM, PERCENT
from .values import DURATION, bare, count, name_in, number, text, to_list

MAX_USERS = 2048
MAX_DETECTORS = 100
DEFAULT_REALIZATIONS = 10_000
DEFAULT_CAP = 10**7
#: The fades of a drop that keep the bias of the rates to about 1%; see docs/rates.md.
UNBIASED_FADES = 256

_PRECISIONS = ("single", "double")

Budget = Annotated[int, count(1, 10**13)]
PilotCount = Annotated[int, count(1, MAX_USERS)]


class Network(Section):
    """The network's size."""

    aps: Annotated[int, count(1, MAX_APS)] = Field(description="L, up to 10,000")
    antennas: Annotated[int, count(1, 1024)] = Field(description="N per AP, up to 1,024")
    users: Annotated[int, count(1, MAX_USERS)] = Field(description="K, up to 2,048")


class Clustering(Section):
    """Who serves whom."""

    short_key = "scheme"

    scheme: Annotated[str, name_in(SCHEMES)] = Field(
        "all",
        description="who serves whom: `all`, `dcc` for [dynamic cooperation clusters]"
        "(model.md#clusters), or each user's `strongest` APs",
    )
    aps_per_user: Annotated[int, count(1, MAX_APS)] | None = Field(
        None, description="strongest: how many APs serve each user"
    )
    pilots: PilotCount | None = Field(
        None, description="dcc: the number of pilots τ_p; required here or under `csi`"
    )
    unserved: Annotated[str, name_in(UNSERVED)] = Field(
        "noise",
        description="dcc, strongest or an allocation: what becomes of the users whom an AP "
        "does not serve: [`noise`, `absent` or `summed`](model.md#clusters)",
    )
    threshold_db: Annotated[float, number(0.0, 1000.0, DB)] = Field(
        40.0,
        description="dcc: an AP ignores a user this far below the user's gain at its master",
    )

    def unused_keys(self) -> dict[str, str]:
        unused: dict[str, str] = {}
        if self.scheme != "dcc":
            unused["threshold_db"] = "only scheme dcc uses this key"
        if self.scheme != "strongest":
            unused["aps_per_user"] = "only scheme strongest uses this key"
        return unused


class Csi(Section):
    """What the APs know of the channels."""

    short_key = "model"

    model: Annotated[str, name_in(CSI_MODELS)] = Field(
        "perfect",
        description="`perfect`, or estimated from pilots by `mmse`, `lmmse` or `ls`",
    )
    pilots: PilotCount | None = Field(
        None, description="the number of pilots τ_p; required here or under `clustering`"
    )
    assignment: Annotated[str, name_in(ASSIGNMENTS)] = Field(
        "greedy", description="of the pilots: `greedy`, or `random` anew in each drop"
    )
    pilot_of_user: (
        Annotated[tuple[int, ...], several(count(0, MAX_USERS).func, MAX_USERS, distinct=False)]
        | None
    ) = Field(None, description="each user's pilot, from 0, in place of the greedy assignment")
    pilot_power_dbm: Annotated[float, number(-200.0, 200.0, DBM)] | None = Field(
        None,
        description="fixed pilot power in a `tx_power_dbm` sweep; else it follows the data",
    )
    pilot_snr_db: Annotated[float, number(-200.0, 200.0, DB)] | None = Field(
        None, description="fixed `snr_db` of the pilots in an `snr_db` or `ebn0_db` sweep"
    )

    def unused_keys(self) -> dict[str, str]:
        keys = ("pilot_power_dbm", "pilot_snr_db") if self.model == "perfect" else ()
        return dict.fromkeys(keys, "only models mmse, lmmse and ls use this key")


class Power(Section):
    """Differences between the users' transmit powers. All but `control` hold for pilots too."""

    offsets_db: Annotated[tuple[float, ...], numbers(100.0, DB, MAX_USERS, distinct=False)] = Field(
        (0.0,),
        description="added to the users' powers: one for each user, or one for all",
    )
    control_exponent: Annotated[float, number(0.0, 1.0)] = Field(
        0.0,
        description="with drops and `tx_power_dbm`: from 0 to 1, how far stronger users back off. "
        "The weakest sends at full power, and the others in proportion to their total gain "
        "raised to minus this",
    )
    control: Annotated[str, name_in(POWER_CONTROLS)] = Field(
        "full",
        description="the data's powers: `full`, or [`max_min`](model.md#max-min-powers)",
    )


class Allocation(Section):
    """A user's own rule for served links, pilots or data powers."""

    short_key = "function"

    function: Annotated[Any, BeforeValidator(to_function)] = Field(
        description="with [`allocation`](allocations.md): `FILE.py:name` or `package.module:name`",
    )
    options: Annotated[Any, BeforeValidator(partial(to_options, passed=ALLOCATION_ARGUMENTS))] = (
        Field(None, description="further keyword arguments of the function")
    )
    version: Annotated[str, text(100)] | None = Field(
        None, description="while this stays the same, changes are accepted"
    )

    def __hash__(self) -> int:  # `options` is a dict
        return hash(self.function)


def _allocation(value: Any) -> Any:
    return {"function": value} if callable(value) else value


class Rates(Section):
    """Spectral efficiency and GMI."""

    short_key = "block_length"

    block_length: Annotated[int, count(1, 10**9)] = Field(
        200,
        description="the symbols τ_c of a coherence block. Turns on [`se` and `gmi`](rates.md)",
    )
    downlink_ap_power_dbm: Annotated[float, number(-200.0, 200.0, DBM)] | None = Field(
        None,
        description="with `tx_power_dbm`: one AP's power ρ. Turns on "
        "[`se_downlink`](rates.md#the-downlink)",
    )


class Coding(Section):
    """The channel code."""

    short_key = "code"

    code: Annotated[str, name_in(CODES)] = Field(
        "ldpc", description="the [5G LDPC code](coding.md)"
    )
    info_bits: Annotated[int, count(1, 10**9)] = Field(
        description="with `coding`: k, from 12 to 8,448"
    )
    coded_bits: Annotated[int, count(1, 10**9)] = Field(
        description="with `coding`: n, which must fill whole symbols"
    )
    iterations: Annotated[int, count(1, 1000)] = Field(
        20, description="the decoder's limit of iterations"
    )


class Sweep(Section):
    """The x axis: one of these keys, with up to 1,000 values from −200 to 200."""

    snr_db: Annotated[tuple[float, ...], numbers(200.0, DB, MAX_POINTS)] | None = Field(
        None,
        description="1/σ². In a channel with drops, each user's mean gain is first scaled to 1/K",
    )
    ebn0_db: Annotated[tuple[float, ...], numbers(200.0, DB, MAX_POINTS)] | None = Field(
        None,
        description="[Eb/N0](#the-three-axes) of one user at one antenna: "
        "`snr_db` less 10·log10(K · bits per symbol · code rate)",
    )
    tx_power_dbm: Annotated[tuple[float, ...], numbers(200.0, DBM, MAX_POINTS)] | None = Field(
        None, description="not iid: the users' transmit power"
    )

    @classmethod
    def reshaped(cls, data: dict[str, Any]) -> dict[str, Any]:
        return {"snr_db": data} if data.keys() & {"start", "stop", "step"} else data

    @model_validator(mode="after")
    def _one_axis(self) -> Self:
        if sum(values is not None for _, values in self) != 1:
            raise ValueError("give either snr_db, ebn0_db or tx_power_dbm")
        return self

    @property
    def key(self) -> str:
        """The name of the swept quantity."""
        return next(key for key, values in self if values)

    @property
    def points(self) -> tuple[float, ...]:
        """Its values."""
        return tuple(getattr(self, self.key))

    @property
    def is_physical(self) -> bool:
        """Whether the points are transmit powers, so that gains and noise keep their units."""
        return self.tx_power_dbm is not None


class Stop(Section):
    """When a curve's point is finished. The first rule that is met ends it."""

    realizations: Budget | None = Field(
        None,
        description="a fixed budget; 10,000 if `stop` has no key. "
        "Defaults are rounded up to whole passes over a channel file",
    )
    min_errors: Budget | None = Field(
        None, description="bit errors to collect; with `coding`, block errors"
    )
    relative_error: Annotated[float, number(1e-6, 1.0, PERCENT)] | None = Field(
        None, description="the 95% interval's half-width, as a share of the BER or BLER"
    )
    max_realizations: Budget | None = Field(
        None, description="the cap without a fixed budget; 10,000,000 if not given"
    )
    max_time: Annotated[float, DURATION] | None = Field(
        None,
        description="seconds that a point may run, over all resumes; or `30min`, `2h`, `1:30:00`",
    )
    min_ber: Annotated[float, number(1e-30, 1.0)] | None = Field(
        None, description="once a curve falls below this, skip its higher points"
    )

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        # Defaults stay out of `model_fields_set`, by which `in_passes` tells them from a choice.
        if not self.model_fields_set:
            vars(self)["realizations"] = DEFAULT_REALIZATIONS
        elif self.realizations is None:
            vars(self)["max_realizations"] = self.cap
        for key in ("min_errors", "relative_error", "max_realizations"):
            if self.realizations and getattr(self, key):
                raise Misfit(
                    [key],
                    "conflicts with the fixed budget in realizations; "
                    "cap with max_realizations alone",
                )
        return self

    def in_passes(self, channels: int) -> Self:
        """The same rules, with a default budget or cap rounded up to a multiple of `channels`."""
        key = "realizations" if self.realizations else "max_realizations"
        if key in self.model_fields_set:
            return self
        return self.model_copy(update={key: -(-self.cap // channels) * channels})

    @property
    def cap(self) -> int:
        """The most realizations of any point."""
        return self.realizations or self.max_realizations or DEFAULT_CAP

    @property
    def depends_on_counts(self) -> bool:
        """Whether the errors found so far can end a point."""
        return any(
            rule is not None for rule in (self.min_errors, self.relative_error, self.min_ber)
        )


def _modulations(value: Any) -> tuple[str, ...]:
    if not to_list(value):
        raise ValueError("the list is empty; give at least one modulation")
    return tuple(dict.fromkeys(modulation_name(bare(each)) for each in to_list(value)))


def _detectors(value: Any) -> list[Any]:
    items = to_list(value)
    if not 0 < len(items) <= MAX_DETECTORS:
        raise ValueError(f"give 1 to {MAX_DETECTORS} detectors, not {len(items)}")
    return [
        {"type": "custom", "function": each}
        if callable(each) or isinstance(each, Function)
        else each
        for each in items
    ]


class Keys(Section):
    """A scenario's sections, each valid by itself."""

    seed: Annotated[int, count(0, 2**63 - 1)] = Field(1, description="decides every draw")
    network: Network = Field()
    channel: Channel = Field(default_factory=Channel)
    clustering: Clustering = Field(default_factory=Clustering)
    csi: Csi = Field(default_factory=Csi)
    power: Power = Field(default_factory=Power)
    allocation: Annotated[Allocation | None, BeforeValidator(_allocation)] = Field(None)
    modulation: Annotated[tuple[str, ...], BeforeValidator(_modulations)] = Field(
        ("qpsk",),
        description="`qpsk`, `16qam`, `64qam` or `256qam`. A list gives curves for each",
    )
    precision: Annotated[str, name_in(_PRECISIONS)] = Field(
        "single",
        description="`single`, or `double` for [extreme SNRs](precision.md)",
    )
    symbols_per_realization: Annotated[int, count(1, 100_000)] = Field(
        1, description="data symbols that share one channel"
    )
    rates: Rates | None = Field(None)
    coding: Coding | None = Field(None)
    sweep: Sweep = Field()
    detectors: Annotated[tuple[Detector, ...], BeforeValidator(_detectors)] = Field()
    stop: Stop = Field(default_factory=Stop)

    @property
    def source(self) -> Source:
        """The traits of the channel model."""
        return self.channel.source

    @property
    def hooks(self) -> dict[str, Hook]:
        """The user's functions that have a part in making the drops, by their sections."""
        sections = {"channel": self.channel, "allocation": self.allocation}
        return {
            name: Hook(name, each.function, each.options or {}, each.version)
            for name, each in sections.items()
            if isinstance(each, Channel | Allocation) and each.function
        }

    @property
    def all_served(self) -> bool:
        """Whether every AP is known to serve every user."""
        return self.clustering.scheme == "all" and not self.allocation

    @property
    def allocates_powers(self) -> bool:
        """Whether the data may have less than the users' full powers."""
        return self.power.control != "full" or self.allocation is not None

    @property
    def pilots(self) -> int | None:
        """τ_p, if the scenario has pilots."""
        return self.csi.pilots or self.clustering.pilots

    @property
    def has_los(self) -> bool:
        """Whether a link may have a line of sight."""
        return self.channel.k_factor_db is not None or "los" in self.source.traits

    @property
    def has_several_fades(self) -> bool:
        """Whether a realization's symbols may pass through different channels."""
        return self.channel.fades_per_realization > 1 or FADES in (self.channel.axes or ())

    @property
    def has_delay_spread(self) -> bool:
        """Whether those are correlated."""
        return self.channel.delay_spread_ns is not None

    @property
    def sums_interference(self) -> bool:
        """Whether the unserved users' sum is drawn in place of their channels."""
        return self.clustering.unserved == "summed"

    @property
    def estimates_channels(self) -> bool:
        """Whether the APs know the channels only from pilots."""
        return self.csi.model != "perfect"

    @property
    def has_coloured_noise(self) -> bool:
        """Whether estimation errors or unserved users add to the noise."""
        is_interfered = not self.all_served and self.clustering.unserved != "absent"
        return self.estimates_channels or is_interfered

    @property
    def has_downlink(self) -> bool:
        """Whether the downlink's spectral efficiency is asked for."""
        return self.rates is not None and self.rates.downlink_ap_power_dbm is not None

    @property
    def reestimates(self) -> bool:
        """Whether some detector re-estimates the channels from the data."""
        return any(each.reestimate for each in self.detectors)

    @property
    def stages(self) -> dict[str, Stage]:
        """The stages of its link by name, in their order."""
        return {
            name: row for name, row in STAGES.items() if not row.switch or getattr(self, row.switch)
        }

    @property
    def metrics(self) -> list[str]:
        """What is tallied, in the order of the stored tallies: last, what detectors bring."""
        traits = {"", *(trait for each in self.detectors for trait in each.row.traits)}
        wanted = [
            name
            for name, row in METRICS.items()
            if (not row.section or getattr(self, row.section)) and row.detector_trait in traits
        ]
        return sorted(wanted, key=lambda name: bool(METRICS[name].detector_trait))

    @property
    def data_share(self) -> float:
        """The share of a coherence block that carries data, which is the pre-log of the rates."""
        if not self.rates or not self.estimates_channels:
            return 1.0
        return 1 - (self.pilots or 0) / self.rates.block_length

    def symbols_for(self, bits: int) -> int:
        """The symbols that share a channel, with so many bits in each."""
        return self.coding.coded_bits // bits if self.coding else self.symbols_per_realization

    def user_bits_for(self, bits: int) -> int:
        """One user's bits that count in a realization, with so many bits in a symbol."""
        return self.coding.info_bits if self.coding else self.symbols_for(bits) * bits

    def level_db(self, point: float, bits: int, mean_gain: float | None = None) -> float:
        """A sweep point as an `snr_db` or a transmit power, with so many bits in a symbol.

        `mean_gain` is a channel file's mean |h|², which takes the place of 1/K.
        """
        if self.sweep.key != "ebn0_db":
            return point
        code_rate = self.coding.info_bits / self.coding.coded_bits if self.coding else 1
        inverse_gain = 1 / mean_gain if mean_gain else self.network.users
        return point + 10 * math.log10(inverse_gain * bits * code_rate)

    def unused_keys(self) -> dict[str, str]:
        keys = ["symbols_per_realization"] if self.coding else []
        return dict.fromkeys(keys, "with coding, a realization has the symbols of one codeword")

    def idle_keys(self) -> dict[tuple[str, str], str]:
        """The keys that other sections leave without a meaning, each with the reason."""
        idle = {}
        is_dcc = self.clustering.scheme == "dcc"
        if self.all_served:
            users = "schemes dcc and strongest, and an allocation,"
            idle["clustering", "unserved"] = f"only {users} use this key"
        # The number of pilots may stand in either section, whichever of them needs it.
        if not (is_dcc or (self.estimates_channels and not self.csi.pilots)):
            idle["clustering", "pilots"] = "only scheme dcc uses this key"
        if not (self.estimates_channels or (is_dcc and not self.clustering.pilots)):
            idle["csi", "pilots"] = "only models mmse, lmmse and ls use this key"
        return idle

    def resolved(self) -> dict[str, Any]:
        keys = super().resolved()
        for section, key in self.idle_keys():
            keys[section].pop(key, None)
        return keys

    @property
    def unit(self) -> int:
        """The realizations that are simulated as one: a drop, or those that give one rate."""
        if self.source.has_drops:
            return self.channel.realizations_per_drop
        return UNBIASED_FADES if self.rates and self.source.is_iid else 1
