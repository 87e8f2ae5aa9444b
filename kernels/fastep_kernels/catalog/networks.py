"""The parts around the detectors: sources of channels, clusters, CSI and codes."""

from __future__ import annotations

from typing import Any, NamedTuple


class Source(NamedTuple):
    """A channel model's row."""

    module: str  #: relative to `_simulation.channel.sources`, whose docstring says what it holds
    keys: tuple[str, ...] = ()  #: of a scenario's `channel`
    traits: tuple[str, ...] = ()
    defaults: dict[str, Any] = {}  # noqa: RUF012  #: of those keys, where they are not the usual
    checked_by_drop: tuple[str, ...] = ()  #: the traits for which each drop is checked, if needed

    @property
    def is_given(self) -> bool:
        """Whether Python makes its drops."""
        return self.module == ".given"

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
_FADE_KEYS = ("fades_per_realization", "delay_spread_ns", "fade_spacing_hz")
_AREA_KEYS = (
    *("realizations_per_drop", "side_m", "wrap_around", "ap_positions", "user_positions"),
    *("shadowing_db", "decorrelation_m", "correlation", "angular_spread_deg", "antenna_spacing"),
    *("k_factor_db", *NOISE_KEYS, *_FADE_KEYS),
)
_RAYLEIGH = (
    *("zero_mean", "rayleigh", "covariances", "toeplitz"),
    *("further_fades", "ergodic", "mean_gain"),
)
_IN_AN_AREA = (*_RAYLEIGH, "drops", "positions", "physical_scale", "power_control")
SOURCES = {
    "iid": Source(".iid", keys=_FADE_KEYS, traits=(*_RAYLEIGH, "iid")),
    "urban_micro": Source(
        ".urban",
        keys=(*_AREA_KEYS, "ap_height_m", "gain_at_1m_db", "path_loss_exponent", "gain_db"),
        traits=(*_IN_AN_AREA, "shares_tiles"),
    ),
    "three_slope": Source(
        ".given",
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
    "custom": Source(
        ".given",
        keys=("function", "options", "version", "realizations_per_drop", *NOISE_KEYS, *_FADE_KEYS),
        traits=(*_IN_AN_AREA, "los"),
        checked_by_drop=("rayleigh", "toeplitz", "positions"),
    ),
    "file": Source(
        ".file",
        keys=("path", "variable", "axes", *NOISE_KEYS),
        traits=("stored", "covariances", "ergodic", "mean_gain", "physical_scale"),
    ),
}


class Choice(NamedTuple):
    """The row of a value that has no module of its own."""

    traits: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()


#: `clustering.scheme`.
SCHEMES = {
    "all": Choice(traits=("all_served", "no_unserved_parts", "all_channels", "shares_tiles")),
    "dcc": Choice(needs=("covariances",)),
    "strongest": Choice(needs=("drops", "covariances")),
}
#: `clustering.unserved`
UNSERVED = ("noise", "absent", "summed")
#: `csi.model`
_OPTIMAL = ("uncorrelated_error", "independent_error")
CSI_MODELS = {
    "perfect": Choice(traits=(*_OPTIMAL, "shares_tiles")),
    "mmse": Choice(traits=("mmse_estimates", *_OPTIMAL, "knows_phases")),
    "lmmse": Choice(traits=("mmse_estimates", "uncorrelated_error")),
    "ls": Choice(),
}
#: `csi.assignment`
ASSIGNMENTS = {"greedy": Choice(), "random": Choice(needs=("drops",))}
#: `power.control`
POWER_CONTROLS = {
    "full": Choice(traits=("same_at_all_points", "shares_tiles")),
    "max_min": Choice(needs=("drops", "rayleigh", "uncorrelated_error")),
}
#: A user's own `allocation`, and what any rule that runs in Python means for a simulation.
ALLOCATION = Choice(needs=("drops", "covariances"))
#: `coding.code`
CODES = ("ldpc",)


def serving_row(all_served: bool, unserved: str) -> Choice:
    """The row that has the traits of a scenario's clustering."""
    if all_served:
        return SCHEMES["all"]
    return Choice(traits=("all_channels",)) if unserved == "noise" else Choice()


def csi_row(model: str, has_los: bool) -> Choice:
    """The row of an estimator. Without a line of sight, `lmmse` is `mmse`."""
    return CSI_MODELS["mmse" if model == "lmmse" and not has_los else model]
