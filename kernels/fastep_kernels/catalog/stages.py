"""The stages of the link: all that happens between the source's fading and the metrics."""

from __future__ import annotations

from typing import NamedTuple


class Stage(NamedTuple):
    """A stage's row."""

    title: str  #: as a message calls it
    #: `module:function`, relative to `_simulation`. It is called with the `Wiring`, to which it
    #: attaches the stage's routines.
    adder: str
    switch: str  #: the scenario's attribute that turns it on, or "" if it is always there
    key: tuple[str, ...] = ()  #: at which a refusal points; under `detectors`, at each that has it
    needs: tuple[str, ...] = ()
    removes: tuple[str, ...] = ()  #: the traits that a scenario with this stage does not have
    traits: tuple[str, ...] = ()


#: They are attached in this order, so at each event their routines run in it.
STAGES = {
    "several_fades": Stage(
        "a link with several fades",
        ".stages:add_several_fades",
        switch="has_several_fades",
        key=("channel",),
        removes=("one_fade",),
        traits=("by_fade",),
    ),
    "delay_spread": Stage(
        "a delay spread",
        ".stages:add_delay_spread",
        switch="has_delay_spread",
        key=("channel", "delay_spread_ns"),
        needs=("rayleigh",),
    ),
    "summed_interference": Stage(
        "unserved: summed",
        ".stages:add_summed_interference",
        switch="sums_interference",
        key=("clustering", "unserved"),
        needs=("rayleigh", "toeplitz"),
        removes=("unserved_channels", "holds_over_a_block"),
    ),
    "line_of_sight": Stage(
        "a channel with k_factor_db",
        ".stages:add_line_of_sight",
        switch="has_los",
        removes=("rayleigh", "toeplitz"),
    ),
    "estimation": Stage(
        "estimated CSI",
        ".stages:add_estimation",
        switch="estimates_channels",
        key=("csi", "model"),
        needs=("zero_mean", "unserved_channels"),
        removes=("perfect_csi",),
    ),
    "whitening": Stage("coloured noise", ".stages:add_whitening", switch="has_coloured_noise"),
    "detection": Stage("detection", ".stages:add_detection", switch="", traits=("shares_tiles",)),
    "coding": Stage(
        "coding",
        ".stages:add_coding",
        switch="coding",
        key=("detectors",),
        needs=("soft_output",),
        removes=("uncoded",),
        traits=("shares_tiles",),
    ),
    "reestimation": Stage(
        "reestimate",
        ".stages:add_reestimation",
        switch="reestimates",
        key=("detectors", "reestimate"),
        needs=("mmse_estimates", "constant_within_a_fade"),
    ),
}
