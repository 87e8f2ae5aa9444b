"""What the files of formats 1 to 3 meant by a key that they lack.

Those formats left some keys out while they had their defaults. The tables here are frozen: they
never follow a change of a default. A new key with a default gets the value that gives the old
behaviour.
"""

from __future__ import annotations

from typing import Any

from .channel import Channel
from .detector import Detector
from .keys import Clustering, Coding, Csi, Keys, Power, Rates
from .section import Section
from .values import to_list

#: From this format version on, a file holds every effective value.
FIRST_COMPLETE = 4

_DEFAULTS: dict[type[Section], dict[str, Any]] = {
    Keys: {
        "seed": 1,
        "channel": {},
        "clustering": {},
        "csi": {},
        "power": {},
        "modulation": ["qpsk"],
        "precision": "single",
        "symbols_per_realization": 1,
    },
    Channel: {
        "model": "iid",
        "realizations_per_drop": 64,
        "fades_per_realization": 1,
        "fade_spacing_hz": 360e3,
        "side_m": 1000.0,
        "wrap_around": True,
        "ap_positions": "grid",
        "user_positions": "random",
        "ap_height_m": 10.0,
        "gain_at_1m_db": -30.5,
        "path_loss_exponent": 3.67,
        "shadowing_db": 4.0,
        "decorrelation_m": 9.0,
        "correlation": "local_scattering",
        "angular_spread_deg": 15.0,
        "antenna_spacing": 0.5,
        "bandwidth_hz": 20e6,
        "noise_figure_db": 5.0,
        "noise_density_dbm_hz": -174.0,
    },
    Clustering: {"scheme": "all", "unserved": "noise", "threshold_db": 40.0},
    Csi: {"model": "perfect", "assignment": "greedy"},
    Power: {"offsets_db": [0.0], "control_exponent": 0.0, "control": "full"},
    Rates: {"block_length": 200},
    Coding: {"code": "ldpc", "iterations": 20},
    Detector: {
        "iterations": [5],
        "variance": "per_user",
        "damping": 0.1,
        "tolerance": 0.0,
        "temperature": 1.0,
        "cooling": 0.15,
        "layers": 1,
        "restarts": 0,
        "rounds": [1],
        "reestimate": False,
        "combiner": "mmse",
        "bound": "coherent",
        "statistics_fades": 32,
        "max_nodes": 10**6,
    },
}
#: Where a channel's model or a detector's type had other defaults.
_DEFAULTS_OF_KIND: dict[str, dict[str, Any]] = {
    "three_slope": {
        "ap_positions": "random",
        "shadowing_db": 8.0,
        "decorrelation_m": 100.0,
        "noise_figure_db": 9.0,
        "correlation": "none",
    },
    "annealed_ep": {"iterations": [12], "temperature": 2.5},
}
_SECTIONS: dict[str, type[Section]] = {
    "channel": Channel,
    "clustering": Clustering,
    "csi": Csi,
    "power": Power,
    "rates": Rates,
    "coding": Coding,
}


def _completed(section: type[Section], stored: Any) -> dict[str, Any]:
    """A section's keys, with the old default of each that it lacks and has a use for.

    A sweep of format 2 holds the sections on which its combinations differ as they were typed.
    """
    keys = section.given_keys(stored)
    defaults = _DEFAULTS[section]
    if section.short_key in keys:
        kind = section.read_kind(keys[section.short_key])
        keys[section.short_key] = kind
        defaults = defaults | _DEFAULTS_OF_KIND.get(kind, {})
    unused = section.model_construct(**(defaults | keys)).unused_keys()
    return {key: value for key, value in defaults.items() if key not in unused} | keys


def migrated_detector(keys: dict[str, Any], version: int) -> dict[str, Any]:
    """The keys of a stored detector, with every effective value."""
    return keys if version >= FIRST_COMPLETE else _completed(Detector, keys)


def migrated(keys: dict[str, Any], version: int) -> dict[str, Any]:
    """The keys of a stored ordinary scenario, with every effective value."""
    if version >= FIRST_COMPLETE:
        return keys
    whole = _completed(Keys, keys)
    for name, section in _SECTIONS.items():
        if name in whole:
            whole[name] = _completed(section, whole[name])
    if whole["clustering"]["scheme"] == "all" and not whole.get("allocation"):
        del whole["clustering"]["unserved"]
    whole["detectors"] = [migrated_detector(each, version) for each in to_list(keys["detectors"])]
    return whole
