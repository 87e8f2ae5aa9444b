"""The public kernels, from Python, from a user's compiled code, and from C."""

import ctypes
import itertools
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import fastep
import fastep_kernels as fk
import naive
from common import ROOT, transmission
from fastep_kernels import Status

RNG = np.random.default_rng(0)
needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler named cc")


@pytest.mark.parametrize("n", [1, 2, 5, 8, 19])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-11), (np.complex64, 2e-4)])
def test_cholesky_and_solve(n, dtype, tolerance):
    rng = np.random.default_rng(n)
    root, b = naive.complex_normal(rng, 3, 7, n, 2 * n), naive.complex_normal(rng, 7, n)
    a = root @ root.conj().swapaxes(-1, -2) / n + 0.1 * np.eye(n)
    factor = fk.cholesky(a.astype(dtype))
    np.testing.assert_allclose(factor, np.linalg.cholesky(a), atol=tolerance)
    x = fk.cholesky_solve(factor, b.astype(dtype))
    np.testing.assert_allclose(x, np.linalg.solve(a, b[None, ..., None])[..., 0], atol=tolerance)
    assert factor.dtype == x.dtype == dtype


@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (3, 7), (7, 3), (6, 6), (13, 11)])
def test_lmmse_extrinsic_and_mrc(antennas, users):
    rng = np.random.default_rng(1)
    y, h, _ = transmission(1, 5, 3, antennas, users)
    a, u = naive.complex_normal(rng, 5, 3, users), rng.uniform(0.01, 2, (5, 3, users))
    mean, variance = fk.lmmse(y, h, 0.1, a, u)
    for at in np.ndindex(5, 3):
        np.testing.assert_allclose(
            (mean[at], variance[at]), naive.lmmse(y[at], h[at], 0.1, 1 / u[at], a[at] / u[at])
        )
    p, e = fk.extrinsic(mean, variance, a, u)
    np.testing.assert_allclose((p, e), (1 / variance - 1 / u, mean / variance - a / u), atol=1e-9)
    np.testing.assert_allclose(fk.ap_step(y, h, 0.1, a, u), (p, e), atol=1e-9)
    np.testing.assert_allclose(fk.mrc(p, e), (e.sum(1) / p.sum(1), 1 / p.sum(1)))


@pytest.mark.parametrize(("antennas", "users"), [(3, 7), (7, 3)])
@pytest.mark.parametrize("variance", ["per_user", "scalar"])
def test_a_sharp_prior_does_not_cancel_in_single_precision(antennas, users, variance):
    y, h, x = transmission(2, 9, 1, antennas, users, dtype=np.complex64)
    p, _ = fk.ap_step(y, h, 0.1, x[:, None], 1e-9, variance)
    matched = (abs(h) ** 2).sum(-2) / 0.1
    expected = (
        np.broadcast_to(matched.mean(-1, keepdims=True), p.shape)
        if variance == "scalar"
        else matched
    )
    np.testing.assert_allclose(p, expected, rtol=1e-4)


@pytest.mark.parametrize("modulation", naive.BITS)
def test_qam(modulation):
    labels, points = naive.constellation(modulation)
    np.testing.assert_allclose(fk.qam_map(labels, modulation), points)
    r, variance = (
        1.5 * naive.complex_normal(np.random.default_rng(3), 300),
        np.geomspace(1e-4, 1e3, 300),
    )
    for dtype, tolerance in ((np.complex128, 1e-9), (np.complex64, 2e-3)):
        seen = (r.astype(dtype), variance, modulation)
        np.testing.assert_allclose(
            fk.qam_moments(*seen),
            naive.moments(r, variance, modulation),
            rtol=tolerance,
            atol=1e-6 * tolerance + 1e-6 * (dtype is np.complex64),
        )
        np.testing.assert_allclose(
            fk.qam_llr(*seen), naive.llr(r, variance, modulation), rtol=tolerance, atol=tolerance
        )
    assert ((fk.qam_llr(points, 0.0, modulation) > 0) == labels).all()


