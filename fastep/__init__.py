"""Bit-error-rate curves for uplink detection in cell-free massive MIMO."""

import importlib
from typing import TYPE_CHECKING, Any

from fastep_kernels.catalog import VERSION as __version__

from ._errors import InputError, RunError

if TYPE_CHECKING:
    from fastep_kernels import Detection, detect, lsfd_weights

    from ._campaign.run import simulate
    from ._plan.draws import Draws, RawDraws, draw
    from ._results.files import load_results
    from ._results.results import Results
    from ._scenario.load import load_scenario
    from ._scenario.schema import Scenario
    from ._theory import StateEvolution, state_evolution

#: Imported on first use, so that the command line starts without Numba.
_HOMES = {
    **dict.fromkeys(("Detection", "detect", "lsfd_weights"), "fastep_kernels"),
    **dict.fromkeys(("StateEvolution", "state_evolution"), "._theory"),
    **dict.fromkeys(("Draws", "RawDraws", "draw"), "._plan.draws"),
    "simulate": "._campaign.run",
    "Results": "._results.results",
    "load_results": "._results.files",
    "load_scenario": "._scenario.load",
    "Scenario": "._scenario.schema",
}
__all__ = ["InputError", "RunError", "__version__"]
__all__ += ["Detection", "Results", "Scenario", "StateEvolution", "detect", "load_results"]
__all__ += ["Draws", "RawDraws", "draw"]
__all__ += ["load_scenario", "lsfd_weights", "simulate", "state_evolution"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastep' has no attribute {name!r}")
    return globals().setdefault(
        name, getattr(importlib.import_module(_HOMES[name], __name__), name)
    )


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
