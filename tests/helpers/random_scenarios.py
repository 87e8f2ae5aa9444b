"""Small random scenarios that mix every feature. A new feature gets its lines here."""

import functools
import random
from typing import NamedTuple

import numpy as np

import fastep
import naive_linear
import own_networks

EP_TYPES = ["distributed_ep", "annealed_ep", "sequential_ep", "centralized_ep"]
LEVELS = ["level1", "level2", "level3"]
CENTRAL = ["level4", "pmmse", "serving_mmse", "przf", "mr", "zf"]
OTHER_TYPES = [*CENTRAL, "mmse_sic", "ml", "genie"]


class Sweep(NamedTuple):
    """A scenario in its parts."""

    base: dict
    swept: dict  # the values of each further key
    cases: list  # by dotted key, and with a label

    def keys(self):
        keys = self.base | {"sweep": self.base["sweep"] | self.swept}
        return keys | ({"cases": self.cases} if self.cases else {})

    def combinations(self):
        """The keys that each combination sets, in the order of the table."""
        found = [{k: v for k, v in case.items() if k != "label"} for case in self.cases] or [{}]
        for key, values in self.swept.items():
            found = [each | {key: value} for each in found for value in values]
        return found


def wrapped(y, h, noise_var, served, modulation, method="level4", noise_scale=1):
    """A built-in detector as a custom one.

    Each served set has a call of its own, since `detect` rounds otherwise where a batch has two.
    """
    estimate = np.empty_like(h[:, 0, 0])
    variance = np.empty_like(estimate.real)
    for links in np.unique(served, axis=0):
        rows = (served == links).all(axis=(1, 2))
        arrays = (y[rows], h[rows], noise_var[rows] * noise_scale)
        found = fastep.detect(*arrays, modulation, method, served=links, threads=1)
        estimate[rows] = found.estimate
        variance[rows] = found.estimate_var
    return estimate, variance


def namesake(noise_scale):
    """One of many callables with the same name."""
    return functools.partial(wrapped, noise_scale=noise_scale)


def _channel(rng, network, folder):
    model = rng.choice(["iid", "urban_micro", "urban_micro", "file", "three_slope", "custom"])
    if model == "file":
        shape = (rng.randint(5, 40), *network.values(), 2)
        values = np.random.default_rng(rng.getrandbits(32)).standard_normal(shape)
        np.save(folder / "h.npy", values.view(complex)[..., 0] / 3)
        return {"model": model, "path": str(folder / "h.npy")}
    if model == "iid":
        return {"model": model}
    channel = {"model": model, "realizations_per_drop": rng.choice([1, 5, 16, 24])}
    if model == "custom":
        options = {"rank": rng.choice([1, 3]), "los": rng.random() < 0.5}
        return channel | {"function": own_networks.irregular, "options": options}
    channel["correlation"] = rng.choice(["local_scattering", "local_scattering", "none"])
    return channel | {"side_m": 400, "k_factor_db": rng.choice([None, None, 5, "distance"])}


def _with_own_combiner(rng, keys):
    kind = rng.choice([*LEVELS, "level4"])
    functions = [
        naive_linear.leaning,
        naive_linear.mmse,
        *[naive_linear.pmmse] * (kind == "level4"),
    ]
    return {"type": kind, "function": rng.choice(functions)} | _bound(rng, kind, keys)


def _bound(rng, kind, keys):
    is_taken = kind in CENTRAL and "rates" in keys
    return {"bound": rng.choice(["coherent", "hardening"])} if is_taken else {}


def _detector(rng, keys):
    if rng.random() < 0.15:
        return _with_own_combiner(rng, keys)
    kind = rng.choice([*EP_TYPES, *LEVELS, *OTHER_TYPES, "custom", "custom"])
    detector = {"type": kind} | _bound(rng, kind, keys)
    if kind in EP_TYPES:
        detector["iterations"] = rng.choice([3, [1, 4]])
        detector["variance"] = rng.choice(["per_user", "per_user", "scalar"])
        detector["tolerance"] = rng.choice([0, 0, 0.05])
    if kind in EP_TYPES and kind != "centralized_ep":
        aps = keys["network"]["aps"]
        if kind == "sequential_ep" or rng.random() < 0.3:
            detector |= {"variance": "per_user", "layers": rng.choice([2, "all"])}
        detector["restarts"] = rng.choice([0, 0, 2])
        if rng.random() < 0.3:
            detector["groups"] = rng.choice([1, min(aps, 2)])
    if kind in (*EP_TYPES, "level4"):
        if "csi" in keys and rng.random() < 0.8:
            if "coding" not in keys:
                keys["symbols_per_realization"] = 4
            detector |= {"reestimate": True, "rounds": rng.choice([2, [1, 3]])}
        elif "coding" in keys:
            detector["rounds"] = rng.choice([1, 2, [1, 3]])
    if kind in LEVELS:
        detector["combiner"] = rng.choice(["mmse", "mr", "l_mmse", "lp_mmse"])
    if kind == "custom":
        detector["function"] = wrapped
        detector["options"] = {"method": rng.choice(["level4", "distributed_ep"])}
    if rng.random() < 0.2:
        detector["label"] = rng.choice(["007", "no", "a, b", "$x$"])
    return detector