@pytest.mark.parametrize("variance", ["per_user", "scalar"])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-10), (np.complex64, 1e-4)])
def test_a_detector_from_the_public_steps_equals_detect(variance, dtype, tolerance):
    y, h, _ = transmission(4, 21, 3, 3, 5, "16qam", dtype=dtype)
    served = np.array([[1, 1, 1, 1, 0], [0, 1, 0, 0, 1], [1, 0, 1, 0, 1]], bool)
    mean, var = np.zeros((21, 3, 5), dtype), np.ones((21, 3, 5))
    for _ in range(5):
        p, e = np.zeros_like(var), np.zeros_like(mean)
        for l, own in enumerate(served):
            p[:, l, own], e[:, l, own] = fk.ap_step(
                y[:, l], h[:, l][..., own], 0.1, mean[:, l, own], var[:, l, own], variance
            )
        r, r_var, mean, var = fk.central_step(p, e, mean, var, "16qam", variance, 0.1, served)
    out = fastep.detect(y, h, 0.1, "16qam", variance=variance, served=served)
    np.testing.assert_allclose((r, r_var), (out.estimate, out.estimate_var), atol=tolerance)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("a", lambda: fk.cholesky([[1, 2], [2, 1]])),
        ("a", lambda: fk.cholesky([[2, 1], [0, 2]])),
        ("a", lambda: fk.cholesky(np.ones((2, 3)))),
        ("b", lambda: fk.cholesky_solve(np.eye(2), [1, np.nan])),
        ("factor", lambda: fk.cholesky_solve(np.zeros((2, 2)), [1, 1])),
        ("prior_var", lambda: fk.lmmse(np.ones(2), np.ones((2, 3)), 1, 0, 0)),
        ("prior_mean", lambda: fk.lmmse(np.ones(2), np.ones((2, 3)), 1, np.ones(2))),
        ("noise_var", lambda: fk.ap_step(np.ones(2), np.ones((2, 3)), -1)),
        ("precision", lambda: fk.mrc(np.ones((2, 2)), np.ones((2, 3)))),
        ("bits", lambda: fk.qam_map([0, 2], "qpsk")),
        ("estimate_var", lambda: fk.qam_moments(1, -1, "qpsk")),
        ("pilot_of_user", lambda: fk.estimate_channel(np.ones((1, 1)), np.ones((1, 1, 1)), [1], 1)),
        ("covariance", lambda: fk.estimate_channel(np.ones((1, 1)), -np.ones((1, 1, 1)), [0], 1)),
    ],
)
def test_bad_input_names_the_argument(name, call):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        call()


def guarded(size):
    """A workspace with sentinels behind it."""
    memory = np.full(size + 65536, 0xAB, np.uint8)
    return memory[:size], memory[size:]


@pytest.mark.slow
def test_the_workspace_size_is_enough_for_any_shape():
    sizes = (1, 2, 3, 16, 17, 40)
    for shape in itertools.product(sizes, repeat=3):
        y, h, _ = transmission(5, 1, *shape, dtype=np.complex64)
        (work, behind), users = guarded(fk.workspace_size(*shape)), shape[2]
        out = (np.empty((1, users), np.complex64), np.empty((1, users), np.float32))
        for scalar, central in itertools.product((False, True), repeat=2):
            options, noise = (
                fk.Options(8, 2, scalar, 0.1, central),
                np.ones((1, shape[0]), np.float32),
            )
            assert fk.detect_into(y, h, noise, None, None, options, *out, work) == Status.OK
        assert (behind == 0xAB).all()


def test_no_step_writes_past_its_workspace(monkeypatch):
    from fastep_kernels._arrays import wrap

    sentinels = []

    def workspace(sizes):
        work, behind = guarded(fk.workspace_size(*sizes))
        sentinels.append(behind)
        return work

    monkeypatch.setattr(wrap, "new_workspace", workspace)
    for n, k in itertools.product((1, 2, 16, 40), repeat=2):
        ones = np.ones((n, k))
        fk.cholesky_solve(fk.cholesky(np.eye(n)), np.ones(n))
        fk.ap_step(np.ones(n), ones, 1, variance="scalar")
        fk.central_step(ones, ones, 0, 1, "256qam")
        fk.mrc(ones, ones)
        fk.estimate_channel(np.ones((2, n)), np.tile(np.eye(n), (k, 1, 1)), np.zeros(k), 1)
    assert len(sentinels) == 96 and all((behind == 0xAB).all() for behind in sentinels)


