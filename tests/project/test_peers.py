"""Agreement with Sionna. These tests need the `peers` extra."""

import re
import runpy

import numpy as np
import pytest

import fastep
import fastep_kernels
import naive
from common import ROOT, transmission

torch = pytest.importorskip("torch")
phy = pytest.importorskip("sionna.phy")


@pytest.mark.parametrize(("modulation", "bits"), naive.BITS.items())
def test_constellation_estimates_and_llrs(modulation, bits):
    labels = naive.constellation(modulation)[0]
    mapped = phy.mapping.Mapper("qam", bits, precision="double")(
        torch.tensor(labels, dtype=torch.float64)
    )
    np.testing.assert_allclose(fastep_kernels.qam_map(labels, modulation), mapped[:, 0], atol=1e-12)

    y, h, _ = transmission(1, 20, 3, 4, 6, modulation)
    theirs = (
        torch.tensor(y).reshape(20, 12),
        torch.tensor(h).reshape(20, 12, 6),
        0.1 * torch.eye(12, dtype=torch.complex128)[None],
    )
    estimate, variance = phy.mimo.lmmse_equalizer(*theirs, precision="double")
    for ours, name in (("exact", "app"), ("maxlog", "maxlog")):
        out = fastep.detect(y, h, 0.1, modulation, "level4", demapping=ours)
        llr = phy.mimo.LinearDetector("lmmse", "bit", name, "qam", bits, precision="double")(
            *theirs
        )
        np.testing.assert_allclose(out.llr, llr, atol=1e-6, rtol=0)
        np.testing.assert_allclose(
            (out.estimate, out.estimate_var), (estimate, variance), atol=1e-6, rtol=0
        )


def test_the_ldpc_example_decodes(capsys):
    runpy.run_path(str(ROOT / "examples/sionna_ldpc.py"))
    before, after = map(float, re.findall(r"\d\.\d+", capsys.readouterr().out))
    assert before > 0.02 and after == 0


@pytest.mark.parametrize(("modulation", "bits"), naive.BITS.items())
def test_the_ldpc_encoder(modulation, bits):
    rng = np.random.default_rng(bits)
    edges = [12, 192, 193, 292, 293, 560, 561, 640, 641, 3824, 3825, 8448]
    for k in [*edges, *rng.integers(13, 8448, 4).tolist()]:
        for rate in (0.2, 0.34, 0.66, 0.68, 0.92) if k <= 3840 else (1 / 3, 0.9):
            n = max(int(k / rate) // bits * bits, -(-int(1.09 * k + 1) // bits) * bits)
            if k > 3824 and 3 * k < n < 4 * k:
                continue
            info = rng.integers(0, 2, (2, k))
            theirs = phy.fec.ldpc.LDPC5GEncoder(k, n, bits)(torch.tensor(info, dtype=torch.float32))
            assert (fastep_kernels.ldpc_encode(info, n, modulation) == theirs.numpy()).all(), (k, n)


@pytest.mark.slow
def test_level4_on_tdl_channels_beside_sionnas_own_chain(tmp_path):
    torch = pytest.importorskip("torch")
    phy = pytest.importorskip("sionna.phy")
    h = runpy.run_path(str(ROOT / "examples" / "sionna_tdl.py"))["channels"](600, 4, 2, 6, 16)
    np.save(tmp_path / "tdl.npy", h)
    ours = fastep.simulate(
        {
            "network": {"aps": 4, "antennas": 2, "users": 6},
            "channel": {
                "model": "file",
                "path": tmp_path / "tdl.npy",
                "axes": "realizations, L*N, K, fades",
            },
            "modulation": "16qam",
            "coding": {"info_bits": 256, "coded_bits": 512},
            "sweep": {"snr_db": 1},
            "detectors": ["level4"],
            "stop": {"realizations": 6000},
        }
    )["bler"][0]
    torch.manual_seed(0)
    encoder = phy.fec.ldpc.LDPC5GEncoder(256, 512, num_bits_per_symbol=4)
    bits = torch.randint(0, 2, (600, 6, 256)).float()
    x = phy.mapping.Mapper("qam", 4)(encoder(bits)).transpose(1, 2)
    by_symbol = torch.from_numpy(h).permute(0, 3, 1, 2)[:, torch.arange(128) % 16]
    noise = 10**-0.1
    y = (by_symbol @ x[..., None])[..., 0] + noise**0.5 * torch.randn(600, 128, 8, dtype=x.dtype)
    detector = phy.mimo.LinearDetector("lmmse", "bit", "app", "qam", 4)
    llr = detector(y, by_symbol, noise * torch.eye(8, dtype=x.dtype)[None, None])
    decoded = phy.fec.ldpc.LDPC5GDecoder(encoder, num_iter=20)(llr.transpose(1, 2).flatten(2))
    theirs = (decoded != bits).any(-1).float().mean().item()
    print(f"BLER {ours:.4f}, and Sionna's {theirs:.4f}")
    assert 0.8 < ours / theirs < 1.1
