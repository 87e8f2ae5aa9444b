"""The metrics: the layouts of their tallies, and their columns.

A *tally* is one curve's counts at one sweep point: the fields of each metric, one after another.
Every field is a whole number held in a float64, so sums are exact (below 2⁵³) in any order: no
split of the work changes them. Checkpoints store these layouts.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .detectors import GMI_NEEDS, Detector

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
#: For comparisons, each metric with a rate ends with three fields for each of so many *groups*.
#: A unit is in the group of its number mod that. For `errors` the fields are the realizations,
#: the bit errors and the symbol errors. For the others they are the weight, and a real sum.
GROUPS = 64
GROUP_FIELDS = 3 * GROUPS


class SeFields(NamedTuple):
    """The metrics `se` and `se_downlink`, without the pre-log.

    A unit weighs as much as it has of its fades.
    """

    units: int = 0
    squares: int = 1  # a real sum, of the mean over the users
    per_user: int = 3  # K real sums


SE = SeFields()
# After those, for drops: a histogram over users and drops, in steps of 0.54% from SE_LEAST on.
SE_LEAST = 2.0**-10
SE_BINS_PER_OCTAVE = 128
SE_BINS = 2048
# Then two more rows of those bins, for the percentile. The first has Σ(2j + 1) over the entries,
# where j is a user's rank in its drop, so its running sum is that of the drops' squared counts.
# The second has the sum of the entries' places within the bin, in steps of 1/SE_PLACES.
SE_PLACES = 4096


class GmiFields(NamedTuple):
    """The metric `gmi`."""

    lost: int = 0  # a real sum, in bits
    soft: int = 2  # the vectors whose first variance is above CERTAIN
    groups: int = 3


GMI = GmiFields()


class Sizes(NamedTuple):
    """What the length of a tally depends on."""

    users: int
    has_drops: bool
    channels: int  # in the file, or 0
    has_groups: bool = True  # formats 1 to 3 lack them, and the percentile's two rows

    @property
    def groups(self) -> int:
        """The fields of a metric's groups."""
        return GROUP_FIELDS * self.has_groups


class Counted(NamedTuple):
    """What a metric's columns are made from, for one curve at one point."""

    tally: Any  #: the metric's own fields
    symbols: int  #: that all users together have sent
    bits: int  #: in a symbol
    data_share: float  #: of a coherence block, which is the pre-log of a rate
    detector: Detector
    settings: dict[str, Any]  #: the detector's options, with this curve's `iterations`


class Metric(NamedTuple):
    """A metric's row."""

    module: str  #: relative to `_simulation.metrics`, whose docstring says what it holds
    fields: Callable[[Sizes], int]  #: the length of its tally
    #: Its columns by name, with None for an empty one. The metrics with error bars have no such
    #: function, since theirs need SciPy; `fastep/_results/summary.py` makes them.
    columns: Callable[[Counted], dict[str, Any]] | None = None
    by_user: Callable[[Counted], dict[str, Any]] | None = None  #: likewise, with a list for each
    place: int = 100  #: of its columns in the table, from the left
    section: str = ""  #: it is tallied only in a scenario that has this section or property,
    detector_trait: str = ""  #: and a detector with this trait
    key: tuple[str, ...] = ()  #: at which a refusal points, if that is not the section
    traits: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()


def real_sums(tally: Any, at: int, count: int = 1) -> Any:
    """The real sums that start at a field, as an array."""
    return tally[at : at + 2 * count].reshape(-1, 2) @ [COARSE, FINE]


def tally_layout(metrics: Iterable[str], sizes: Sizes) -> dict[str, slice]:
    """Where the fields of each of these metrics are in a tally."""
    layout = {}
    start = 0
    for name in metrics:
        end = start + METRICS[name].fields(sizes)
        layout[name] = slice(start, end)
        start = end
    return layout


def tally_length(layout: dict[str, slice]) -> int:
    """The number of fields in a tally with that layout."""
    return int(max((each.stop for each in layout.values()), default=0))


def _error_fields(sizes: Sizes) -> int:
    further = BINS if sizes.has_drops else 2 * min(sizes.channels, MAX_GROUPS)
    return ERRORS.per_user + sizes.users + further + sizes.groups


def _se_fields(sizes: Sizes) -> int:
    rows = (3 if sizes.has_groups else 1) * sizes.has_drops
    return SE.per_user + 2 * sizes.users + rows * SE_BINS + sizes.groups


def _gmi_columns(counted: Counted) -> dict[str, Any]:
    if not (counted.tally[GMI.soft] and set(GMI_NEEDS) <= set(counted.detector.traits)):
        return {"gmi": None}
    lost = float(real_sums(counted.tally, GMI.lost)[0] / counted.symbols)
    return {"gmi": counted.data_share * max(counted.bits - lost, 0.0)}


def _mean_shares(counted: Counted) -> dict[str, Any]:
    realizations = counted.tally[0]
    shares = real_sums(counted.tally, 1, len(counted.tally) // 2)
    return {"data_power": [float(each / realizations) if realizations else None for each in shares]}


def _search_columns(counted: Counted) -> dict[str, Any]:
    return {"unfinished_searches": int(counted.tally[0]) if counted.detector.is_bounded else None}


def _pass_columns(counted: Counted) -> dict[str, Any]:
    """The passes of other detectors are not tallied, so that their stored counts can join a run."""
    vectors, passes = counted.tally
    if "reports_passes" in counted.detector.traits:
        return {"passes": float(passes / vectors) if vectors else None}
    is_fixed = "iterations" in counted.detector.options and not counted.settings.get("tolerance")
    return {"passes": float(counted.settings["iterations"]) if is_fixed else None}


_SHARING = ("shares_tiles",)
METRICS = {
    "errors": Metric(".errors", fields=_error_fields, place=0, traits=_SHARING),
    "blocks": Metric(".blocks", fields=_error_fields, place=4, section="coding", traits=_SHARING),
    "se": Metric(".se", fields=_se_fields, place=2, section="rates", needs=("ergodic", "one_fade")),
    "se_downlink": Metric(
        ".se_downlink",
        fields=_se_fields,
        place=2,
        section="has_downlink",
        key=("rates", "downlink_ap_power_dbm"),
        needs=("drops", "zero_mean", "all_channels", "one_fade"),
    ),
    "gmi": Metric(
        ".gmi",
        fields=lambda sizes: GMI.groups + sizes.groups,
        columns=_gmi_columns,
        place=3,
        section="rates",
        traits=_SHARING,
        needs=("ergodic", "one_fade"),
    ),
    # The realizations, and then each user's share of its full power as a real sum over them.
    "powers": Metric(
        ".powers",
        fields=lambda sizes: 1 + 2 * sizes.users,
        columns=lambda _: {},
        by_user=_mean_shares,
        section="allocates_powers",
    ),
    "searches": Metric(
        ".searches",
        fields=lambda _: 1,
        columns=_search_columns,
        place=1,
        detector_trait="bounded",
        traits=_SHARING,
    ),
    # The received vectors, and the passes over the APs that they have taken.
    "passes": Metric(
        ".passes",
        fields=lambda _: 2,
        columns=_pass_columns,
        place=5,
        detector_trait="reports_passes",
        traits=_SHARING,
    ),
}
