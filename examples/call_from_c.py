"""Compile caller.c, load it into this process, and let it call fastep's detector."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import fastep_kernels

with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # Windows keeps it
    source, target = Path(__file__).with_name("caller.c"), f"{folder}/caller.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-I", fastep_kernels.get_include(), source, "-o", target],
        check=True,
    )
    library = ctypes.CDLL(target)

rng = np.random.default_rng(1)
h = rng.standard_normal((100, 4, 2, 12), np.float32).view(np.complex64)
y = rng.standard_normal((100, 4, 4), np.float32).view(np.complex64)
noise_var = np.full((100, 4), 0.5, np.float32)
estimate, estimate_var = np.empty((100, 6), np.complex64), np.empty((100, 6), np.float32)

functions = [
    fastep_kernels.c_function(name) for name in ("fastep_workspace_size", "fastep_detect_f32")
]
buffers = [each.ctypes.data for each in (y, h, noise_var, estimate, estimate_var)]
status = library.detect_batch(
    *map(ctypes.c_void_p, functions), *h.shape, *map(ctypes.c_void_p, buffers)
)

from_python = fastep_kernels.detect(y, h, noise_var, "16qam").estimate
print(f"status {status}, largest difference from Python {abs(estimate - from_python).max():g}")
