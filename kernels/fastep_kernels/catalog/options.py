"""The detectors' options: their defaults, their limits, and the check of a value."""

from __future__ import annotations

import math
import numbers
import reprlib
from typing import Any, NamedTuple


class Change(NamedTuple):
    """What one value of an option makes of a detector's row."""

    sees: str = ""
    needs: tuple[str, ...] = ()  #: besides the row's own
    removes: tuple[str, ...] = ()
    side_inputs: tuple[str, ...] = ()  #: besides the row's own
    rate_needs: tuple[str, ...] = ()  #: in place of the row's own


class Option(NamedTuple):
    """A setting of some detectors. A detector's row may give it another default."""

    default: Any  #: which also gives its type; that of None is a whole number
    allowed: tuple[Any, ...]  #: its names, or its least and its largest value
    meaning: str
    excludes_limit: bool = False  #: whether it must stay below the largest value
    word: str = ""  #: a name that it takes besides its numbers
    may_be_by_ap: bool = False  #: whether it also takes a list with a whole number for each AP
    #: With any other value than `default`, a detector loses the first traits and gains the second.
    removes: tuple[str, ...] = ()
    adds: tuple[str, ...] = ()
    changes: dict[str, Change] = {}  # noqa: RUF012  #: by value

    @property
    def kind(self) -> type:
        """The type of its plain values."""
        return int if self.default is None else type(self.default)

    @property
    def expected(self) -> str:
        """Its values, in words."""
        if self.kind is bool:
            return "true or false"
        if self.kind is str:
            return f"one of {', '.join(self.allowed)}"
        least, most = self.allowed
        if self.kind is int:
            word = f", or {self.word}" if self.word else ""
            by_ap = ", or a list with each AP's, from 0" if self.may_be_by_ap else ""
            return f"a whole number from {least} to {most}{word}{by_ap}"
        if not self.excludes_limit:
            return f"a number from {least:g} to {most:g}"
        return f"a number of at least {least:g}" + (
            f" and below {most:g}" if most < math.inf else ""
        )

    def is_default(self, value: Any) -> bool:
        """Whether a value is `default`, or a reading of that alone."""
        return value in (self.default, (self.default,))

    def allows(self, value: Any) -> bool:
        """Whether it can take a value. A whole number may be a float, as one from MATLAB is."""
        if self.kind is bool:
            return isinstance(value, bool)
        if self.kind is str:
            return isinstance(value, str) and value.lower() in self.allowed
        if isinstance(value, str):
            return bool(self.word) and value.lower() == self.word
        least, most = self.allowed
        if isinstance(value, list | tuple):
            of_ap = Option(0, (0, most), "")
            return self.may_be_by_ap and all(map(of_ap.allows, value))
        if not (isinstance(value, numbers.Real) and least <= value <= most):
            return False
        if self.kind is int:
            return not isinstance(value, bool) and float(value).is_integer()
        return not (self.excludes_limit and value == most)


OPTIONS = {
    "iterations": Option(
        5, (1, 1000), "EP: T, up to 1,000. A list runs once and gives a curve for each"
    ),
    "variance": Option(
        "per_user",
        ("per_user", "scalar"),
        "EP: `per_user`, or the paper's one `scalar` per AP",
        removes=("ignores_zero_links",),
    ),
    "damping": Option(
        0.1, (0.0, 1.0), "EP: the share of the old prior that is kept", excludes_limit=True
    ),
    "tolerance": Option(
        0.0,
        (0.0, math.inf),
        "EP: stop once no posterior mean moves by this much; 0 is off",
        excludes_limit=True,
    ),
    "temperature": Option(1.0, (1.0, 100.0), "EP: the factor on the noise in the first posterior"),
    "cooling": Option(
        0.15, (0.0, 100.0), "EP: by how much the temperature falls in each iteration, down to 1"
    ),
    "layers": Option(
        1,
        (1, 10**6),
        "distributed EP: in how many layers the APs [take turns](model.md#sequential-ep), or `all` "
        "for one AP at a time",
        word="all",
        removes=("state_evolution",),
        adds=("reports_passes",),
    ),
    "restarts": Option(
        0,
        (0, 8),
        "distributed EP: how often, up to 8, a vector may be detected again if its decisions do "
        "not fit y",
        removes=("state_evolution", "ignores_zero_links", "extends_iterations"),
        adds=("reports_passes",),
    ),
    "groups": Option(
        None,
        (1, 10**6),
        "distributed EP: the number of groups of APs that pool their samples, or a list with each "
        "AP's group, from 0",
        may_be_by_ap=True,
        removes=("state_evolution", "ignores_zero_links"),
    ),
    "rounds": Option(
        1,
        (1, 100),
        "EP and level4, with `coding` or `reestimate`: rounds of detection. A list runs once and "
        "gives a curve for each",
        removes=("linear",),
    ),
    "reestimate": Option(
        False,
        (),
        "EP and level4: [re-estimate the channels](reestimation.md) from the data between rounds",
        removes=("linear", "pilots_only", "shares_tiles"),
        adds=("reestimates",),
    ),
    "combiner": Option(
        "mmse",
        ("mmse", "mr", "l_mmse", "lp_mmse"),
        "Levels 1 to 3: the [local combiner](combiners.md#the-built-in-receivers), which is "
        "`mmse`, `mr`, `l_mmse` or `lp_mmse`",
        changes={
            "l_mmse": Change("all_whitened", ("unserved_channels",), ("ignores_zero_links",)),
            "lp_mmse": Change(
                "served_only", ("unserved_channels",), side_inputs=("whole_variance",)
            ),
        },
    ),
    "bound": Option(
        "coherent",
        ("coherent", "hardening"),
        "centralized linear receivers, with `rates`: whether `se` is the `coherent` or the "
        "[`hardening` bound](rates.md#the-formulas)",
        changes={"hardening": Change(rate_needs=("linear", "unserved_channels", "further_fades"))},
    ),
    "statistics_fades": Option(
        32, (1, 10**6), "level3: extra fades per drop from which the weights are found"
    ),
    "max_nodes": Option(10**6, (1, 10**12), "ml: the budget of the search for one received vector"),
}
#: The options that may be lists. One run of the detector gives a curve for each of their values.
READINGS = ("iterations", "rounds")
#: The options that a simulation acts on around the detector, and that `detect` therefore lacks.
OF_SIMULATIONS = ("rounds", "reestimate", "statistics_fades", "bound")


def checked_option(name: str, value: Any) -> Any:
    """An option's value in its standard form, or a `ValueError` that says what it must be."""
    option = OPTIONS[name]
    value = value.tolist() if hasattr(value, "tolist") else value  # from NumPy or PyTorch
    if not option.allows(value):
        raise ValueError(f"{name} must be {option.expected}, not {reprlib.repr(value)}")
    if isinstance(value, list | tuple):
        return tuple(map(int, value))
    return value.lower() if isinstance(value, str) else option.kind(value)
