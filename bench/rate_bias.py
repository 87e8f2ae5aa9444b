"""The bias of `se` in percent, against the fades of a drop: python bench/rate_bias.py.

Each number of fades has the same drops, and is compared with 4,096 fades.
"""

import warnings

import fastep

PILOTS = {"csi": {"model": "mmse", "pilots": 10}}
CASES = [
    ((100, 4, 40), 12, PILOTS),
    ((64, 1, 16), 60, PILOTS),
    ((16, 4, 16), 60, {}),
    ((9, 2, 6), 300, {}),
]

warnings.simplefilter("ignore")
for sizes, drops, changes in CASES:
    keys = {"network": dict(zip(("aps", "antennas", "users"), sizes, strict=True)), **changes}
    keys |= {"sweep": {"tx_power_dbm": 20}, "rates": {"block_length": 200}}
    keys["detectors"] = ["level1", "level2", "level3", {"type": "level3", "combiner": "mr"}]
    found = {}
    for fades in (4096, 16, 64, 128, 256, 512):
        channel = {"model": "urban_micro", "realizations_per_drop": fades}
        found[fades] = fastep.simulate(
            keys | {"channel": channel, "stop": {"realizations": drops * fades}}
        )["se"]
        print(sizes, fades, (100 * (found[fades] / found[4096] - 1)).round(2), flush=True)
