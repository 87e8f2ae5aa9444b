"""The detectors' options: their defaults, their limits, and the check of a value."""

from __future__ import annotations

import math
import numbers
from typing import Any, NamedTuple


class Option(NamedTuple):
    """A setting of some detectors. A detector's row may give it another default."""

    default: Any  #: which also gives its type
    allowed: tuple[Any, ...]  #: its names, or its least and its largest value
    meaning: str
    excludes_limit: bool = False  #: whether it must stay below the largest value
    #: With any other value than `default`, a detector loses the first traits and gains the second.
    removes: tuple[str, ...] = ()
    adds: tuple[str, ...] = ()

    @property
    def expected(self) -> str:
        """Its values, in words."""
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return f"one of {', '.join(self.allowed)}"
        least, most = self.allowed
        if isinstance(self.default, int):
            return f"a whole number from {least} to {most}"
        if not self.excludes_limit:
            return f"a number from {least:g} to {most:g}"
        return f"a number of at least {least:g}" + (
            f" and below {most:g}" if most < math.inf else ""
        )

    def allows(self, value: Any) -> bool:
        """Whether it can take a value. A whole number may be a float, as one from MATLAB is."""
        if isinstance(self.default, bool):
            return isinstance(value, bool)
        if isinstance(self.default, str):
            return isinstance(value, str) and value.lower() in self.allowed
        least, most = self.allowed
        if not (isinstance(value, numbers.Real) and least <= value <= most):
            return False
        if isinstance(self.default, int):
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
    "combiner": Option("mmse", ("mmse", "mr"), "Levels 1 to 3: local `mmse` or `mr` combining"),
    "statistics_fades": Option(
        32, (1, 10**6), "level3: extra fades per drop from which the weights are found"
    ),
    "max_nodes": Option(10**6, (1, 10**12), "ml: the budget of the search for one received vector"),
}
#: The options that may be lists. One run of the detector gives a curve for each of their values.
READINGS = ("iterations", "rounds")
#: The options that a simulation acts on around the detector, and that `detect` therefore lacks.
OF_SIMULATIONS = ("rounds", "reestimate", "statistics_fades")


def checked_option(name: str, value: Any) -> Any:
    """An option's value in its standard form, or a `ValueError` that says what it must be."""
    option = OPTIONS[name]
    if not option.allows(value):
        raise ValueError(f"{name} must be {option.expected}, not {value!r}")
    return value.lower() if isinstance(value, str) else type(option.default)(value)
