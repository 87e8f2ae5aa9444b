"""A key is left out of the combinations in which it has no effect, and only of those."""

import numpy as np
import pytest

import fastep
from common import SMALL, URBAN
from fastep._scenario.combinations import combinations_of

KEYS = SMALL | URBAN
CODE = {"info_bits": 64, "coded_bits": 128}
TURBO = {"type": "level4", "rounds": [1, 2]}


@pytest.mark.parametrize(
    ("using", "idle", "key"),
    [
        (
            {"csi": {"model": "ls", "pilots": 2, "assignment": "random"}},
            {"csi.model": "perfect"},
            "'assignment': 'random'",
        ),
        (
            {"csi": {"model": "ls", "pilots": 2, "pilot_of_user": [0, 1, 0, 1, 0]}},
            {"csi.model": "perfect"},
            "pilot_of_user",
        ),
        (
            {"clustering": {"scheme": "dcc", "pilots": 2, "unserved": "absent"}},
            {"clustering.scheme": "all"},
            "absent",
        ),
        ({"channel.angular_spread_deg": 10}, {"channel.model": "three_slope"}, "angular"),
        ({"channel.antenna_spacing": 1}, {"channel.correlation": "none"}, "spacing"),
        ({"channel.shadowing_db": 6}, {"channel.gain_db": [[-100] * 5] * 4}, "shadowing"),
        ({"symbols_per_realization": 3}, {"coding": CODE}, "symbols_per"),
        ({"coding": CODE, "detectors": [TURBO]}, {"coding": None}, "[1, 2]"),
        (
            {
                "csi": {"model": "mmse", "pilots": 2},
                "symbols_per_realization": 4,
                "detectors": [TURBO | {"reestimate": True}],
            },
            {"csi.model": "perfect"},
            "'reestimate': True",
        ),
    ],
)
def test_every_kind_of_idle_key(using, idle, key):
    cases = [{"label": "using"}, {"label": "idle"} | idle]
    of_channel = {key[8:]: each for key, each in using.items() if key.startswith("channel.")}
    sections = {key: each for key, each in using.items() if "." not in key}
    channel = {"channel": KEYS["channel"] | of_channel}
    whole = fastep.load_scenario(KEYS | sections | channel | {"cases": cases})
    with_it, without = (str(each.scenario.resolved()) for each in combinations_of(whole))
    assert key in with_it and key not in without
    again = fastep.load_scenario(whole.resolved())
    assert combinations_of(again) == combinations_of(whole)
    with pytest.raises(fastep.InputError, match="no combination uses this key"):
        fastep.load_scenario(whole.resolved() | {"cases": cases[1:]})


def test_a_cases_own_key_must_matter_in_that_case():
    cases = [{"label": "a", "csi": {"model": "ls", "pilots": 2}}, {"label": "b", "csi.pilots": 2}]
    with pytest.raises(fastep.InputError, match=r'csi.pilots: no combination of the case "b"'):
        fastep.load_scenario(KEYS | {"cases": cases})


@pytest.mark.parametrize("section", ["csi", "clustering"])
def test_the_pilots_serve_whichever_section_needs_them(section):
    swept = {"csi.model": ["perfect", "mmse"], "clustering.scheme": ["all", "dcc"]}
    whole = fastep.load_scenario(KEYS | {section: {"pilots": 2}, "sweep": KEYS["sweep"] | swept})
    assert [each.scenario.pilots for each in combinations_of(whole)] == [None, 2, 2, 2]


@pytest.mark.parametrize("unserved", ["absent", "summed", "noise"])
def test_an_allocation_keeps_unserved(unserved):
    def two_strongest(gain_db):
        return {"served": np.argsort(np.argsort(-gain_db, axis=0), axis=0) < 2}

    clustering = {"scheme": "strongest", "aps_per_user": 2, "unserved": unserved}
    cases = [
        {"label": "a"},
        {"label": "b", "clustering.scheme": "all", "allocation": two_strongest},
    ]
    errors = fastep.simulate(KEYS | {"clustering": clustering, "cases": cases})["bit_errors"]
    assert errors[:4].tolist() == errors[4:].tolist()


def test_an_idle_key_within_a_cases_own_list_is_refused():
    cases = [{"label": "coded", "coding": CODE}, {"label": "uncoded"}]
    with pytest.raises(fastep.InputError, match='rounds: no combination of the case "uncoded"'):
        fastep.load_scenario(KEYS | {"cases": [each | {"detectors": [TURBO]} for each in cases]})
