"""The detectors and their options."""

from __future__ import annotations

from typing import Any, NamedTuple


class Option(NamedTuple):
    """A setting of some detectors. Its default gives its type; `allowed` holds names or limits."""

    default: Any
    allowed: tuple[Any, ...]
    meaning: str
    since: int  #: an option from after version 1 is stored only where it is used


OPTIONS = {
    "iterations": Option(
        5,
        (1, 1000),
        "EP: T, up to 1,000; 12 for `annealed_ep`. A list runs once and gives a curve for each",
        since=1,
    ),
    "variance": Option(
        "per_user",
        ("per_user", "scalar"),
        "EP: `per_user`, or the paper's one `scalar` per AP",
        since=1,
    ),
    "damping": Option(0.1, (0.0, 0.999), "EP: the share of the old prior that is kept", since=1),
    "tolerance": Option(
        0.0, (0.0, 1e3), "EP: stop once no posterior mean moves by this much; 0 is off", since=1
    ),
    "temperature": Option(
        1.0,
        (1.0, 100.0),
        "EP: the factor on the noise in the first posterior; 2.5 for `annealed_ep`",
        since=2,
    ),
    "cooling": Option(
        0.15,
        (0.0, 100.0),
        "EP: by how much the temperature falls in each iteration, down to 1",
        since=2,
    ),
    "rounds": Option(
        1,
        (1, 100),
        "EP and level4, with `coding` or `reestimate`: rounds of detection. A list runs once and "
        "gives a curve for each",
        since=2,
    ),
    "reestimate": Option(
        False,
        (),
        "EP and level4: [re-estimate the channels](reestimation.md) from the data between rounds",
        since=3,
    ),
    "combiner": Option(
        "mmse", ("mmse", "mr"), "Levels 1 to 3: local `mmse` or `mr` combining", since=2
    ),
    "statistics_fades": Option(
        32, (1, 10**6), "level3: extra fades per drop from which the weights are found", since=1
    ),
    "max_nodes": Option(
        10**6, (1, 10**12), "ml: the budget of the search for one received vector", since=2
    ),
}
#: The options that may be lists. One run of the detector gives a curve for each of their values.
READINGS = ("iterations", "rounds")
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


class Detector(NamedTuple):
    """A detector's row. `module`, in `_detectors`, has its `run`, `new_settings` and `costs`."""

    module: str
    title: str  #: the field's name for it
    summary: str
    since: int
    options: dict[str, Any] = {}  # noqa: RUF012  #: what a user may set, with the defaults
    fixed: dict[str, Any] = {}  # noqa: RUF012  #: further settings of the module
    traits: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    side_inputs: tuple[str, ...] = ()  #: of `sent`, `master`, `lsfd`, `whiteners` and `peers`
    #: The `served` links with the rest as noise, those `alone`, or `everything` unwhitened.
    sees: str = "served"
    needs_full_rank: bool = False  #: K must not exceed LN
    #: If it is linear, the combiners of its spectral efficiency: `local`, or a central kind.
    rate: str = ""
    #: The format version of each option that it got later than other detectors did.
    later_options: dict[str, int] = {}  # noqa: RUF012

    def in_rounds(self, rounds: tuple[int, ...], reestimate: bool) -> Detector:
        """The row of the same detector, when its output is fed back to it in these rounds."""
        if rounds == (1,) and not reestimate:
            return self
        lost = ("linear", "pilots_only", "shares_tiles") if reestimate else ("linear",)
        traits = tuple(each for each in self.traits if each not in lost)
        return self._replace(traits=(*traits, "reestimates") if reestimate else traits)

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

    def settings(self, given: dict[str, Any]) -> dict[str, Any]:
        """All that the module is told, from the options that a user gave."""
        return self.fixed | self.options | given


def _defaults(*names: str, **others: Any) -> dict[str, Any]:
    return {name: OPTIONS[name].default for name in names} | others


