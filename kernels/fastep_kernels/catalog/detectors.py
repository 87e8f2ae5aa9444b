"""The detectors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from .options import OPTIONS, Change
from .schedules import why_unscheduled

#: The largest |D|·N at an AP that re-estimates: the order of the matrix that each lane factors.
MAX_REESTIMATED = 512


def why_not_reestimated(users: int, antennas: int) -> str | None:
    """Why an AP that serves so many users cannot re-estimate their channels, or None."""
    if users * antennas <= MAX_REESTIMATED:
        return None
    return (
        f"an AP serves {users} users with {antennas} antennas, so |D|·N is {users * antennas}, "
        f"but reestimate takes at most {MAX_REESTIMATED}; use smaller clusters or fewer antennas"
    )


_RATE_NEEDS = ("linear", "uncorrelated_error", "unserved_channels")


class Detector(NamedTuple):
    """A detector's row."""

    module: str  #: relative to `_detectors`; it has `run`, `new_settings` and `costs`
    title: str  #: the field's name for it
    summary: str
    options: dict[str, Any] = {}  # noqa: RUF012  #: what a user may set, with the defaults
    fixed: dict[str, Any] = {}  # noqa: RUF012  #: further settings of the module
    traits: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    side_inputs: tuple[str, ...] = ()  #: as `_simulation/side_inputs.py` provides them
    sees: str = "served"  #: one of `VIEWS`
    needs_full_rank: bool = False  #: K must not exceed LN
    #: If it is linear, the combiners of its spectral efficiency: `local`, or a central kind.
    rate: str = ""
    #: What the formula of that needs. Most formulas condition on the channel estimates.
    rate_needs: tuple[str, ...] = (*_RATE_NEEDS, "independent_error")
    downlink_needs: tuple[str, ...] = ("linear", "precodes")
    #: From its settings and the number of APs: an option that does not fit and why, or None.
    why_unfit: Callable[[dict[str, Any], int], tuple[str, str] | None] = lambda *_: None
    look: tuple[str, Any] | None = None  #: its colour and marker in plots; or else a spare one
    with_function: Detector | None = None  #: the row that it becomes with a user's own combiner

    def with_options(self, given: dict[str, Any]) -> Detector:
        """The row as it is under these options, and with their `function` if they have one.

        A reading may be a tuple.
        """
        row = self.with_function if self.with_function and given.get("function") else self
        for name, default in row.options.items():
            option = OPTIONS[name]
            value = given.get(name, default)
            if option.changes and value in option.changes:
                row = row._changed(option.changes[value])
            elif (option.removes or option.adds) and not option.is_default(value):
                row = row._with_traits(option.removes, option.adds)
        return row

    def _with_traits(self, removed: tuple[str, ...], added: tuple[str, ...] = ()) -> Detector:
        return self._replace(traits=(*(t for t in self.traits if t not in removed), *added))

    def _changed(self, change: Change) -> Detector:
        return self._with_traits(change.removes)._replace(
            sees=change.sees or self.sees,
            needs=(*self.needs, *change.needs),
            side_inputs=(*self.side_inputs, *change.side_inputs),
            rate_needs=change.rate_needs or self.rate_needs,
        )

    @property
    def reestimates(self) -> bool:
        """Whether it re-estimates the channels between rounds."""
        return "reestimates" in self.traits

    @property
    def is_soft(self) -> bool:
        """Whether it has variances, and so LLRs."""
        return "soft_output" in self.traits

    @property
    def is_bounded(self) -> bool:
        """Whether it searches, and gives up at `max_nodes`."""
        return "bounded" in self.traits

    @property
    def in_python(self) -> bool:
        """Whether it is a user's function, which has no module here."""
        return not self.module

    @property
    def has_own_combiner(self) -> bool:
        """Whether a user's function gives its combiners."""
        return "filters" in self.side_inputs

    @property
    def has_function(self) -> bool:
        """Whether a user's function is all of it, or a part."""
        return self.in_python or self.has_own_combiner

    def settings(self, given: dict[str, Any]) -> dict[str, Any]:
        """All that the module is told, from the options that a user gave."""
        return self.fixed | self.options | given


def _defaults(*names: str, **others: Any) -> dict[str, Any]:
    return {name: OPTIONS[name].default for name in names} | others


