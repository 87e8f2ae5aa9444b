"""The `rates` section's formulas: where they apply."""

from __future__ import annotations

from .detector import Detector
from .keys import Keys


def why_no_se(scenario: Keys, detector: Detector) -> str | None:
    """Why a detector has no spectral efficiency in a scenario, or None if it has one."""
    is_summed = scenario.clustering.unserved == "summed"
    causes = {
        "the formulas are for linear receivers; see gmi": not detector.row.rate,
        "the formulas need perfect CSI or MMSE estimates": scenario.csi.model == "ls",
        "unserved: summed leaves out channels that the formulas need; use noise": is_summed,
        "it needs the fades of one drop, which a file does not give": detector.row.rate == "local"
        and scenario.source.is_stored,
    }
    return next((cause for cause, holds in causes.items() if holds), None)


def pre_log(scenario: Keys) -> float:
    """The share of a coherence block that carries data."""
    assert scenario.rates
    pilots = 0 if scenario.csi.model == "perfect" else scenario.pilots or 0
    return 1 - pilots / scenario.rates.block_length