def test_status_codes():
    p, e, r, v = (
        np.ones((3, 2, 4)),
        np.ones((3, 2, 4), complex),
        np.empty((3, 4), complex),
        np.empty((3, 4)),
    )
    work = np.empty(fk.workspace_size(2, 1, 4), np.uint8)
    assert fk.mrc_into(p, e, r, v, work) == Status.OK and (r == 1).all() and (v == 0.5).all()
    assert fk.mrc_into(p, e, r[:2], v, work) == Status.BAD_SHAPE
    assert fk.mrc_into(p, e, r, v, work[:-1]) == Status.SMALL_WORKSPACE
    assert fk.mrc_into(p * np.nan, e, r, v, work) == Status.NOT_FINITE
    assert fk.mrc_into(p, e, v, v, work) == Status.BAD_ARGUMENT
    r.flags.writeable = False
    assert fk.mrc_into(p, e, r, v, work) == Status.BAD_ARGUMENT
    header = Path(fk.get_include(), "fastep.h").read_text(encoding="utf-8")
    assert {
        name: int(value) for name, value in re.findall(r"FASTEP_(\w+) = (\d)", header)
    } == Status.__members__


@pytest.mark.slow
def test_the_example_variant_runs_in_a_users_prange_loop(capsys):
    example = runpy.run_path(str(ROOT / "examples/own_ep.py"), run_name="__main__")
    assert 0 < float(capsys.readouterr().out.split()[1]) < 0.02
    y, h, _ = transmission(6, 150, 3, 2, 4)
    got = example["detect_in_parallel"](y, h, np.full(150, 0.1), np.full(5, 0.1))
    np.testing.assert_allclose(got, fastep.detect(y, h, 0.1).estimate, atol=1e-10)


class Options(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int32) for name in ("bits", "iterations", "scalar", "centralized")),
        *((name, ctypes.c_double) for name in ("damping", "tolerance")),
    )


@pytest.mark.slow
def test_the_c_detector_keeps_this_systems_calling_convention():
    y, h, _ = transmission(7, 19, 3, 2, 4, "16qam")
    noise = np.full((19, 3), 0.125)
    estimate = np.empty((19, 4), complex)
    variance = np.empty((19, 4))
    work = np.empty(fk.workspace_size(3, 2, 4), np.uint8)
    options = Options(bits=4, iterations=5, damping=0.1)
    kinds = [ctypes.c_int64] * 4 + [ctypes.c_void_p] * 9 + [ctypes.c_int64]
    detect = ctypes.CFUNCTYPE(ctypes.c_int, *kinds)(fk.c_function("fastep_detect_f64"))
    inputs = [y.ctypes.data, h.ctypes.data, noise.ctypes.data, None, None]
    outputs = [each.ctypes.data for each in (estimate, variance, work)]
    assert detect(*h.shape, *inputs, ctypes.addressof(options), *outputs, work.nbytes) == Status.OK
    np.testing.assert_array_equal(estimate, fastep.detect(y, h, noise, "16qam").estimate)


@needs_cc
@pytest.mark.slow
def test_the_c_example(capsys):
    runpy.run_path(str(ROOT / "examples/call_from_c.py"))
    assert capsys.readouterr().out == "status 0, largest difference from Python 0\n"


@needs_cc
@pytest.mark.parametrize(
    ("suffix", "real", "complex_"), [("f32", "f4", "c8"), ("f64", "f8", "c16")]
)
@pytest.mark.slow
def test_every_c_function_gives_pythons_results(tmp_path, suffix, real, complex_):
    flags = [
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-pedantic",
        "-shared",
        "-fPIC",
        f"-I{fk.get_include()}",
    ]
    subprocess.run(
        [
            "cc",
            *flags,
            f"-DSUFFIX={suffix}",
            ROOT / "tests/helpers/c_caller.c",
            "-o",
            tmp_path / "caller.so",
        ],
        check=True,
    )
    y, h, _ = transmission(7, 19, 3, 2, 4, "16qam", dtype=complex_)
    noise, prior = np.full((19, 3), 0.125, real), RNG.standard_normal((19, 4, 4)).astype(real)
    served = np.array([[1, 1, 0, 1], [0, 1, 1, 0], [1, 0, 1, 1]], np.uint8)
    a, u = np.zeros((19, 3, 4), complex_), np.ones((19, 3, 4), real)
    local = fk.lmmse(y, h, noise)
    combined = fk.mrc(local[1], local[0])
    out = fastep.detect(
        y, h, noise, "16qam", "distributed_ep", 3, "scalar", 0.25, served, prior_llr=prior
    )
    expected = [
        *local,
        *combined,
        *fk.qam_moments(*combined, "16qam", prior),
        out.estimate,
        out.estimate_var,
    ]
    outputs = [np.zeros_like(each, order="C") for each in expected]
    names = [
        "fastep_workspace_size",
        *(f"fastep_{name}_{suffix}" for name in ("lmmse", "mrc", "qam_moments", "detect")),
    ]
    buffers = np.array(
        [each.ctypes.data for each in (y, h, noise, a, u, served, prior, *outputs)], np.uintp
    )
    arguments = [*map(fk.c_function, names), buffers.ctypes.data]
    assert ctypes.CDLL(str(tmp_path / "caller.so")).run_all(*map(ctypes.c_void_p, arguments)) == 0
    for got, wanted in zip(outputs, expected, strict=True):
        np.testing.assert_array_equal(got, wanted)


