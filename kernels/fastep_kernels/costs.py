"""What a detector costs. It is for `fastep`, and not yet a stable interface."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._detectors import family
from ._detectors.costs import Costs, Network, with_reestimation
from ._simulation.detection.rounds import memory_bytes
from ._simulation.spec import Spec
from .catalog import DETECTORS

__all__ = ["Costs", "Network", "costs", "reestimation_bytes"]


def costs(detector: str, options: dict[str, Any], network: Network) -> Costs:
    """A detector's fronthaul load and operation count."""
    row = DETECTORS[detector].with_options(options)
    if row.in_python:
        return Costs(*[np.nan] * len(Costs._fields))
    given = row.settings(options)
    once = Costs(*family(row).costs(network, given))
    if given.get("reestimate"):
        return with_reestimation(once, network, given["rounds"], is_distributed=once.ap_order > 0)
    return once


def reestimation_bytes(spec: Spec) -> int:
    """The memory that one thread takes for re-estimation, with the largest APs that are allowed."""
    runs = sum(each.row.reestimates and max(each.rounds) > 1 for each in spec.detectors)
    return runs * memory_bytes(spec)