#: What a detector needs to have a `gmi`.
GMI_NEEDS = ("soft_output", "pilots_only")
_ROUNDS = _defaults("rounds", "reestimate")
_EP = (
    _defaults("iterations", "variance", "damping", "tolerance", "temperature", "cooling") | _ROUNDS
)
_DISTRIBUTED = _EP | _defaults("layers", "restarts", "groups")
_LOCAL = _defaults("combiner")
#: Levels 1 to 3 take moments from the fades of one drop, and assume that most means vanish.
_MOMENTS = (*_RATE_NEEDS, "further_fades", "zero_mean")
_CENTRAL = _defaults("bound")
_USUAL = ("soft_output", "pilots_only", "shares_tiles", "ignores_zero_links")
_ITERATING = (*_USUAL, "extends_iterations")
_LINEAR = (*_USUAL, "linear", "known_combiners")
_PARTIAL = ("soft_output", "pilots_only", "shares_tiles", "linear", "known_combiners", "precodes")
_OWN_NEEDS = ("covariances", "unserved_channels", "constant_within_a_fade")
_WITHOUT_CLUSTERS = ("linear", "no_unserved_parts")


def _own_combiner(level: int, title: str, *side_inputs: str, **fields: Any) -> Detector:
    """The row of a level whose combiners come from a user's function."""
    precodes = ("precodes",) if level in (2, 4) else ()
    usual: dict[str, Any] = {
        "fixed": {"level": level},
        "traits": ("soft_output", "pilots_only", "linear", "known_combiners", *precodes),
        "needs": _OWN_NEEDS,
        "side_inputs": ("filters", *side_inputs),
        "sees": "everything",
        "rate": "local",
        "rate_needs": _MOMENTS,
    }
    return Detector(".combined", title, "[Your own combiner](combiners.md)", **usual | fields)