def _base(rng, folder):
    network = {"aps": rng.randint(1, 4), "antennas": rng.randint(1, 3), "users": rng.randint(1, 5)}
    keys = {"seed": rng.randint(0, 99), "network": network}
    keys["channel"] = _channel(rng, network, folder)
    axis = rng.choice(["snr_db", "ebn0_db", "tx_power_dbm"])
    offset = -96 if axis == "tx_power_dbm" and "path" in keys["channel"] else 0
    keys["sweep"] = {axis: [offset + each for each in rng.sample(range(-2, 9), rng.randint(1, 3))]}
    keys["modulation"] = rng.choice(["qpsk", "16qam", ["qpsk", "16qam"], ["64qam", "qpsk"]])
    keys["precision"] = rng.choice(["single"] * 5 + ["double"])
    pilots = rng.randint(1, 3)
    if rng.random() < 0.4:
        unserved = rng.choice(["noise", "absent", "summed"])
        keys["clustering"] = {"scheme": "dcc", "pilots": pilots, "unserved": unserved}
        if rng.random() < 0.3:
            keys["clustering"] = {"scheme": "strongest", "aps_per_user": 1, "unserved": unserved}
    if rng.random() < 0.4:
        keys["csi"] = {"model": rng.choice(["mmse", "mmse", "lmmse", "ls"]), "pilots": pilots}
        keys["csi"]["assignment"] = rng.choice(["greedy", "greedy", "random"])
    if rng.random() < 0.2:
        keys["power"] = {"offsets_db": [rng.randint(-4, 4) for _ in range(network["users"])]}
    if rng.random() < 0.2:
        keys["power"] = keys.get("power", {}) | {"control": "max_min"}
    if rng.random() < 0.3:
        rules = [own_networks.links, own_networks.everything, own_networks.inverting]
        keys["allocation"] = rng.choice(rules)
    if rng.random() < 0.5:
        keys["rates"] = {"block_length": 50}
        if axis == "tx_power_dbm":
            keys["rates"]["downlink_ap_power_dbm"] = rng.choice([None, 10, 20])
    if rng.random() < 0.3:
        keys["coding"] = {"info_bits": rng.choice([16, 24]), "coded_bits": 48, "iterations": 8}
    elif rng.random() < 0.3:
        keys["symbols_per_realization"] = 3
    if "path" not in keys["channel"] and rng.random() < 0.4:
        delay = rng.choice([None, 300])
        keys["channel"] |= {"fades_per_realization": rng.choice([2, 3]), "delay_spread_ns": delay}
    keys["detectors"] = [_detector(rng, keys) for _ in range(rng.randint(1, 3))]
    budget = rng.randint(40, 330)
    adaptive = {"min_errors": 60, "max_realizations": 2 * budget}
    keys["stop"] = rng.choice([{"realizations": budget}, {"realizations": budget}, adaptive])
    return keys


def _swept(rng, base):
    choices = {
        "seed": [3, 4],
        "network.aps": [2, 3],
        "network.users": [2, 3],
        "modulation": ["qpsk", "16qam"],
        "csi.model": ["perfect", "mmse"],
        "stop.realizations": [64, 100],
        "rates": ["20", "40"],
        "rates.downlink_ap_power_dbm": [10, 20],
        "channel.k_factor_db": [0, 10],
        "power.control": ["full", "max_min"],
    }
    for i, detector in enumerate(base["detectors"]):
        if detector["type"] in EP_TYPES:
            choices[f"detectors.{i}.damping"] = [0, 0.5]
            choices[f"detectors.{i}.iterations"] = [1, 2]
        if detector["type"] == "custom":
            choices[f"detectors.{i}.options.noise_scale"] = [1, 3, 3 + 1e-11]
            choices[f"detectors.{i}.function"] = [namesake(1), namesake(4)]
    return {key: choices[key] for key in rng.sample(list(choices), rng.choice([0, 0, 1, 1, 2]))}


def _cases(rng, base):
    ((axis, points),) = base["sweep"].items()
    gains = [[-90 - k for k in range(base["network"]["users"])]]
    choices = [
        [{"detectors": ["mr"]}, {}],
        [{"detectors": [namesake(1), "mr"]}, {"detectors": [namesake(4), "mr"]}],
        [{f"sweep.{axis}": [points[0] - 9, points[0] - 8]}, {"modulation": "16qam"}],
        [{"network.aps": 1, "channel.gain_db": gains}, {"network.antennas": 2}],
        [{"network.aps": 4, "network.antennas": 1}, {"network.aps": 1, "network.antennas": 4}],
        [{}, {}],
    ]
    cases = rng.choice(choices) if rng.random() < 0.5 else []
    return [{"label": label} | each for label, each in zip(["1", "on"], cases, strict=False)]


def random_sweep(seed, folder):
    """The first of a seed's scenarios that is not refused. A channel file goes into `folder`."""
    rng = random.Random(seed)
    for _ in range(1000):
        base = _base(rng, folder)
        sweep = Sweep(base, _swept(rng, base), _cases(rng, base))
        try:
            for each in sweep.combinations():  # a channel file must fit them all
                fastep.draw(fastep.load_scenario(base, each), 0, 1, modulation="qpsk")
            fastep.load_scenario(sweep.keys())
        except (fastep.InputError, fastep.RunError):  # the second is for what a hook returns
            continue
        return sweep
    raise AssertionError("every scenario was refused")
