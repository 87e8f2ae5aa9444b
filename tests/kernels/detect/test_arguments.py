"""What `fastep.detect` accepts, what it refuses, and how it behaves beside other code."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import fastep
from common import ROOT, WINDOWS, transmission

Y, H, X = transmission(1, 37, 3, 4, 5, dtype=np.complex64)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"." + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "arrange",
    [
        np.asfortranarray,
        read_only,
        unaligned,
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
        lambda a: a.astype(">c8"),
    ],
)
def test_any_layout_gives_the_same_result_and_is_not_modified(arrange):
    y, h = arrange(Y), arrange(H)
    np.testing.assert_array_equal(fastep.detect(y, h, 0.1).llr, fastep.detect(Y, H, 0.1).llr)
    assert (y == Y).all() and (h == H).all()


@pytest.mark.parametrize(
    ("real", "complex_"),
    [("f4", "c8"), ("f2", "c8"), ("f8", "c16"), ("i8", "c16"), ("i2", "c16"), ("i1", "c16")],
)
def test_real_input(real, complex_):
    y, h = (10 * Y.real).astype(real), (10 * H.real).astype(real)
    out = fastep.detect(y, h, 10)
    assert out.estimate.dtype == complex_
    np.testing.assert_array_equal(
        out.estimate, fastep.detect(y.astype(complex_), h.astype(complex_), 10).estimate
    )


def test_lists_mixed_precision_and_empty_batches():
    double = fastep.detect(Y.astype(complex), H.astype(complex), 0.1).estimate
    np.testing.assert_array_equal(fastep.detect(Y.tolist(), H, 0.1).estimate, double)
    out = fastep.detect(Y[:0], H[:0], 0.1, "16-QAM")
    assert out.symbols.shape == out.posterior_var.shape == (
        0,
        5,
    ) and out.llr.shape == out.bits.shape == (0, 5, 4)


def test_torch_tensors():
    torch = pytest.importorskip("torch")
    y, h = torch.from_numpy(Y.conj()).conj(), torch.from_numpy(H).requires_grad_()
    out = fastep.detect(y, h, torch.tensor(0.25), served=torch.ones(3, 5, dtype=torch.bool))
    np.testing.assert_array_equal(out.estimate, fastep.detect(Y, H, 0.25).estimate)


def spoiled(array, value=np.nan):
    array = np.array(array)
    array.flat[-1] = value
    return array


EYE = np.tile(np.eye(4), (3, 1, 1))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("y", {"y": spoiled(Y)}),
        ("y", {"y": Y[:, :2]}),
        ("y", {"y": Y[:5]}),
        ("y", {"y": "text"}),
        ("y", {"y": None}),
        ("y", {"y": Y * np.float32(1e35), "noise_var": 1e-10}),
        ("h", {"h": spoiled(H)}),
        ("h", {"h": spoiled(H, np.inf)}),
        ("h", {"h": spoiled(H), "served": np.eye(3, 5)}),
        ("h", {"h": H[0, 0]}),
        ("h", {"h": H[..., :0]}),
        ("noise_var", {"noise_var": -1}),
        ("noise_var", {"noise_var": np.nan}),
        ("noise_var", {"noise_var": 1j}),
        ("noise_var", {"noise_var": np.ones(37)}),
        ("noise_var", {"noise_var": None}),
        ("noise_cov", {"noise_cov": EYE}),
        ("noise_cov", {"noise_var": None, "noise_cov": -EYE}),
        ("noise_cov", {"noise_var": None, "noise_cov": np.ones_like(EYE)}),
        ("noise_cov", {"noise_var": None, "noise_cov": EYE + np.triu(np.ones(4), 1)}),
        ("noise_cov", {"noise_var": None, "noise_cov": spoiled(EYE)}),
        ("served", {"served": np.ones((5, 3))}),
        ("served", {"served": np.full((3, 5), 0.5)}),
        ("prior_llr", {"prior_llr": np.zeros((5, 4))}),
        ("prior_llr", {"prior_llr": spoiled(np.zeros((5, 2)))}),
        ("modulation", {"modulation": "8psk"}),
        ("method", {"method": "k_best"}),
        ("iterations", {"iterations": 0}),
        ("iterations", {"iterations": 2.5}),
        ("iterations", {"iterations": float("nan")}),
        ("variance", {"variance": "full"}),
        ("damping", {"damping": 1}),
        ("tolerance", {"tolerance": -1}),
        ("gains", {"method": "level1"}),
        ("weights", {"method": "level3"}),
        ("sent", {"method": "genie"}),
        ("sent", {"method": "genie", "sent": spoiled(X)}),
        ("sent", {"sent": X}),
    ],
)
def test_bad_input_names_the_argument(name, changes):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        fastep.detect(**{"y": Y, "h": H, "noise_var": 0.1} | changes)


@pytest.mark.parametrize("arrange", [np.ascontiguousarray, np.asfortranarray, np.real])
@pytest.mark.parametrize(
    ("method", "name"), [("distributed_ep", None), ("level1", "gains"), ("level3", "weights")]
)
def test_extra_memory_does_not_grow_with_the_batch(arrange, method, name):
    def extra(batch):
        y, h = (arrange(np.resize(each, (batch, *each.shape[1:]))) for each in (Y, H))
        noise, served = np.full((batch, 3), 0.1), np.ones((batch, 3, 5), int)
        per_link = {name: np.ones((batch, 3, 5))} if name else {}
        tracemalloc.start()
        out = fastep.detect(y, h, noise, method=method, served=served, threads=1, **per_link)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - out.estimate.nbytes - out.estimate_var.nbytes

    extra(10)
    assert extra(100_000) < extra(20_000) + 20_000


@pytest.mark.parametrize("layer", ["default", "workqueue"])
@pytest.mark.slow
def test_threads_and_process_pools_after_the_parent_has_detected(layer, monkeypatch):
    monkeypatch.setenv("NUMBA_THREADING_LAYER", layer)
    done = subprocess.run(
        [sys.executable, ROOT / "tests/helpers/concurrent_callers.py"],
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.stdout.split() == ["threads", *([] if WINDOWS else ["fork"]), "spawn"], done.stderr


def test_whole_numbers_may_be_floats():
    y, h = np.ones((2, 2), complex), np.arange(12).reshape(2, 2, 3) + 1j
    as_floats = fastep.detect(y, h, 1, iterations=2.0, threads=1.0)
    assert (as_floats.estimate == fastep.detect(y, h, 1, iterations=2).estimate).all()


@pytest.mark.filterwarnings("ignore:ComplexHalf")
def test_tensors_of_unusual_types_and_in_lists():
    torch = pytest.importorskip("torch")
    h = torch.from_numpy(H).to(torch.complex32)
    rounded, prior = h.to(torch.complex64), torch.ones(5, 2, dtype=torch.bfloat16)
    expected = fastep.detect(Y, rounded.numpy(), 0.1, prior_llr=np.ones((5, 2), "f4")).estimate
    for given in (
        h,
        list(rounded.clone().requires_grad_()),
        [x.conj() for x in rounded.conj().clone()],
    ):
        assert (fastep.detect(Y, given, 0.1, prior_llr=prior).estimate == expected).all()
    with pytest.raises(ValueError, match=r"^h is not a numeric array"):
        fastep.detect(Y, rounded.to("meta"), 0.1)