#: The colours are Okabe and Ito's, which colour-blind readers can tell apart, and further ones.
#: No two detectors share a marker, so greyscale loses nothing. (n, 1, 0) is a star of n points.
DETECTORS = {
    "distributed_ep": Detector(
        ".ep",
        "Distributed EP",
        "Expectation propagation between the APs and the central unit",
        options=_DISTRIBUTED,
        fixed={"central": False},
        traits=(*_ITERATING, "state_evolution"),
        why_unfit=why_unscheduled,
        look=("#0072B2", "o"),
    ),
    "annealed_ep": Detector(
        ".ep",
        "Annealed EP",
        "The same with softer early posteriors, which lowers its error floor",
        options=_DISTRIBUTED | {"iterations": 12, "temperature": 2.5},
        fixed={"central": False},
        traits=_ITERATING,
        why_unfit=why_unscheduled,
        look=("#009E73", "D"),
    ),
    "sequential_ep": Detector(
        ".ep",
        "Sequential EP",
        "The APs take turns, and a vector whose decisions do not fit is detected again",
        options=_DISTRIBUTED
        | {"damping": 0.0, "temperature": 2.0, "cooling": 0.2, "layers": "all", "restarts": 4},
        fixed={"central": False},
        traits=_ITERATING,
        why_unfit=why_unscheduled,
        look=("#BB1144", "v"),
    ),
    "centralized_ep": Detector(
        ".ep",
        "Centralized EP",
        "EP with all antennas as one AP",
        options=_EP,
        fixed=_DISTRIBUTED | {"central": True},
        traits=_ITERATING,
        look=("#56B4E9", "p"),
    ),
    "level1": Detector(
        ".levels",
        "Small cells (Level 1)",
        "Linear detection at the user's strongest AP alone",
        options=_LOCAL,
        fixed={"level": 1},
        traits=_LINEAR,
        side_inputs=("master", "peers"),
        rate="local",
        rate_needs=(*_MOMENTS, "independent_error"),
        look=("#882255", "x"),
        # Without drops all APs are alike, and the largest of their sampled rates would be too high.
        with_function=_own_combiner(
            1, "Level 1", "master", rate_needs=(*_MOMENTS, "independent_error", "drops")
        ),
    ),
    "level2": Detector(
        ".levels",
        "Local combining (Level 2)",
        "The sum of the APs' linear estimates",
        options=_LOCAL,
        fixed={"level": 2},
        traits=(*_LINEAR, "precodes"),
        side_inputs=("peers",),
        rate="local",
        rate_needs=_MOMENTS,
        look=("#CC79A7", "+"),
        with_function=_own_combiner(2, "Level 2"),
    ),
    "level3": Detector(
        ".levels",
        "LSFD (Level 3)",
        "Their sum with large-scale fading decoding weights",
        options=_LOCAL | _defaults("statistics_fades"),
        fixed={"level": 3},
        traits=("soft_output", "pilots_only", "linear", "known_combiners", "ignores_zero_links"),
        needs=("further_fades", "zero_mean"),
        side_inputs=("lsfd", "peers"),
        rate="local",
        rate_needs=_MOMENTS,
        look=("#E69F00", "^"),
        with_function=_own_combiner(
            3,
            "Level 3",
            "lsfd",
            options=_defaults("statistics_fades"),
            needs=(*_OWN_NEEDS, "further_fades", "zero_mean"),
        ),
    ),
    "level4": Detector(
        ".ep",
        "Centralized MMSE (Level 4)",
        "MMSE (LMMSE) over all antennas",
        options=_ROUNDS | _CENTRAL,
        fixed=_DISTRIBUTED | {"central": True, "iterations": 1},
        traits=_LINEAR,
        rate="mmse",
        downlink_needs=_WITHOUT_CLUSTERS,
        look=("#D55E00", "s"),
        with_function=_own_combiner(
            4,
            "Level 4",
            options=_CENTRAL,
            rate="own",
            rate_needs=(*_RATE_NEEDS, "independent_error"),
        ),
    ),
    "pmmse": Detector(
        ".pmmse",
        "Partial MMSE",
        "MMSE over the user's serving APs, against the users who share one",
        options=_CENTRAL,
        fixed={"against_all": False},
        traits=_PARTIAL,
        needs=("unserved_channels",),
        side_inputs=("whiteners",),
        sees="everything",
        rate="filters",
        look=("#666600", "<"),
    ),
    "serving_mmse": Detector(
        ".pmmse",
        "MMSE at the serving APs",
        "MMSE over the user's serving APs, against all users",
        options=_CENTRAL,
        fixed={"against_all": True},
        traits=_PARTIAL,
        needs=("unserved_channels",),
        sees="all_whitened",
        rate="filters",
        look=("#2244BB", (4, 1, 0)),
    ),
    "przf": Detector(
        ".pmmse",
        "Partial RZF",
        "Partial MMSE that takes no account of the estimation errors",
        options=_CENTRAL,
        fixed={"against_all": False},
        traits=_PARTIAL,
        needs=("unserved_channels",),
        side_inputs=("whole_variance",),
        sees="everything",
        rate="filters",
        look=("#DD2222", (6, 1, 0)),
    ),
    "mr": Detector(
        ".linear",
        "Centralized MR",
        "Maximum-ratio combining over all antennas",
        options=_CENTRAL,
        fixed={"zero_forcing": False},
        traits=(*_LINEAR, "precodes"),
        rate="mr",
        look=("#44AA99", "1"),
    ),
    "zf": Detector(
        ".linear",
        "Centralized ZF",
        "Zero forcing over all antennas; needs K ≤ LN",
        options=_CENTRAL,
        fixed={"zero_forcing": True},
        traits=_LINEAR,
        needs_full_rank=True,
        rate="zf",
        downlink_needs=_WITHOUT_CLUSTERS,
        look=("#332288", "2"),
    ),
    "mmse_sic": Detector(
        ".sic",
        "MMSE-SIC",
        "MMSE with successive cancellation, the best user first",
        traits=_USUAL,
        look=("#AA4499", ">"),
    ),
    "ml": Detector(
        ".ml",
        "Maximum likelihood",
        "Exact maximum likelihood by sphere decoding; hard decisions only",
        options=_defaults("max_nodes"),
        traits=("bounded", "pilots_only", "shares_tiles", "ignores_zero_links"),
        look=("#000000", "*"),
    ),
    "genie": Detector(
        ".genie",
        "Genie bound",
        "A lower bound: matched filtering with the other users removed",
        traits=_USUAL,
        side_inputs=("sent",),
        sees="alone",
        look=("#AAAAAA", "d"),
    ),
    # Whether the function does return variances is checked when it is called.
    "custom": Detector(
        "",
        "Custom",
        "[Your own function](custom.md)",
        traits=("soft_output", "pilots_only"),
        needs=("constant_within_a_fade",),
        rate_needs=("known_combiners",),
        downlink_needs=("known_combiners",),
    ),
}
