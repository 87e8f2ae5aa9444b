"""The parts around the detectors: sources of channels, clusters, CSI and codes."""

from __future__ import annotations

from typing import NamedTuple


class Source(NamedTuple):
    """A channel model's row."""

    module: str  #: relative to `_simulation.channel.sources`, whose docstring says what it holds
    since: int
    keys: tuple[str, ...] = ()  #: of a scenario's `channel`
    traits: tuple[str, ...] = ()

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
_URBAN_KEYS = (
    *("realizations_per_drop", "side_m", "wrap_around", "ap_positions", "user_positions"),
    *("ap_height_m", "gain_at_1m_db", "path_loss_exponent", "shadowing_db", "decorrelation_m"),
    *("angular_spread_deg", "antenna_spacing", "gain_db", *NOISE_KEYS),
)
_RAYLEIGH = ("zero_mean", "covariances", "toeplitz", "further_fades", "ergodic", "mean_gain")
SOURCES = {
    "iid": Source(".iid", since=1, traits=(*_RAYLEIGH, "iid")),
    "urban_micro": Source(
        ".urban",
        since=1,
        keys=_URBAN_KEYS,
        traits=(
            *_RAYLEIGH,
            "drops",
            "positions",
            "physical_scale",
            "power_control",
            "shares_tiles",
        ),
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
}
#: `clustering.unserved`
UNSERVED = {
    "noise": Choice(since=1, traits=_TRUE_CHANNELS),
    "absent": Choice(since=1, traits=_TRUE_CHANNELS),
    "summed": Choice(since=2, needs=("zero_mean", "toeplitz")),
}
#: `csi.model`
CSI_MODELS = {
    "perfect": Choice(since=1, traits=("perfect_csi", "uncorrelated_error", "shares_tiles")),
    "mmse": Choice(
        since=1, traits=("uncorrelated_error",), needs=("zero_mean", "unserved_channels")
    ),
    "ls": Choice(since=1, needs=("zero_mean", "unserved_channels")),
}
#: `coding.code`
CODES = {"ldpc": Choice(since=2, traits=("shares_tiles",), needs=("soft_output",))}


def serving_row(scheme: str, unserved: str) -> Choice:
    """The row that has the traits of a scenario's clustering."""
    return SCHEMES[scheme] if "all_served" in SCHEMES[scheme].traits else UNSERVED[unserved]
