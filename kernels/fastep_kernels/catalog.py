"""What there is, as plain data: modulations, detectors, sources of channels, and tallies.

The schema, the labels, `detect`'s checks, the costs and the wiring all read these rows. This module
loads without Numba. It is for `fastep`, and not yet a stable interface.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ._version import VERSION as VERSION
from ._version import source_hash as source_hash

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def modulation_name(text: object) -> str:
    """The standard name for any usual spelling: `QPSK`, `4qam`, `16-QAM`, `QAM16`."""
    if type(text) is str and text in BITS_PER_SYMBOL:
        return text
    name = re.sub(r"^qam(\d+)$", r"\1qam", re.sub(r"[\s_\u2010-\u2015-]", "", str(text).lower()))
    name = "qpsk" if name == "4qam" else name
    if name not in BITS_PER_SYMBOL:
        raise ValueError(f"modulation must be one of {', '.join(BITS_PER_SYMBOL)}, not {text!r}")
    return name


def bits_per_symbol(modulation: str) -> int:
    """2 for QPSK, up to 8 for 256-QAM."""
    return BITS_PER_SYMBOL[modulation_name(modulation)]


class Option(NamedTuple):
    """A setting of some detectors. Its default gives its type; `allowed` holds names or limits."""

    default: Any
    allowed: tuple[Any, ...]
    meaning: str
    added: bool = False  #: after format version 1, so it is only stored where it is used


OPTIONS = {
    "iterations": Option(
        5,
        (1, 1000),
        "EP: T, up to 1,000; 12 for `annealed_ep`. A list runs once and gives a curve for each",
    ),
    "variance": Option(
        "per_user", ("per_user", "scalar"), "EP: `per_user`, or the paper's one `scalar` per AP"
    ),
    "damping": Option(0.1, (0.0, 0.999), "EP: the share of the old prior that is kept"),
    "tolerance": Option(
        0.0, (0.0, 1e3), "EP: stop once no posterior mean moves by this much; 0 is off"
    ),
    "temperature": Option(
        1.0,
        (1.0, 100.0),
        "EP: the factor on the noise in the first posterior; 2.5 for `annealed_ep`",
        True,
    ),
    "cooling": Option(
        0.15,
        (0.0, 100.0),
        "EP: by how much the temperature falls in each iteration, down to 1",
        True,
    ),
    "rounds": Option(
        1,
        (1, 100),
        "EP, with `coding`: rounds of detecting and decoding. A list gives a curve for each",
        True,
    ),
    "combiner": Option(
        "mmse", ("mmse", "mr"), "Levels 1 to 3: local `mmse` or `mr` combining", True
    ),
    "statistics_fades": Option(
        32, (1, 10**6), "level3: extra fades per drop from which the weights are found"
    ),
    "max_nodes": Option(
        10**6, (1, 10**12), "ml: the budget of the search for one received vector", True
    ),
}


#: The options that may be lists. One run of the detector gives a curve for each of their values.
READINGS = ("iterations", "rounds")


class Detector(NamedTuple):
    """A detector's row. `module`, in `_detectors`, has its `run`, `new_settings` and `costs`."""

    module: str
    title: str  #: the field's name for it
    summary: str
    options: dict[str, Any]  #: what a user may set, with the defaults
    fixed: dict[str, Any]  #: further settings of the module
    needs: tuple[str, ...] = ()  #: side inputs: `sent`, `master`, `lsfd`, `whiteners`, `peers`
    #: The `served` links with the rest as noise, those `alone`, or `everything` unwhitened.
    sees: str = "served"
    is_soft: bool = True  #: it has variances, and so LLRs
    is_bounded: bool = False  #: it searches, and gives up at `max_nodes`
    needs_full_rank: bool = False  #: K must not exceed LN
    has_theory: bool = False  #: state evolution describes it, with the paper's settings
    #: If it is linear, the combiners of its spectral efficiency: `local`, or a central kind.
    rate: str = ""

    @property
    def in_python(self) -> bool:
        """Whether it is a user's function, which has no module here."""
        return not self.module

    def settings(self, given: dict[str, Any]) -> dict[str, Any]:
        """All that the module is told, from the options that a user gave."""
        return self.fixed | self.options | given


def _defaults(*names: str, **others: Any) -> dict[str, Any]:
    return {name: OPTIONS[name].default for name in names} | others


