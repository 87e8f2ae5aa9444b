"""The detectors: a module for each family, and a row of `catalog.DETECTORS` for each member."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.threads import routine_address
from ..catalog import Detector
from .receiver import Receiver


def family(row: Detector) -> Any:
    """A detector's module."""
    return importlib.import_module(f".{row.module}", __name__)


def new_receiver(
    row: Detector, options: dict[str, Any], precision: DTypeLike, **fields: Any
) -> Receiver:
    """A receiver that is compiled and has its settings, but no memory."""
    module = family(row)
    given = row.settings(options)
    settings = module.new_settings(given)
    address = routine_address(module.run, Receiver, np.dtype(precision))
    fields |= {"settings": settings.address, "iterations": given.get("iterations", 1)}
    return Receiver(precision, routine=address, **fields).keeping(settings)
