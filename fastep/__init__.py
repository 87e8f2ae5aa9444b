"""Bit-error-rate curves for uplink detection in cell-free massive MIMO."""

from typing import TYPE_CHECKING

from fastep_kernels import __version__, _lazy

from ._errors import InputError, RunError

if TYPE_CHECKING:
    from fastep_kernels import Detection, detect, lsfd_weights

    from ._campaign.run import simulate
    from ._results.results import Results
    from ._results.store import load_results
    from ._scenario.load import load_scenario
    from ._scenario.schema import Scenario
    from ._theory import StateEvolution, state_evolution
else:
    __getattr__ = _lazy.exports(
        globals(),
        {
            "fastep_kernels": "Detection detect lsfd_weights",
            "._campaign.run": "simulate",
            "._results.results": "Results",
            "._results.store": "load_results",
            "._scenario.load": "load_scenario",
            "._scenario.schema": "Scenario",
            "._theory": "StateEvolution state_evolution",
        },
    )

__all__ = [
    "Detection",
    "InputError",
    "Results",
    "RunError",
    "Scenario",
    "StateEvolution",
    "__version__",
    "detect",
    "load_results",
    "load_scenario",
    "lsfd_weights",
    "simulate",
    "state_evolution",
]
