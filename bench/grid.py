"""The SNR that each detector needs for a BER of 1e-4, over a grid of networks.

python bench/grid.py [FOLDER] prints two tables. It takes some minutes, and resumes.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import fastep

TARGET = 1e-4
CHANNELS = {"i.i.d.": "iid", "urban": {"model": "urban_micro", "realizations_per_drop": 16}}
#: (L, N, K) and the modulation. Each runs on both channel models.
NETWORKS = [
    ((32, 1, 4), "64qam"),
    ((16, 1, 8), "16qam"),
    ((16, 1, 12), "qpsk"),
    ((16, 2, 8), "64qam"),
    ((16, 2, 16), "16qam"),
    ((8, 2, 12), "qpsk"),
    ((4, 4, 8), "16qam"),
    ((4, 4, 8), "64qam"),
    ((8, 4, 24), "16qam"),
    ((8, 4, 12), "qpsk"),
    ((4, 8, 16), "16qam"),
    ((8, 8, 8), "qpsk"),
]


SHOWN = [
    "zf",
    "level4",
    "mmse_sic",
    "distributed_ep",
    "annealed_ep",
    "sequential_ep",
    "centralized_ep",
]
OTHERS = [
    {"type": "sequential_ep", "label": "no restarts", "restarts": 0},
    {"type": "sequential_ep", "label": "8 passes", "iterations": 8, "cooling": 0.125},
    {"type": "sequential_ep", "label": "2 groups", "groups": 2},
    {"type": "sequential_ep", "label": "tolerance 0.01", "tolerance": 0.01},
    {
        "type": "annealed_ep",
        "label": "annealed, 24",
        "iterations": 24,
        "temperature": 4,
        "cooling": 0.14,
    },
]
#: The share of each channel's power that is common to all users, at (40, 1, 16).
COMMON_PARTS = [(0.15, "qpsk"), (0.15, "16qam"), (0.5, "qpsk"), (0.5, "16qam")]
DETECTORS = [*SHOWN[:-1], {"type": "centralized_ep", "iterations": 12}, *OTHERS]


def crossing(curve):
    """Where the curve first falls through the target, by log-linear interpolation; or infinity."""
    ber = np.where(curve["ber"] == 0, 0.5 / np.maximum(curve["bits"], 1), curve["ber"])
    below = np.flatnonzero(ber < TARGET)
    if len(below) == 0:
        return np.inf
    pair = [below[0], below[0] - 1]
    return np.interp(np.log(TARGET), np.log(ber[pair]), curve["snr_db"][pair])


def with_common_part(share, folder):
    """A file of 4,000 channels at (40, 1, 16), whose entries have the variance 1/K."""
    rng = np.random.default_rng(0)
    common, own = (rng.standard_normal((4000, 40, 1, 2 * k)).view(complex) for k in (1, 16))
    path = folder / f"common-{share}.npy"
    folder.mkdir(parents=True, exist_ok=True)
    np.save(path, (np.sqrt(share) * common + np.sqrt(1 - share) * own) / np.sqrt(2 * 16))
    return {"model": "file", "path": str(path)}


def needed(sizes, modulation, channel, folder):
    start = {"qpsk": -2, "16qam": 4, "64qam": 8}[modulation]
    scenario = {
        "network": dict(zip(("aps", "antennas", "users"), sizes, strict=True)),
        "channel": channel,
        "modulation": modulation,
        "sweep": {"snr_db": [f"{start}:2:{start + 26}", f"{start + 30}:4:46"]},
        "detectors": DETECTORS,
        "stop": {"min_errors": 600, "min_ber": TARGET, "max_realizations": 400_000},
    }
    with warnings.catch_warnings(action="ignore"):  # of the floors
        results = fastep.simulate(scenario, folder)
    return {label: crossing(results.curve(label)) for label in results.labels}


def line(*cells):
    shown = [c if isinstance(c, str) else f"{c:.1f}" if np.isfinite(c) else "never" for c in cells]
    print(f"| {' | '.join(shown)} |", flush=True)


if __name__ == "__main__":
    folder, rows = Path(sys.argv[1] if len(sys.argv) > 1 else "results/grid"), []
    line("(L, N, K)", "Modulation", "Channel", *(f"`{each}`" for each in SHOWN))
    line(*["---"] * (3 + len(SHOWN)))
    for name, channel in CHANNELS.items():
        for sizes, modulation in NETWORKS:
            place = folder / "-".join(map(str, (*sizes, modulation, name)))
            rows.append(needed(sizes, modulation, channel, place))
            line(str(sizes), modulation, name, *(rows[-1][each] for each in SHOWN))
    for share, modulation in COMMON_PARTS:  # these are not in the medians
        place = folder / f"common-{share}-{modulation}"
        found = needed((40, 1, 16), modulation, with_common_part(share, folder), place)
        line("(40, 1, 16)", modulation, f"{share:.0%} common", *(found[each] for each in SHOWN))
    print()
    line("Gap to centralized EP, dB", "Median", "Worst", "Networks where it never gets there")
    line(*["---"] * 4)
    for label in rows[0]:
        gaps = np.array([row[label] - row["centralized_ep"] for row in rows])
        reached = gaps[np.isfinite(gaps)]
        line(label, f"{np.median(gaps):.2f}", reached.max(), str(len(gaps) - len(reached)))
