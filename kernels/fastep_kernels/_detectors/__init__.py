"""The detectors: a module for each family, and a row of `catalog.DETECTORS` for each member."""

from __future__ import annotations

import importlib
from typing import Any

from .._runtime.routines import routine_address
from ..catalog import Detector
from .receiver import Problem, Receiver


def family(row: Detector) -> Any:
    """A detector's module."""
    return importlib.import_module(row.module, __name__)


def new_receiver(
    row: Detector, options: dict[str, Any], problem: Problem, **fields: Any
) -> Receiver:
    """A receiver that is compiled and has its settings, but no memory."""
    module = family(row)
    given = row.settings(options)
    settings = module.new_settings(given, problem)
    run = module.routine_for(given) if hasattr(module, "routine_for") else module.run
    receiver = Receiver(
        problem.precision,
        routine=routine_address(run, Receiver, problem.precision),
        settings=settings.address,
        iterations=given.get("iterations", 1),
        **fields,
    )
    return receiver.keeping(settings)
