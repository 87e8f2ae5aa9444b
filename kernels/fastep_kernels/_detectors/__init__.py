"""The detectors. A new one is a routine `run(receiver, stage)` and a row of `DETECTORS`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.threads import routine_address
from . import ep, genie, local, pmmse
from .receiver import Receiver


class Detector(NamedTuple):
    """How to run one method."""

    run: Callable[..., None]
    iterative: bool = False  #: it takes the EP options
    central: bool = False  #: all antennas act as one AP


DETECTORS = {
    "distributed_ep": Detector(ep.run, iterative=True),
    "centralized_ep": Detector(ep.run, iterative=True, central=True),
    "level1": Detector(local.run),
    "level2": Detector(local.run),
    "level3": Detector(local.run),
    "level4": Detector(ep.run, central=True),
    "pmmse": Detector(pmmse.run),
    "genie": Detector(genie.run),
}


def new_receiver(method: str, precision: DTypeLike, **settings: Any) -> Receiver:
    """A receiver for `method`, compiled but without memory. Only EP uses its `settings`."""
    detector = DETECTORS[method]
    if not detector.iterative:
        settings.update(iterations=1, scalar=False, tolerance=0.0)
    address = routine_address(detector.run, Receiver, np.dtype(precision))
    return Receiver(precision, routine=address, central=detector.central, **settings)
