"""SIMD kernels for uplink detection in cell-free massive MIMO. They need only NumPy and Numba.

Each function works on ordinary arrays and raises `ValueError` for bad input. Its `_into` form can
be called from `@njit` and `prange` code: it writes to the caller's arrays and returns a `Status`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import VERSION as __version__  # noqa: F401

#: The modules that `fastep` imports. They are no stable interface.
_FOR_FASTEP = ("catalog", "codes", "costs", "drops", "library", "runtime", "simulation", "timing")

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:  # on first use, so that `catalog` loads without Numba

    def __getattr__(name: str) -> Any:
        if name == "__all__" or not (name.startswith("_") or name in _FOR_FASTEP):
            public = importlib.import_module("._public", __name__)
            names = {key: value for key, value in vars(public).items() if key[0] != "_"}
            globals().update(names, __all__=[*names, "__version__"])
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
