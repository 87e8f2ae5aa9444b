"""Whether two commits count the very same: python bench/tallies.py OLD [NEW].

NEW is by default the working tree. The scenarios cover every detector, source and metric. Every
count of every row is compared, each user's too, so a decision that rounding moves shows.
"""

import itertools
import json
import math
import sys
import tempfile
from pathlib import Path

import numpy as np

import commits

_SERVER = """
import json, sys, tempfile, warnings
import numpy as np, fastep
from fastep._results import files
files.write_plots = lambda *_: None  # before the campaign imports it
assert fastep.__file__.startswith(sys.argv[1]), fastep.__file__
warnings.simplefilter("ignore")

def wrapped(y, h, noise_var, served, gains):
    return (h.conj() * y[..., None] * gains[:, :, None] ** 0).sum((1, 2)) / served.sum(1), noise_var

for line in sys.stdin:
    keys = json.loads(line)
    keys["detectors"] = [wrapped if each == "custom" else each for each in keys["detectors"]]
    with tempfile.TemporaryDirectory() as folder:
        fastep.simulate(keys, folder, threads=1)
        with open(f"{folder}/run.json") as file:
            record = json.load(file)
    cells = [
        row | {"by_user": users["bit_errors"], "histogram": users.get("drop_histogram")}
        for row, users in zip(record["rows"], record["users"])
    ]
    print(*(json.dumps(each).encode().hex() for each in cells), flush=True)
"""
EP = [
    {"type": "distributed_ep", "iterations": [1, 4]},
    {"type": "distributed_ep", "variance": "scalar", "tolerance": 0.05, "label": "scalar"},
    {"type": "centralized_ep", "variance": "scalar", "label": "centralized scalar"},
    "annealed_ep",
    "centralized_ep",
]
SHARING = [*EP, "level1", "level2", "level4", "mr", "mmse_sic", "genie"]
LOCAL_MR = [{"type": f"level{n}", "combiner": "mr", "label": f"mr {n}"} for n in (1, 2, 3)]
ON_SERVED_LINKS = [*SHARING, *LOCAL_MR, "level3", "custom"]
EVERY = [*ON_SERVED_LINKS, "pmmse"]
TURBO = {"type": "distributed_ep", "rounds": [1, 3], "label": "turbo"}
RATES = {"rates": {"block_length": 50}}
CODE = {"coding": {"info_bits": 24, "coded_bits": 48}}


def urban(fades):
    channel = {"model": "urban_micro", "side_m": 400, "realizations_per_drop": fades}
    return {"channel": channel, "sweep": {"tx_power_dbm": [0, 12]}}


def clusters(unserved):
    return {"clustering": {"scheme": "dcc", "pilots": 3, "unserved": unserved}}


def scenarios(folder):
    """Each scenario, with its name."""
    for aps, antennas in ((8, 1), (4, 2), (3, 3), (2, 7), (1, 3)):
        path = folder / f"{aps}x{antennas}.npy"
        np.save(
            path, np.random.default_rng(0).standard_normal((37, aps, antennas, 10)).view(complex)
        )
        file = {"channel": {"model": "file", "path": str(path)}}
        unbounded = ["zf", "ml"] if aps * antennas >= 5 else []
        features = {
            "iid": {"detectors": EVERY + unbounded} | RATES,
            "file": {"detectors": [*SHARING, "pmmse", "custom"]} | file | clusters("noise") | RATES,
            "shared tiles": {"detectors": SHARING + unbounded} | urban(3),
            "shared tiles, coded": {"detectors": [*SHARING, TURBO]} | urban(5) | CODE,
            "urban, blocks": {"detectors": EVERY, "symbols_per_realization": 3} | urban(20) | RATES,
            "summed": {"detectors": ON_SERVED_LINKS} | urban(20) | clusters("summed"),
            "absent, ls": {"detectors": EVERY, "csi": "ls"} | clusters("absent"),
            "mmse": {"detectors": EVERY, "csi": {"model": "mmse", "pilots": 2}} | urban(20) | RATES,
            "everything": {"detectors": [*EVERY, TURBO], "csi": "mmse"}
            | urban(20)
            | clusters("noise")
            | RATES
            | CODE,
        }
        for (name, keys), precision in itertools.product(features.items(), ("single", "double")):
            if precision == "single" or name in ("shared tiles", "absent, ls"):
                size = (aps, antennas, 5)
                usual = {
                    "modulation": "16qam",
                    "precision": precision,
                    "sweep": {"snr_db": [4, 14]},
                }
                yield f"{name} at {size}, {precision}", commits.case(size, None, 301) | usual | keys


def _agree(one, other):
    """Counts must be equal. A sum of real numbers may be rounded otherwise."""
    one, other = (json.loads(bytes.fromhex(each)) for each in (one, other))
    return all(
        math.isclose(one[key], other[key], rel_tol=1e-5, abs_tol=1e-9)
        if isinstance(one[key], float)
        else one[key] == other[key]
        for key in one.keys() & other.keys() - {"se_5th"}  # formats differ in its resolution
    )


def differences(old, new=None):
    """For each scenario: its name, its number of rows, and the positions of those that differ."""
    with (
        tempfile.TemporaryDirectory() as folder,
        commits.server(old, _SERVER) as before,
        commits.server(new, _SERVER) as after,
    ):
        for name, scenario in scenarios(Path(folder)):
            pairs = list(zip(before(scenario), after(scenario), strict=True))
            yield name, len(pairs), [i for i, (a, b) in enumerate(pairs) if not _agree(a, b)]


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    found = list(differences(*sys.argv[1:]))
    for name, _, differing in found:
        if differing:
            print(f"{name}: rows {differing} differ")
    failed = sum(len(differing) for *_, differing in found)
    print(f"{len(found)} scenarios, {sum(each[1] for each in found)} rows, {failed} differ")
    sys.exit(bool(failed))
