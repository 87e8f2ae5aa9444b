"""The further linear receivers against their siblings, in whole runs on one thread."""

import tracemalloc

import pytest

import probes

pytestmark = [pytest.mark.target, pytest.mark.filterwarnings("ignore:(se|se_downlink) ")]
FADES = 256
KEYS = {
    "network": {"aps": 100, "antennas": 4, "users": 40},
    "channel": {"model": "urban_micro", "realizations_per_drop": FADES},
    "clustering": {"scheme": "dcc", "pilots": 10},
    "csi": "mmse",
    "sweep": {"tx_power_dbm": 20},
}
UPLINK = {"block_length": 200}
BOTH_LINKS = UPLINK | {"downlink_ap_power_dbm": 23}


def estimates(h_hat):
    return h_hat


DETECTORS = {
    "level3": "level3",
    "l_mmse": {"type": "level3", "combiner": "l_mmse"},
    "lp_mmse": {"type": "level3", "combiner": "lp_mmse"},
    "level2 with lp_mmse": {"type": "level2", "combiner": "lp_mmse"},
    "level2 with mr": {"type": "level2", "combiner": "mr"},
    "level3 with mr": {"type": "level3", "combiner": "mr"},
    "pmmse": "pmmse",
    "serving_mmse": "serving_mmse",
    "przf": "przf",
    "mr": "mr",
    **{
        f"level{n} with a function": {"type": f"level{n}", "function": estimates} for n in (2, 3, 4)
    },
}


def run(name, realizations, **changes):
    return probes.run(realizations, **KEYS | {"detectors": [DETECTORS[name]]} | changes)


@pytest.mark.parametrize(
    ("sibling", "names", "drops"),
    [
        ("level3", ["l_mmse", "lp_mmse"], 16),
        ("pmmse", ["serving_mmse", "przf"], 4),
        ("mr", ["level4 with a function"], 32),
        ("level2 with mr", ["level2 with a function"], 32),
        ("level3 with mr", ["level3 with a function"], 32),
    ],
)
def test_receivers(measure, smoke, sibling, names, drops):
    realizations = 16 if smoke else drops * FADES
    rivals = [(("receiver", name), *run(name, realizations)) for name in names]
    measure(("receiver", sibling), *run(sibling, realizations), rounds=5, rivals=rivals)


@pytest.mark.parametrize("name", ["level2 with lp_mmse", "mr", "pmmse"])
def test_the_downlink(measure, smoke, name):
    realizations = 16 if smoke else 8 * FADES
    rivals = [(("uplink", name), *run(name, realizations, rates=UPLINK))]
    measure(("downlink", name), *run(name, realizations, rates=BOTH_LINKS), rounds=5, rivals=rivals)


def test_memory_in_the_number_of_fades(note, smoke):
    names = [
        "l_mmse",
        "level2 with lp_mmse",
        "mr",
        "level3 with a function",
        "level4 with a function",
    ]
    keys = KEYS | {"rates": BOTH_LINKS}
    keys["detectors"] = [DETECTORS[name] for name in names]
    for size, fades in (("warm", 16), ("few", FADES), ("many", 16 * FADES)):
        fades = 16 if smoke else fades
        keys["channel"] = KEYS["channel"] | {"realizations_per_drop": fades}
        simulate, _ = probes.run(fades, **keys)
        tracemalloc.start()
        simulate()
        note(("memory of fades", size), tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
