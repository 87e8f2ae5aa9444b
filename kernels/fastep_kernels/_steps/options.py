"""EP's options as compiled callers pass them."""

from __future__ import annotations

from typing import Any, NamedTuple

from numba.extending import overload

from .._runtime.jit import inline
from ..catalog import DETECTORS, OPTIONS
from .modem import is_modulation

DEFAULTS = DETECTORS["distributed_ep"].options
_TEMPERATURES = OPTIONS["temperature"].allowed
_MOST_RESTARTS = OPTIONS["restarts"].allowed[1]
_COOLINGS = OPTIONS["cooling"].allowed


class Options(NamedTuple):
    """EP's settings, for `central_step_into` and `detect_into`. The defaults are `distributed_ep`.

    Compiled code can make one only from positional arguments, which may stop early.

    Example:
        >>> fk.Options(bits=4, damping=0.2).iterations
        5
        >>> in_turn = fk.Options(damping=0.0, temperature=2.0, cooling=0.2, layers=16, restarts=4)
    """

    bits: int = 2  #: In each symbol; 2, 4, 6 or 8.
    iterations: int = DEFAULTS["iterations"]  #: T, at least 1.
    #: Whether each AP has one variance for all its users.
    scalar: bool = DEFAULTS["variance"] == "scalar"
    #: The share of the old prior that is kept, from 0 to below 1.
    damping: float = DEFAULTS["damping"]
    centralized: bool = False  #: Whether all antennas are one AP.
    #: Stop once no posterior mean moves by this much; 0 is off.
    tolerance: float = DEFAULTS["tolerance"]
    #: The factor on the noise in the first posterior, from 1 to 100.
    temperature: float = DEFAULTS["temperature"]
    cooling: float = DEFAULTS["cooling"]  #: By how much that falls in each iteration, down to 1.
    #: In how many layers the APs take turns. Any number from L on is one AP at a time.
    layers: int = DEFAULTS["layers"]
    restarts: int = DEFAULTS["restarts"]  #: How often a vector may be detected again, up to 8.
    groups: int = 0  #: The number of groups of neighbouring APs that pool their samples; 0 is off.


def completed(options: Options) -> Options:
    """The options with all their fields. Numba leaves out those that compiled code did not pass."""
    return options


@overload(completed, strict=False)
def _completed(options: Any) -> Any:
    missing = tuple(Options())[len(options) :]
    if not missing:
        return lambda options: options
    return lambda options: Options(*(options[:] + missing))


@inline
def is_annealing_valid(temperature: float, cooling: float) -> bool:
    """Whether both are in range."""
    is_in_range = _TEMPERATURES[0] <= temperature <= _TEMPERATURES[1]
    return is_in_range and _COOLINGS[0] <= cooling <= _COOLINGS[1]


@inline
def are_valid(options: Options) -> bool:
    """Whether every option is in range."""
    return (
        is_modulation(options.bits)
        and options.iterations >= 1
        and 0 <= options.damping < 1
        and options.tolerance >= 0
        and is_annealing_valid(options.temperature, options.cooling)
        and options.layers >= 1
        and 0 <= options.restarts <= _MOST_RESTARTS
        and options.groups >= 0
    )
