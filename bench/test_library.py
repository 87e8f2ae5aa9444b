"""libfastep against `fastep.detect`, and its MEX function against plain Octave."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import fastep
import probes
from fastep_kernels.library import build


@pytest.fixture(scope="module")
def lib(tmp_path_factory):
    build(folder := tmp_path_factory.mktemp("library"), None, None, print)
    return folder


@pytest.mark.target
def test_library(measure, smoke, lib):
    function = ctypes.CDLL(lib / "libfastep.so").fastep_detect_f32
    y, h, _ = (each[:, 0] for each in probes.transmission(64 if smoke else 4096, 16, 8, 16))
    options = np.r_[np.array([2, 5, 0, 0], "i4").view(float), 0.1, 0]
    r, (noise, variance) = np.empty((len(y), 16), "c8"), np.ones((2, len(y), 16), "f4")
    arrays = (y, h, noise, None, None, options, r, variance, np.empty(1 << 24, np.uint8))
    pointers = [None if a is None else ctypes.c_void_p(a.ctypes.data) for a in arrays]

    def call(count):
        arguments = (*map(ctypes.c_int64, (count, 16, 8, 16)), *pointers, ctypes.c_int64(1 << 24))
        return lambda: (function(*arguments), arrays)[0]

    rivals = [
        ("detect beside library", lambda: fastep.detect(y, h, 1.0, threads=1), len(y)),
        ("library, one tile", call(16), 1),
    ]
    assert measure("library", call(len(y)), len(y), rivals=rivals) == 0
    assert np.allclose(r, fastep.detect(y, h, 1.0).estimate, atol=1e-3)


@pytest.mark.skipif(not shutil.which("mkoctfile"), reason="Octave is not installed")
def test_octave(note, smoke, lib):
    y, h, _ = (each[:, 0] for each in probes.transmission(64 if smoke else 1024, 16, 8, 16))
    scipy.io.savemat(lib / "in.mat", {"y": y.T, "H": h.transpose(2, 3, 1, 0)})
    subprocess.run(["mkoctfile", "--mex", "fastep_detect.c", "libfastep.a"], cwd=lib, check=True)
    code = """load in.mat; for i = 1:3
        tic; a = fastep_detect(y, H, 1); t(i, 1) = toc; tic; b = plain_ep(y, H, 1); t(i, 2) = toc;
    end; disp([min(t), mean(sign(real(a(:))) != sign(real(b(:))))])"""
    command = ["octave-cli", "--path", Path(__file__).parent, "--eval", code]
    mex, plain, differing = map(float, subprocess.check_output(command, cwd=lib).split())
    assert differing < 2e-3
    note("mex", mex / len(y))
    note("plain octave", plain / len(y))
