"""The bias of the rates in percent, against the fades of a drop: python bench/rate_bias.py.

Each number of fades has the same drops, and is compared with 4,096 fades. The table has the
largest bias of the four networks.
"""

import warnings

import numpy as np

import fastep

PILOTS = {"csi": {"model": "mmse", "pilots": 10}}
CASES = [
    ((100, 4, 40), 12, PILOTS),
    ((64, 1, 16), 60, PILOTS),
    ((16, 4, 16), 60, {}),
    ((9, 2, 6), 300, {}),
]
FADES = (16, 64, 128, 256, 512)
DETECTORS = [
    "level1",
    "level2",
    "level3",
    {"type": "level3", "combiner": "mr"},
    {"type": "level3", "function": lambda h_hat: h_hat, "label": "MR as a function"},
    {"type": "level4", "bound": "hardening"},
    {"type": "mr", "bound": "hardening"},
]


def rates(sizes, drops, changes, fades):
    keys = {
        "network": dict(zip(("aps", "antennas", "users"), sizes, strict=True)),
        "channel": {"model": "urban_micro", "realizations_per_drop": fades},
        "rates": {"block_length": 200, "downlink_ap_power_dbm": 23},
        "sweep": {"tx_power_dbm": 20},
        "detectors": DETECTORS,
        "stop": {"realizations": drops * fades},
    }
    results = fastep.simulate(keys | changes)
    return {
        f"{name} of {row['detector']}": row[name]
        for name in ("se", "se_downlink")
        for row in results.rows
        if row[name] is not None
    }


warnings.simplefilter("ignore")
biases = {}
for case in CASES:
    exact = rates(*case, 4096)
    found = [rates(*case, fades) for fades in FADES]
    for name, value in exact.items():
        biases.setdefault(name, []).append([100 * (each[name] / value - 1) for each in found])
print("Fades", *FADES, sep=" | ")
for name, by_case in biases.items():
    print(name, *(f"{each:.1f}%" for each in np.max(by_case, axis=0)), sep=" | ")
