"""SIMD kernels for uplink detection in cell-free massive MIMO. They need only NumPy and Numba.

Each function works on ordinary arrays and raises `ValueError` for bad input. Its `_into` form can
be called from `@njit` and `prange` code: it writes to the caller's arrays and returns a `Status`.
"""

from typing import TYPE_CHECKING

from . import _lazy
from ._version import VERSION as __version__

if TYPE_CHECKING:
    from ._arrays.access_point import (
        ap_step,
        ap_step_into,
        extrinsic,
        extrinsic_into,
        lmmse,
        lmmse_into,
    )
    from ._arrays.c_api import c_function, get_include
    from ._arrays.call import workspace_size
    from ._arrays.central_unit import (
        CentralStep,
        Options,
        central_step,
        central_step_into,
        mrc,
        mrc_into,
    )
    from ._arrays.detect import detect
    from ._arrays.detect_into import detect_into
    from ._arrays.detection import Detection
    from ._arrays.factoring import cholesky, cholesky_into, cholesky_solve, cholesky_solve_into
    from ._arrays.modem import (
        qam_llr,
        qam_llr_into,
        qam_map,
        qam_map_into,
        qam_moments,
        qam_moments_into,
    )
    from ._arrays.statistics import estimate_channel, estimate_channel_into, lsfd_weights
    from ._arrays.status import Status
else:
    __getattr__ = _lazy.exports(
        globals(),
        {
            "._arrays.access_point": (
                "ap_step ap_step_into extrinsic extrinsic_into lmmse lmmse_into"
            ),
            "._arrays.c_api": "c_function get_include",
            "._arrays.call": "workspace_size",
            "._arrays.central_unit": (
                "CentralStep Options central_step central_step_into mrc mrc_into"
            ),
            "._arrays.detect": "detect",
            "._arrays.detect_into": "detect_into",
            "._arrays.detection": "Detection",
            "._arrays.factoring": "cholesky cholesky_into cholesky_solve cholesky_solve_into",
            "._arrays.modem": (
                "qam_llr qam_llr_into qam_map qam_map_into qam_moments qam_moments_into"
            ),
            "._arrays.statistics": "estimate_channel estimate_channel_into lsfd_weights",
            "._arrays.status": "Status",
        },
    )

__all__ = [
    "CentralStep",
    "Detection",
    "Options",
    "Status",
    "__version__",
    "ap_step",
    "ap_step_into",
    "c_function",
    "central_step",
    "central_step_into",
    "cholesky",
    "cholesky_into",
    "cholesky_solve",
    "cholesky_solve_into",
    "detect",
    "detect_into",
    "estimate_channel",
    "estimate_channel_into",
    "extrinsic",
    "extrinsic_into",
    "get_include",
    "lmmse",
    "lmmse_into",
    "lsfd_weights",
    "mrc",
    "mrc_into",
    "qam_llr",
    "qam_llr_into",
    "qam_map",
    "qam_map_into",
    "qam_moments",
    "qam_moments_into",
    "workspace_size",
]
