"""Traits: what a part of a simulation provides, and another may need.

A row lists the `traits` that it has and the traits of other parts that it `needs`. Nothing is
assumed of a row that does not claim it, so a new part is refused wherever more is needed than the
least. That is perfect CSI, every AP serving every user, an `snr_db` sweep, and bit errors.

The traits of the *link* are those of plain flat fading, which every scenario starts with. A stage
of the link lists those that it `removes`, and may remove any other part's too.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from .stages import Stage


class Trait(NamedTuple):
    """A trait, with the words for a refusal: "PART `lack`, but SOMETHING needs `wanted`"."""

    owner: str  #: the kind of part that can have it: channel, clustering, csi, detector or link
    lack: str
    wanted: str


class Part(NamedTuple):
    """A part of one scenario."""

    name: str  #: as a message calls it
    traits: tuple[str, ...]
    #: The traits that it checks anew in each drop, which no stage therefore takes from it.
    checked_by_drop: tuple[str, ...] = ()


TRAITS = {
    "zero_mean": Trait(
        "channel",
        "is not known to have independent links of zero mean, with the covariances of its drop",
        "such fading",
    ),
    "rayleigh": Trait(
        "channel", "has a line of sight, or is not known to be Gaussian", "Rayleigh fading"
    ),
    "drops": Trait("channel", "has no drops", "them, as urban_micro has"),
    "covariances": Trait("channel", "gives no covariances of its links", "them"),
    "toeplitz": Trait("channel", "is not known to have Toeplitz covariances", "them"),
    "further_fades": Trait("channel", "cannot draw further fades of a drop", "them"),
    "ergodic": Trait(
        "channel",
        "is not known to sample its fading fairly",
        "a mean over the fades of a drop",
    ),
    "iid": Trait("channel", "has entries that are not all alike", "the iid channel"),
    "mean_gain": Trait("channel", "has no known mean gain", "one; sweep snr_db"),
    "physical_scale": Trait("channel", "has no physical scale", "one; sweep snr_db"),
    "power_control": Trait("channel", "has no path loss to control", "one, as urban_micro has"),
    "positions": Trait("channel", "has no positions to draw", "them, as urban_micro has"),
    "all_served": Trait("clustering", "leaves links unserved", "every AP serving every user"),
    "no_unserved_parts": Trait(
        "clustering",
        "leaves links unserved",
        "combiners that are zero on those, and this one's are not; use serving_mmse or przf",
    ),
    "all_channels": Trait(
        "clustering",
        "is set to leave out the unserved users' channels",
        "every user's channel at every AP; use unserved: noise",
    ),
    "unserved_channels": Trait(
        "link", "leaves out the unserved users' channels", "them; use noise"
    ),
    "holds_over_a_block": Trait(
        "link",
        "draws the interference anew for each symbol",
        "the same interferers' channels for a whole codeword, or the BLER would be too low; "
        "use noise",
    ),
    "perfect_csi": Trait("link", "has estimation errors", "perfect CSI"),
    "one_fade": Trait(
        "link", "changes the channel within a realization", "one channel for all its symbols"
    ),
    "constant_within_a_fade": Trait(
        "link",
        "changes the channel within a realization",
        "one channel for a fade's pilots and data",
    ),
    "uncoded": Trait("link", "sends codewords", "an uncoded link"),
    "mmse_estimates": Trait(
        "csi",
        "gives no MMSE estimates",
        "estimated CSI with its error covariance; use mmse or lmmse",
    ),
    "uncorrelated_error": Trait(
        "csi", "has errors that are correlated with its estimates", "perfect CSI or MMSE estimates"
    ),
    "independent_error": Trait(
        "csi",
        "has errors that depend on its estimates where there is a line of sight",
        "independent ones to be a proven bound; use mmse",
    ),
    "soft_output": Trait("detector", "has no LLRs", "them"),
    "pilots_only": Trait(
        "detector",
        "re-estimates its channels from the data",
        "estimates that do not depend on the data",
    ),
    "linear": Trait("detector", "is not linear", "linear receivers; see gmi"),
    "known_combiners": Trait(
        "detector",
        "returns estimates, which do not show its combiners",
        "those. If it is linear, let a function return them, as in {type: level4, function: ...}",
    ),
    "precodes": Trait(
        "detector", "has no rule for precoders", "one; use level2, or a centralized receiver"
    ),
    "state_evolution": Trait(
        "detector",
        "is not the paper's algorithm",
        "distributed_ep with variance: scalar and damping: 0",
    ),
}
# Nothing needs the following traits. They change how a part is run:
#   los           (channel) its links may have a line of sight, whatever the scenario says
#   knows_phases  (csi) it knows each fade's line of sight, and estimates only the rest
#   stored        (channel) it has a fixed number of channels, which it reads piece by piece
#   bounded       (detector) it searches, and gives up at `max_nodes`
#   reestimates   (detector) it re-estimates the channels between its rounds
#   ignores_zero_links  (detector) it treats a channel of zeros as it treats an unserved link
#   extends_iterations  (detector) a run of more iterations passes through the output of fewer
#   reports_passes      (detector) its passes over the APs are counted
#   by_fade       (stage) it changes the channel only from one of the loop's fades to the next
#   shares_tiles  (any part) it is right even if the lanes of one tile belong to different drops


def _removes(stage: Stage, trait: str) -> bool:
    """A stage that changes the channel is taken to do so at any time, unless it says otherwise."""
    changes_channel = "one_fade" in stage.removes and "by_fade" not in stage.traits
    return trait in stage.removes or (trait == "constant_within_a_fade" and changes_channel)


def why_unmet(
    subject: str, needs: Iterable[str], parts: Mapping[str, Part], stages: Collection[Stage]
) -> str | None:
    """Why something cannot go with these parts and stages, or None if all that it needs is there.

    `subject` names it, with the verb: "coding needs". `parts` has an entry for each kind of owner
    but the link.
    """
    for need in needs:
        owner, lack, wanted = TRAITS[need]
        culprits = [stage.title for stage in stages if _removes(stage, need)]
        if owner != "link" and need in parts[owner].checked_by_drop:
            continue
        if owner != "link" and need not in parts[owner].traits:
            culprits.insert(0, parts[owner].name)
        if culprits:
            return f"{culprits[0]} {lack}, but {subject} {wanted}"
    return None