#: What `reestimate` needs of a scenario.
REESTIMATION_NEEDS = ("mmse_estimates",)
#: What a detector needs to have a `gmi`.
GMI_NEEDS = ("soft_output", "pilots_only")
_ROUNDS = _defaults("rounds", "reestimate")
_EP = (
    _defaults("iterations", "variance", "damping", "tolerance", "temperature", "cooling") | _ROUNDS
)
_LOCAL = _defaults("combiner")
_USUAL = ("soft_output", "pilots_only", "shares_tiles")
_LINEAR = (*_USUAL, "linear")
DETECTORS = {
    "distributed_ep": Detector(
        "ep",
        "Distributed EP",
        "Expectation propagation between the APs and the central unit",
        since=1,
        options=_EP,
        fixed={"central": False},
        traits=(*_USUAL, "state_evolution"),
    ),
    "annealed_ep": Detector(
        "ep",
        "Annealed EP",
        "The same with softer early posteriors, which lowers its error floor",
        since=2,
        options=_EP | {"iterations": 12, "temperature": 2.5},
        fixed={"central": False},
        traits=_USUAL,
    ),
    "centralized_ep": Detector(
        "ep",
        "Centralized EP",
        "EP with all antennas as one AP",
        since=1,
        options=_EP,
        fixed={"central": True},
        traits=_USUAL,
    ),
    "level1": Detector(
        "levels",
        "Small cells (Level 1)",
        "Linear detection at the user's strongest AP alone",
        since=1,
        options=_LOCAL,
        fixed={"level": 1},
        traits=_LINEAR,
        side_inputs=("master", "peers"),
        rate="local",
    ),
    "level2": Detector(
        "levels",
        "Local combining (Level 2)",
        "The sum of the APs' linear estimates",
        since=1,
        options=_LOCAL,
        fixed={"level": 2},
        traits=_LINEAR,
        side_inputs=("peers",),
        rate="local",
    ),
    "level3": Detector(
        "levels",
        "LSFD (Level 3)",
        "Their sum with large-scale fading decoding weights",
        since=1,
        options=_LOCAL | _defaults("statistics_fades"),
        fixed={"level": 3},
        traits=("soft_output", "pilots_only", "linear"),
        needs=("further_fades", "zero_mean"),
        side_inputs=("lsfd", "peers"),
        rate="local",
    ),
    "level4": Detector(
        "ep",
        "Centralized MMSE (Level 4)",
        "MMSE (LMMSE) over all antennas",
        since=1,
        options=_ROUNDS,
        later_options={"rounds": 3},
        fixed=_EP | {"central": True, "iterations": 1},
        traits=_LINEAR,
        rate="mmse",
    ),
    "pmmse": Detector(
        "pmmse",
        "Partial MMSE",
        "MMSE over the user's serving APs, against the users who share one",
        since=1,
        traits=_LINEAR,
        needs=("unserved_channels",),
        side_inputs=("whiteners",),
        sees="everything",
        rate="filters",
    ),
    "mr": Detector(
        "linear",
        "Centralized MR",
        "Maximum-ratio combining over all antennas",
        since=2,
        fixed={"zero_forcing": False},
        traits=_LINEAR,
        rate="mr",
    ),
    "zf": Detector(
        "linear",
        "Centralized ZF",
        "Zero forcing over all antennas; needs K ≤ LN",
        since=2,
        fixed={"zero_forcing": True},
        traits=_LINEAR,
        needs_full_rank=True,
        rate="zf",
    ),
    "mmse_sic": Detector(
        "sic",
        "MMSE-SIC",
        "MMSE with successive cancellation, the best user first",
        since=2,
        traits=_USUAL,
    ),
    "ml": Detector(
        "ml",
        "Maximum likelihood",
        "Exact maximum likelihood by sphere decoding; hard decisions only",
        since=2,
        options=_defaults("max_nodes"),
        traits=("bounded", "pilots_only", "shares_tiles"),
    ),
    "genie": Detector(
        "genie",
        "Genie bound",
        "A lower bound: matched filtering with the other users removed",
        since=1,
        traits=_USUAL,
        side_inputs=("sent",),
        sees="alone",
    ),
    # Whether the function does return variances is checked when it is called.
    "custom": Detector(
        "",
        "Custom",
        "[Your own function](custom.md)",
        since=2,
        traits=("soft_output", "pilots_only"),
    ),
}
