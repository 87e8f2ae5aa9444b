"""Each feature's peak memory at (1000, 4, 200) with clusters, beside what `fastep check` says.

Run it as python bench/memory.py, on Linux. "Reserved" counts arrays that are never touched too.
"""

import json
import subprocess
import sys

BASE = {
    "network": {"aps": 1000, "antennas": 4, "users": 200},
    "channel": {"model": "urban_micro", "side_m": 3000, "realizations_per_drop": 16},
    "clustering": {"scheme": "dcc", "pilots": 10},
    "sweep": {"tx_power_dbm": [10, 20]},
    "detectors": ["sequential_ep"],
    "stop": {"realizations": 16},
}
FEATURES = {
    "sequential_ep": {},
    "unserved: summed": {"clustering": BASE["clustering"] | {"unserved": "summed"}},
    "strongest": {"clustering": {"scheme": "strongest", "aps_per_user": 10}},
    "estimated CSI": {"csi": "mmse"},
    "random pilots": {"csi": {"model": "mmse", "assignment": "random"}},
    "Levels 1 to 3 with rates": {"csi": "mmse", "rates": 200, "detectors": ["level1", "level3"]},
    "level4 with rates": {"csi": "mmse", "rates": 200, "detectors": ["level4"]},
    "pmmse": {"csi": "mmse", "detectors": ["pmmse"]},
    "l_mmse": {"csi": "mmse", "detectors": [{"type": "level3", "combiner": "l_mmse"}]},
    "the downlink": {
        "csi": "mmse",
        "rates": {"downlink_ap_power_dbm": 23},
        "detectors": ["level2", "mr"],
    },
    "a combiner": {
        "csi": "mmse",
        "rates": 200,
        "detectors": [{"type": "level3", "function": "__main__:estimates"}],
    },
    "max_min": {"csi": "mmse", "power": {"control": "max_min"}},
    "three_slope": {"channel": BASE["channel"] | {"model": "three_slope"}},
    "Rician": {"channel": BASE["channel"] | {"k_factor_db": 5}, "csi": "mmse"},
    "coding": {"coding": {"info_bits": 32, "coded_bits": 64}},
    "re-estimation": {
        "csi": "mmse",
        "symbols_per_realization": 8,
        "detectors": [{"type": "distributed_ep", "reestimate": True, "rounds": 2}],
    },
    "an allocation": {"clustering": "all", "allocation": {"function": "__main__:ten_strongest"}},
    "a custom detector": {"detectors": [{"type": "custom", "function": "__main__:at_once"}]},
}
PROGRAM = """
import json, re, resource, sys, tracemalloc, warnings, fastep, matplotlib.pyplot, numpy
warnings.simplefilter("ignore")
def ten_strongest(gain_db):
    return {"served": gain_db >= numpy.sort(gain_db, axis=0)[-10]}
def at_once(y, h, noise_var):
    return h[:, 0, 0]
def estimates(h_hat, error_cov):
    return h_hat
scenario = fastep.load_scenario(json.loads(sys.argv[2]))
if sys.argv[1] == "check":
    from fastep._cli.check import report
    size, unit = re.search(r"memory: about ([0-9.]+) (.)B", report(scenario, 0, 200, None)).groups()
    print(float(size) * (1e3 if unit == "G" else 1))
    fastep.simulate(scenario, threads=1)  # so that nothing is left to compile
else:
    tracemalloc.start(1) if sys.argv[1] == "reserved" else None
    fastep.simulate(scenario, threads=1)
    touched = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print((tracemalloc.get_traced_memory()[1] or touched) / 1e6)
"""


def megabytes(way, keys):
    command = [sys.executable, "-c", PROGRAM, way, json.dumps(BASE | keys)]
    return float(subprocess.check_output(command))


if __name__ == "__main__":
    from fastep._plan.memory import PROGRAM_BYTES

    print("| Feature | Told, MB | Touched, over that | Reserved, over that |")
    print("| --- | --- | --- | --- |")
    for name in sys.argv[1:] or FEATURES:
        told, touched, reserved = (
            megabytes(way, FEATURES[name]) for way in ("check", "touched", "reserved")
        )
        reserved += PROGRAM_BYTES / 1e6
        print(f"| {name} | {told:.0f} | {touched / told:.2f} | {reserved / told:.2f} |", flush=True)
