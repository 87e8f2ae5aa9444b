"""The SNR that each detector needs for a BER of 1e-4, over a grid of networks.

python bench/grid.py [FOLDER] prints two tables. It takes some minutes, and resumes.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import fastep

TARGET = 1e-4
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


def schedule(iterations, temperature, cooling):
    label = f"T={iterations}, {temperature}, {cooling}"
    return {
        "type": "annealed_ep",
        "label": label,
        "iterations": iterations,
        "temperature": temperature,
        "cooling": cooling,
    }


SHOWN = ["zf", "level4", "mmse_sic", "distributed_ep", "annealed_ep", "centralized_ep"]
OTHERS = [
    schedule(12, 2, 0.1),
    schedule(12, 3.5, 0.25),
    schedule(24, 2.5, 0.07),
    schedule(24, 4, 0.14),
]
OTHERS += [{"type": "annealed_ep", "label": "tolerance 0.01", "tolerance": 0.01}]
DETECTORS = [*SHOWN[:-1], {"type": "centralized_ep", "iterations": 12}, *OTHERS]


def crossing(curve):
    """Where the curve first falls through the target, by log-linear interpolation; or infinity."""
    ber = np.where(curve["ber"] == 0, 0.5 / np.maximum(curve["bits"], 1), curve["ber"])
    below = np.flatnonzero(ber < TARGET)
    if len(below) == 0:
        return np.inf
    pair = [below[0], below[0] - 1]
    return np.interp(np.log(TARGET), np.log(ber[pair]), curve["snr_db"][pair])


def needed(sizes, modulation, channel, folder):
    start = {"qpsk": -2, "16qam": 4, "64qam": 8}[modulation]
    scenario = {
        "network": dict(zip(("aps", "antennas", "users"), sizes, strict=True)),
        "channel": channel if channel == "iid" else {"model": channel, "realizations_per_drop": 16},
        "modulation": modulation,
        "sweep": {"snr_db": [f"{start}:2:{start + 26}", f"{start + 30}:4:46"]},
        "detectors": DETECTORS,
        "stop": {"min_errors": 600, "min_ber": TARGET, "max_realizations": 400_000},
    }
    with warnings.catch_warnings(action="ignore"):  # of the floors
        results = fastep.simulate(
            scenario, folder / "-".join(map(str, (*sizes, modulation, channel)))
        )
    return {label: crossing(results.curve(label)) for label in results.labels}


def line(*cells):
    shown = [c if isinstance(c, str) else f"{c:.1f}" if np.isfinite(c) else "never" for c in cells]
    print(f"| {' | '.join(shown)} |", flush=True)


if __name__ == "__main__":
    folder, rows = Path(sys.argv[1] if len(sys.argv) > 1 else "results/grid"), []
    line("(L, N, K)", "Modulation", "Channel", *(f"`{each}`" for each in SHOWN))
    line(*["---"] * (3 + len(SHOWN)))
    for channel in ("iid", "urban_micro"):
        for sizes, modulation in NETWORKS:
            rows.append(needed(sizes, modulation, channel, folder))
            line(str(sizes), modulation, channel, *(rows[-1][each] for each in SHOWN))
    print()
    line("Gap to centralized EP, dB", "Median", "Worst", "Networks where it never gets there")
    line(*["---"] * 4)
    for label in rows[0]:
        gaps = np.array([row[label] - row["centralized_ep"] for row in rows])
        reached = gaps[np.isfinite(gaps)]
        line(label, f"{np.median(gaps):.2f}", reached.max(), str(len(gaps) - len(reached)))