_EP = _defaults(
    "iterations", "variance", "damping", "tolerance", "temperature", "cooling", "rounds"
)
_LOCAL = _defaults("combiner")
DETECTORS = {
    "distributed_ep": Detector(
        "ep",
        "Distributed EP",
        "Expectation propagation between the APs and the central unit",
        _EP,
        {"central": False},
        has_theory=True,
    ),
    "annealed_ep": Detector(
        "ep",
        "Annealed EP",
        "The same with softer early posteriors, which lowers its error floor",
        _EP | {"iterations": 12, "temperature": 2.5},
        {"central": False},
    ),
    "centralized_ep": Detector(
        "ep", "Centralized EP", "EP with all antennas as one AP", _EP, {"central": True}
    ),
    "level1": Detector(
        "levels",
        "Small cells (Level 1)",
        "Linear detection at the user's strongest AP alone",
        _LOCAL,
        {"level": 1},
        ("master", "peers"),
        rate="local",
    ),
    "level2": Detector(
        "levels",
        "Local combining (Level 2)",
        "The sum of the APs' linear estimates",
        _LOCAL,
        {"level": 2},
        ("peers",),
        rate="local",
    ),
    "level3": Detector(
        "levels",
        "LSFD (Level 3)",
        "Their sum with large-scale fading decoding weights",
        _LOCAL | _defaults("statistics_fades"),
        {"level": 3},
        ("lsfd", "peers"),
        rate="local",
    ),
    "level4": Detector(
        "ep",
        "Centralized MMSE (Level 4)",
        "MMSE (LMMSE) over all antennas",
        {},
        _EP | {"central": True, "iterations": 1},
        rate="mmse",
    ),
    "pmmse": Detector(
        "pmmse",
        "Partial MMSE",
        "MMSE over the user's serving APs, against the users who share one",
        {},
        {},
        ("whiteners",),
        "everything",
        rate="filters",
    ),
    "mr": Detector(
        "linear",
        "Centralized MR",
        "Maximum-ratio combining over all antennas",
        {},
        {"zero_forcing": False},
        rate="mr",
    ),
    "zf": Detector(
        "linear",
        "Centralized ZF",
        "Zero forcing over all antennas; needs K ≤ LN",
        {},
        {"zero_forcing": True},
        needs_full_rank=True,
        rate="zf",
    ),
    "mmse_sic": Detector(
        "sic", "MMSE-SIC", "MMSE with successive cancellation, the best user first", {}, {}
    ),
    "ml": Detector(
        "ml",
        "Maximum likelihood",
        "Exact maximum likelihood by sphere decoding; hard decisions only",
        _defaults("max_nodes"),
        {},
        is_soft=False,
        is_bounded=True,
    ),
    "genie": Detector(
        "genie",
        "Genie bound",
        "A lower bound: matched filtering with the other users removed",
        {},
        {},
        ("sent",),
        "alone",
    ),
    "custom": Detector("", "Custom", "[Your own function](custom.md)", {}, {}),
}


class Source(NamedTuple):
    """A channel model's row. `module`, in `_simulation/sources`, has its `new_source`."""

    module: str
    keys: tuple[str, ...]  #: of a scenario's `channel`
    has_drops: bool = False  #: positions are drawn, and hold for several realizations
    is_stored: bool = False  #: it has so many channels, and no statistics apart from them
    is_iid: bool = False  #: all entries are alike, and have no physical scale


NOISE_KEYS = ("bandwidth_hz", "noise_figure_db", "noise_density_dbm_hz")
_URBAN_KEYS = (
    *("realizations_per_drop", "side_m", "wrap_around", "ap_positions", "user_positions"),
    *("ap_height_m", "gain_at_1m_db", "path_loss_exponent", "shadowing_db", "decorrelation_m"),
    *("angular_spread_deg", "antenna_spacing", "gain_db", *NOISE_KEYS),
)
SOURCES = {
    "iid": Source("iid", (), is_iid=True),
    "urban_micro": Source("urban", _URBAN_KEYS, has_drops=True),
    "file": Source("file", ("path", "variable", "axes", *NOISE_KEYS), is_stored=True),
}

# A *tally* is one curve's counts at one sweep point: the fields of each metric, one after another.
# Every field is a whole number held in a float64, so sums are exact (below 2⁵³) in any order: no
# split of the work changes them. Checkpoints store these layouts.

#: A sum of real numbers takes two fields: multiples of COARSE, then multiples of FINE.
COARSE = 2.0**-12
FINE = 2.0**-36


class ErrorFields(NamedTuple):
    """The metric `errors`. A *unit* is a drop, or else a realization; it has n, with e errors."""

    realizations: int = 0  # Σ n
    units: int = 1
    failing_units: int = 2  # those with e > 0
    bit_errors: int = 3  # Σ e
    errors_squared: int = 4
    errors_cubed: int = 5
    errors_by_size: int = 6  # Σ e·n
    sizes_squared: int = 7
    symbol_errors: int = 8
    squared_error: int = 9  # a real sum
    nmse: int = 11  # a real sum
    not_finite: int = 13  # realizations whose estimates overflowed
    per_user: int = 14  # K fields of bit errors


ERRORS = ErrorFields()
# After those, for drops: a histogram of each user's BER in each drop. Bin 0 counts zeros, and
# bin b > 0 the rates up to 10^((b − BINS + 1)/BINS_PER_DECADE).
BINS_PER_DECADE = 20
BINS = 8 * BINS_PER_DECADE + 2
# Or, for a channel file: (realizations, bit errors) of each group of channels. Channel c is in
# group c mod the number of groups.
MAX_GROUPS = 128


class SeFields(NamedTuple):
    """The metric `se`, without the pre-log. A unit weighs as much as it has of its fades."""

    units: int = 0
    squares: int = 1  # a real sum, of the mean over the users
    per_user: int = 3  # K real sums


SE = SeFields()
# After those, for drops: a histogram over users and drops, in steps of 0.54% from SE_LEAST on.
SE_LEAST = 2.0**-10
SE_BINS_PER_OCTAVE = 128
SE_BINS = 2048


class GmiFields(NamedTuple):
    """The metric `gmi`."""

    lost: int = 0  # a real sum, in bits
    soft: int = 2  # the vectors whose first variance is above CERTAIN


GMI = GmiFields()
#: The variance of estimates that come without one, which are thus taken as decisions.
CERTAIN = 1e-30


class Sizes(NamedTuple):
    """What the length of a tally depends on."""

    users: int
    has_drops: bool
    channels: int  # in the file, or 0


#: Each metric's number of fields. Its module, in `_simulation/metrics`, has its name.
METRICS: dict[str, Callable[[Sizes], int]] = {
    "errors": lambda n: (
        ERRORS.per_user + n.users + (BINS if n.has_drops else 2 * min(n.channels, MAX_GROUPS))
    ),
    "blocks": lambda n: METRICS["errors"](n),
    "se": lambda n: SE.per_user + 2 * n.users + (SE_BINS if n.has_drops else 0),
    "gmi": lambda _: 3,
    # The vectors on which a detector ran out of budget. It is last, so that a run can grow.
    "searches": lambda _: 1,
}
