"""Whether the Numba of this process can compile the kernels. Import it before any use of Numba."""

import numba

LOWEST = (0, 62)

if numba.version_info.short < LOWEST:
    raise ImportError(
        f"fastep needs Numba {LOWEST[0]}.{LOWEST[1]} or later, but this process has Numba "
        f"{numba.__version__}. If you have upgraded it, restart Python or the notebook's kernel",
        name="numba",
    )
if numba.config.DISABLE_JIT:
    raise ImportError(
        "fastep's kernels cannot run as plain Python, so unset NUMBA_DISABLE_JIT. "
        "To debug them, set FASTEP_DEBUG=1",
        name="numba",
    )
