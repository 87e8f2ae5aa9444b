"""The parts around the detectors: sources of channels, clusters, CSI and codes."""

from __future__ import annotations

from typing import Any, NamedTuple


class Source(NamedTuple):
    """A channel model's row."""

    module: str  #: relative to `_simulation.channel.sources`, whose docstring says what it holds
    since: int
    keys: tuple[str, ...] = ()  #: of a scenario's `channel`
    traits: tuple[str, ...] = ()
    defaults: dict[str, Any] = {}  # noqa: RUF012  #: of those keys, where they are not the usual

    @property
    def is_given(self) -> bool:
        """Whether Python makes its drops."""
        return self.module == ".given"

    @property
    def has_los(self) -> bool:
        return "los" in self.traits

    def with_los(self) -> Source:
        """The row of the same source with Rician fading."""
        kept = (
            each for each in self.traits if each not in ("rayleigh", "toeplitz", "shares_tiles")
        )
        return self._replace(traits=(*kept, "los"))

    @property
    def has_drops(self) -> bool:
        return "drops" in self.traits

    @property
    def is_stored(self) -> bool:
        return "stored" in self.traits

    @property
    def is_iid(self) -> bool:
        return "iid" in self.traits


NOISE_KEYS = ("bandwidth_hz", "noise_figure_db", "noise_density_dbm_hz")
_AREA_KEYS = (
    *("realizations_per_drop", "side_m", "wrap_around", "ap_positions", "user_positions"),
    *("shadowing_db", "decorrelation_m", "correlation", "angular_spread_deg", "antenna_spacing"),
    *("k_factor_db", *NOISE_KEYS),
)
_RAYLEIGH = (
    *("zero_mean", "rayleigh", "covariances", "toeplitz"),
    *("further_fades", "ergodic", "mean_gain"),
)
_IN_AN_AREA = (*_RAYLEIGH, "drops", "positions", "physical_scale", "power_control")
SOURCES = {
    "iid": Source(".iid", since=1, traits=(*_RAYLEIGH, "iid")),
    "urban_micro": Source(
        ".urban",
        since=1,
        keys=(*_AREA_KEYS, "ap_height_m", "gain_at_1m_db", "path_loss_exponent", "gain_db"),
        traits=(*_IN_AN_AREA, "shares_tiles"),
    ),
    "three_slope": Source(
        ".given",
        since=3,
        keys=_AREA_KEYS,
        traits=_IN_AN_AREA,
        defaults={
            "ap_positions": "random",
            "shadowing_db": 8.0,
            "decorrelation_m": 100.0,
            "noise_figure_db": 9.0,
            "correlation": "none",
        },
    ),
    # Where `rayleigh`, `toeplitz` or `positions` is needed, each drop is checked for it.
    "custom": Source(
        ".given",
        since=3,
        keys=("function", "options", "version", "realizations_per_drop", *NOISE_KEYS),
        traits=(*_IN_AN_AREA, "los"),
    ),
    "file": Source(
        ".file",
        since=1,
        keys=("path", "variable", "axes", *NOISE_KEYS),
        traits=("stored", "covariances", "ergodic", "mean_gain", "physical_scale"),
    ),
}


class Choice(NamedTuple):
    """The row of a value that has no module of its own."""

    since: int
    traits: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()


_TRUE_CHANNELS = ("unserved_channels", "holds_over_a_block")
#: `clustering.scheme`. A scheme that leaves links unserved has the traits of its `UNSERVED` row.
SCHEMES = {
    "all": Choice(since=1, traits=("all_served", *_TRUE_CHANNELS, "shares_tiles")),
    "dcc": Choice(since=1, needs=("covariances",)),
    "strongest": Choice(since=3, needs=("drops", "covariances")),
}
#: `clustering.unserved`
UNSERVED = {
    "noise": Choice(since=1, traits=_TRUE_CHANNELS),
    "absent": Choice(since=1, traits=_TRUE_CHANNELS),
    "summed": Choice(since=2, needs=("rayleigh", "toeplitz")),
}
#: `csi.model`
_OPTIMAL = ("uncorrelated_error", "independent_error")
_ESTIMABLE = ("zero_mean", "unserved_channels")
CSI_MODELS = {
    "perfect": Choice(since=1, traits=("perfect_csi", *_OPTIMAL, "shares_tiles")),
    "mmse": Choice(since=1, traits=("mmse_estimates", *_OPTIMAL, "knows_phases"), needs=_ESTIMABLE),
    "lmmse": Choice(since=3, traits=("mmse_estimates", "uncorrelated_error"), needs=_ESTIMABLE),
    "ls": Choice(since=1, needs=_ESTIMABLE),
}
#: `csi.assignment`
ASSIGNMENTS = {"greedy": Choice(since=3), "random": Choice(since=3, needs=("drops",))}
#: `power.control`
POWER_CONTROLS = {
    "full": Choice(since=3),
    "max_min": Choice(since=3, needs=("drops", "rayleigh", "uncorrelated_error")),
}
#: A user's own `allocation`, and what any rule that runs in Python means for a simulation.
ALLOCATION = Choice(since=3, needs=("drops", "covariances"))
#: `coding.code`
CODES = {"ldpc": Choice(since=2, traits=("shares_tiles",), needs=("soft_output",))}


def serving_row(all_served: bool, unserved: str) -> Choice:
    """The row that has the traits of a scenario's clustering."""
    return SCHEMES["all"] if all_served else UNSERVED[unserved]


def csi_row(model: str, source: Source) -> Choice:
    """The row of an estimator on a source. Without a line of sight, `lmmse` is `mmse`."""
    return CSI_MODELS["mmse" if model == "lmmse" and not source.has_los else model]
