"""fastep against Sionna and PyTorch: one thread, single precision, from arrays to bits."""

import numpy as np
import pytest

import fastep
import probes

torch = pytest.importorskip("torch")
mimo = pytest.importorskip("sionna.phy.mimo")

PAPER = (16, 8, 16)
OURS = {
    "sequential_ep": {"method": "sequential_ep"},
    "per_user": {},
    "scalar": {"variance": "scalar"},
    "centralized_ep": {"method": "centralized_ep"},
    "level4": {"method": "level4"},
}
RACES = [
    ("sionna_ep", PAPER, ["sequential_ep", "per_user", "scalar", "centralized_ep"]),
    ("sionna_lmmse", PAPER, ["level4"]),
]
RACES += [
    ("pytorch", shape, ["per_user"])
    for shape in (PAPER, (100, 4, 40), (64, 1, 16), (7, 5, 13), (4, 64, 32))
]


def peer(name, y, h):
    """A function from a slice of the batch to its bits."""
    from torch_ep import distributed_ep

    y, h = torch.from_numpy(y), torch.from_numpy(h)
    if name == "pytorch":
        return lambda part: torch.view_as_real(distributed_ep(y[part], h[part], 1.0)) < 0
    y, h = y.flatten(1), h.flatten(1, 2)
    shared_covariance = torch.eye(y.shape[1], dtype=torch.complex64)[None]
    if name == "sionna_ep":
        detector = mimo.EPDetector("bit", 2, hard_out=True, l=5)
    else:
        detector = mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", 2, hard_out=True)
    return lambda part: detector(y[part], h[part], shared_covariance)


@pytest.mark.parametrize("batch", [4, 16, 64, 256, 1024, 4096])
@pytest.mark.parametrize(
    ("name", "shape", "rivals"), RACES, ids=[f"{n}-{'x'.join(map(str, s))}" for n, s, _ in RACES]
)
def test_peer(measure, note, smoke, name, shape, rivals, batch):
    """Each side gets the same vectors; the peer takes them `batch` at a time, fastep at once."""
    count = 16 if smoke else 4096 if np.prod(shape) < 4000 else 1024
    if not count // 256 <= batch <= count:
        pytest.skip("a batch out of proportion to the network")
    y, h, sent = (each[:, 0] for each in probes.transmission(count, *shape))
    theirs = peer(name, y, h)

    def run_peer():
        torch.set_num_threads(1)
        with torch.inference_mode():
            return torch.cat([theirs(slice(i, i + batch)) for i in range(0, count, batch)]).numpy()

    ours = {
        each: lambda each=each: fastep.detect(y, h, 1.0, threads=1, **OURS[each]).bits
        for each in rivals
    }
    bits = measure(
        (name, shape, batch),
        run_peer,
        count,
        3,
        [((each, shape, count), run, count) for each, run in ours.items()],
    )
    note(("ber", name, shape), np.mean(bits != sent))
    for each, run in ours.items():
        note(("ber", each, shape), np.mean(run() != sent))
    if name == "pytorch":
        assert np.mean(bits != ours["per_user"]()) < 1e-3, (
            "the PyTorch version is not the same algorithm"
        )


@pytest.mark.parametrize("batch", [64, 256, 1024])
@pytest.mark.target
def test_ml_against_k_best(measure, note, smoke, batch):
    count, noise = batch if smoke else 2048, 10**-1.7
    draws = fastep.draw(
        probes.scenario(network={"aps": 4, "antennas": 4, "users": 8}, modulation="16qam"),
        17,
        count,
    )
    y, h = torch.from_numpy(draws.y).flatten(1), torch.from_numpy(draws.h).flatten(1, 2)
    detector, covariance = (
        mimo.KBestDetector("bit", 8, 64, "qam", 4, hard_out=True),
        noise * torch.eye(16, dtype=y.dtype)[None],
    )

    def theirs():
        torch.set_num_threads(1)
        with torch.inference_mode():
            parts = [
                detector(y[i : i + batch], h[i : i + batch], covariance)
                for i in range(0, count, batch)
            ]
        return torch.cat(parts).numpy()

    def ours():
        return fastep.detect(draws.y, draws.h, noise, "16qam", "ml", threads=1).bits

    bits = measure("k-best", theirs, count, 3, [("ml", ours, count)])
    assert np.mean(bits != ours()) < 1e-3, "the two do not solve the same problem"


@pytest.mark.target
@pytest.mark.parametrize(("bits", "snr_db"), [(2, 1), (6, 14)])
def test_sequential_ep_at_equal_ber(measure, note, smoke, bits, snr_db):
    """Sionna gets the fewest iterations with which it has at most 5% more errors than fastep."""
    modulation = "qpsk" if bits == 2 else f"{2**bits}qam"
    count = 64 if smoke else 8192
    draws = fastep.draw(probes.scenario(modulation=modulation), snr_db, count)
    y = torch.from_numpy(draws.y).flatten(1)
    h = torch.from_numpy(draws.h).flatten(1, 2)
    noise = 10 ** (-snr_db / 10)
    covariance = noise * torch.eye(y.shape[1], dtype=y.dtype)[None]
    torch.set_num_threads(1)

    def ours():
        return fastep.detect(draws.y, draws.h, noise, modulation, "sequential_ep", threads=1).bits

    def theirs(iterations, batch):
        detector = mimo.EPDetector("bit", bits, hard_out=True, l=iterations)
        with torch.inference_mode():
            pieces = zip(y.split(batch), h.split(batch), strict=True)
            return torch.cat([detector(*each, covariance) for each in pieces]).numpy()

    ber = np.mean(ours() != draws.bits)
    for iterations in range(1, 21):
        their_ber = np.mean(theirs(iterations, 64) != draws.bits)
        if their_ber <= 1.05 * ber:
            break
    note(("equal BER", modulation), (ber, their_ber, iterations))
    # Rivals of one key keep the best time, which is that of the best batch.
    key = ("equal BER", modulation, "theirs")
    rivals = [(key, lambda n=n: theirs(iterations, n), count) for n in (32, 64, 256)]
    measure(("equal BER", modulation, "ours"), ours, count, rounds=3, rivals=rivals, warm=False)