def test_the_kernels_import_nothing_but_numpy_and_numba():
    blocked = (
        "import sys; sys.modules.update(dict.fromkeys(['fastep', 'scipy', 'yaml', "
        "'pydantic', 'matplotlib']))"
    )
    use = "from fastep_kernels import *; print(detect([[1]], [[[1]]], 1).bits.tolist())"
    done = subprocess.run(
        [sys.executable, "-c", f"{blocked}; {use}"], capture_output=True, text=True
    )
    assert done.stdout == "[[0, 0]]\n", done.stderr


@pytest.mark.parametrize("exact", [True, False])
def test_qam_llr_into(exact):
    rng = np.random.default_rng(0)
    r, variance = naive.complex_normal(rng, 21, 3), rng.uniform(0.05, 1, (21, 3))
    prior, llr = rng.standard_normal((21, 3, 6)), np.empty((21, 3, 6))
    work = np.empty(fk.workspace_size(1, 1, 3), np.uint8)
    assert fk.qam_llr_into(r, variance, prior, exact, llr, work) == Status.OK
    expected = naive.llr(r.ravel(), variance.ravel(), "64qam", prior.reshape(-1, 6), exact)
    np.testing.assert_allclose(llr.reshape(-1, 6), expected, atol=1e-10)
    assert fk.qam_llr_into(r, -variance, prior, exact, llr, work) == Status.BAD_ARGUMENT
    assert fk.qam_llr_into(r, variance, prior, exact, llr[1:], work) == Status.BAD_SHAPE
    assert fk.qam_llr_into(r, variance, prior, exact, llr, work[:9]) == Status.SMALL_WORKSPACE


def test_the_into_kernels_anneal():
    y, h, _ = transmission(3, 20, 4, 2, 6, "16qam", 0.02)
    options = fk.Options(bits=4, iterations=12, temperature=2.5)
    expected = fk.detect(y, h, 0.02, "16qam", "annealed_ep").estimate
    assert not np.allclose(expected, fk.detect(y, h, 0.02, "16qam", iterations=12).estimate)
    r, r_var = np.empty((20, 6), complex), np.empty((20, 6))
    work = np.empty(fk.workspace_size(4, 2, 6), np.uint8)
    assert fk.detect_into(y, h, np.full((20, 4), 0.02), None, None, options, r, r_var, work) == 0
    np.testing.assert_allclose(r, expected, rtol=1e-9)
    prior = np.zeros((20, 4, 6), complex), np.ones((20, 4, 6))
    for t in range(12):
        p, e = fk.ap_step(y, h, 0.02, *prior)
        assert fk.central_step_into(p, e, None, None, options, *prior, r, r_var, work, t) == 0
    np.testing.assert_allclose(r, expected, rtol=1e-6)
    cold = options._replace(temperature=0.5)
    status = fk.central_step_into(p, e, None, None, cold, *prior, r, r_var, work, 0)
    assert status == fk.Status.BAD_ARGUMENT


def test_compiled_code_may_leave_out_the_later_options():
    @numba.njit
    def steps(p, e, mean, variance, r, r_var, work):
        options = fk.Options(4, 5, False, 0.3, False, 0.0)
        return fk.central_step_into(p, e, None, None, options, mean, variance, r, r_var, work)

    y, h, _ = transmission(3, 20, 4, 2, 6, "16qam", 0.02)
    p, e = fk.ap_step(y, h, 0.02)
    mean, r = np.zeros_like(e), np.empty((20, 6), complex)
    work = np.empty(fk.workspace_size(4, 1, 6), np.uint8)
    assert steps(p, e, mean, np.ones_like(p), r, np.empty((20, 6)), work) == 0
    np.testing.assert_allclose(mean, fk.central_step(p, e, 0, 1, "16qam", damping=0.3).prior_mean)
