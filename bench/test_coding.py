"""The LDPC decoder and a coded run against Sionna's: accuracy, and speed on one thread."""

import numpy as np
import pytest

import probes

torch = pytest.importorskip("torch")
phy = pytest.importorskip("sionna.phy")


def awgn(k, n, snr_db, count):
    """Bits, and their LLRs after QPSK in Gaussian noise."""
    from fastep_kernels import ldpc_encode

    rng, variance = np.random.default_rng(0), 10 ** (-snr_db / 10)
    bits = rng.integers(0, 2, (count, k), np.uint8)
    y = 2.0 * ldpc_encode(bits, n, "qpsk") - 1 + variance**0.5 * rng.standard_normal((count, n))
    return bits, (2 * y / variance).astype(np.float32)


def sionna_decoder(k, n, batch):
    decoder = phy.fec.ldpc.LDPC5GDecoder(phy.fec.ldpc.LDPC5GEncoder(k, n, 2))

    def decode(llr):
        with torch.inference_mode():
            return torch.cat([decoder(part) for part in torch.from_numpy(llr).split(batch)]).numpy()

    return decode


@pytest.mark.parametrize(
    ("k", "n", "points", "count"),
    [
        (64, 128, (2.8, 3.4), 20000),
        (1024, 2048, (1.4, 1.7), 3000),
        (8448, 25344, (-1.45, -1.3), 400),
    ],
)
@pytest.mark.target
def test_gap_to_belief_propagation(benchmark, note, smoke, k, n, points, count):
    """Both decode the same words at two SNRs; ln BLER is taken as linear between them."""
    from fastep_kernels import ldpc_decode

    def crossings():
        words = [awgn(k, n, snr_db, 4 if smoke else count) for snr_db in points]
        for decode in (lambda llr: ldpc_decode(llr, k, "qpsk"), sionna_decoder(k, n, 2**17 // n)):
            a, b = (max((decode(llr) != bits).any(1).mean(), 0.5 / count) for bits, llr in words)
            print(k, n, a, b)
            yield points[0] + (points[1] - points[0]) * np.log(a / 0.01) / np.log(a / b + 1e-9)

    ours, theirs = benchmark.pedantic(lambda: list(crossings()), rounds=1)
    note(("ldpc gap", k), ours - theirs)


@pytest.mark.parametrize("batch", [16, 64, 256])
@pytest.mark.target
def test_decoder(measure, smoke, batch):
    from fastep_kernels import ldpc_decode

    torch.set_num_threads(1)
    _, llr = awgn(256, 512, 2.05, 16 if smoke else 8192)
    theirs, few = sionna_decoder(256, 512, batch), llr[:256]
    rivals = [("sionna decoder", lambda: theirs(few), len(few))]
    measure("decoder", lambda: ldpc_decode(llr, 256, "qpsk"), len(llr), rounds=4, rivals=rivals)


@pytest.mark.parametrize("batch", [8, 32])
@pytest.mark.target
def test_coded_run(measure, smoke, batch):
    """(4, 4, 8), 16-QAM, 256 of 512 bits and Level 4 at 8 dB, from random bits to block errors."""
    torch.set_num_threads(1)
    encoder = phy.fec.ldpc.LDPC5GEncoder(256, 512, 4)
    decoder, mapper = phy.fec.ldpc.LDPC5GDecoder(encoder), phy.mapping.Mapper("qam", 4)
    detector, variance = phy.mimo.LinearDetector("lmmse", "bit", "app", "qam", 4), 10**-0.8

    @torch.inference_mode()
    def chain():
        bits = torch.randint(0, 2, (batch, 8, 256)).float()
        h = torch.randn(batch, 1, 16, 8, dtype=torch.complex64) / 8**0.5
        y = (h[:, 0] @ mapper(encoder(bits))).swapaxes(1, 2)
        y = y + variance**0.5 * torch.randn(y.shape, dtype=y.dtype)
        llr = detector(y, h, variance * torch.eye(16, dtype=y.dtype)[None, None])
        return (decoder(llr.swapaxes(1, 2).flatten(2)) != bits).any(2).float().mean()

    keys = {"network": {"aps": 4, "antennas": 4, "users": 8}, "modulation": "16qam"}
    keys |= {"coding": {"info_bits": 256, "coded_bits": 512}, "sweep": {"snr_db": 8}}
    run = probes.run(16 if smoke else 2048, detectors="level4", **keys)
    results = measure("coded run", *run, rounds=5, rivals=[("sionna chain", chain, batch)])
    assert results["bler"][0] < 0.2 and chain() < 0.2
