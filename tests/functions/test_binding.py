"""No parameter of a user's function gets a value that was meant for another."""

import functools

import numpy as np
import pytest

import fastep
from common import SMALL, URBAN
from fastep._functions.binding import DETECTOR, HOOKS, BoundFunction

pytestmark = pytest.mark.filterwarnings("error::fastep._errors.FastepWarning")


def received(parameters, interface, **options):
    """What each parameter of a function gets, and the doubts."""
    function = eval(f"lambda {parameters}: dict(locals())")
    bound = BoundFunction("f", function, interface, options)
    return bound({name: functools.partial(str, name) for name in interface.arguments}), bound.doubts


@pytest.mark.parametrize(
    "parameters",
    [
        "rng, L, N, K",
        "g, a, b, c",
        "gen, aps, antennas, users",
        "rng, M, L, K=4",
        "generator, num_aps, antennas_per_ap, n_ue",
        "rng, aps, antennas, users, /",
        "rng, L, N, K, side=500",
    ],
)
def test_four_by_position(parameters):
    values, doubts = received(parameters, HOOKS["channel"])
    assert list(values.values())[:4] == ["rng", "aps", "antennas", "users"] and not doubts


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ("rng, L, K, side=500", "K would get antennas"),
        ("rng, L, K, N", "K would get antennas"),
        ("rng, L, N, side=500", "side would get users"),
        ("rng, aps, users, side", "users would get antennas"),
        ("rng, aps, antennas, side", "side would get users"),
        ("L, N, K, rng", "K would get antennas"),
        ("rng, side", "side"),
    ],
)
def test_misplaced_arguments_of_a_drop_are_refused(parameters, cause):
    with pytest.raises(fastep.InputError, match=f"{cause}.*It can get rng, aps"):
        received(parameters, HOOKS["channel"])


def test_a_word_among_letters_is_doubted():
    assert (
        "users by position in its parameter side"
        in received("rng, L, N, side", HOOKS["channel"])[1][0]
    )


def test_a_detectors_names_come_before_its_order():
    values, _ = received("h, noise_var, y, modulation", DETECTOR)
    assert all(name == value for name, value in values.items())
    values, _ = received("Y, H, sigma2=1", DETECTOR)
    assert list(values.values()) == ["y", "h", "noise_var"]
    for parameters in ("H, y, sigma2", "y, H, gains"):
        with pytest.raises(fastep.InputError, match="cannot be called"):
            received(parameters, DETECTOR)


def test_a_users_own_value_for_a_new_argument_is_kept():
    assert received("drop_index", HOOKS["allocation"], drop_index=3)[0] == {"drop_index": 3}
    fixed = functools.partial(lambda drop_index, pilots: drop_index, drop_index=3, pilots=2)
    bound = BoundFunction("f", fixed, HOOKS["allocation"], {})
    assert bound({"pilots": int}) == 3 and "pilots bound by functools.partial" in bound.doubts[0]


@pytest.mark.parametrize("fades", [64, 3])
def test_stored_drops_are_used_in_order_and_no_further(fades):
    gains = -105 + 8 * np.random.default_rng(0).standard_normal((5, 4, 5))
    shares = np.random.default_rng(1).uniform(0.1, 1, (5, 5))
    channel = {"model": "custom", "realizations_per_drop": fades}
    keys = SMALL | {
        "channel": channel | {"function": lambda drop_index: {"gain_db": gains[drop_index]}},
        "allocation": lambda drop_index: {"data_power": shares[drop_index]},
        "sweep": {"tx_power_dbm": 15},
        "detectors": ["level4", lambda y, h, v: fastep.detect(y, h, v, method="level4")],
        "stop": {"realizations": 5 * fades},
    }
    errors = fastep.simulate(keys)["bit_errors"]
    assert errors[0] == errors[1]
    drawn = fastep.draw(keys, realizations=5 * fades).gains[::fades]
    ratio = drawn / (10 ** (gains / 10) * shares[:, None])
    np.testing.assert_allclose(ratio, ratio.flat[0])
    with pytest.raises(fastep.RunError, match=f"stop at {5 * fades} realizations"):
        fastep.simulate(keys | {"stop": {"realizations": 6 * fades}})


@pytest.mark.parametrize("axis", ["snr_db", "ebn0_db"])
def test_an_allocation_sees_the_levelled_gains(axis):
    seen = {}

    def look(gain_db, drop_index):
        seen[drop_index] = gain_db
        return {}

    drawn = fastep.draw(SMALL | URBAN | {"sweep": {axis: 5}, "allocation": look}, realizations=1)
    np.testing.assert_allclose(10 ** (seen[0] / 10), drawn.gains[0])


def test_link_snr_is_on_the_scale_of_whitened_signals():
    ratios = []

    def with_snr(y, h, noise_var, link_snr):
        expected = (link_snr.sum(axis=2) + 1) * noise_var
        ratios.append(np.mean(np.mean(abs(y) ** 2, axis=2) / expected))
        return fastep.detect(y, h, noise_var, method="level4")

    def with_gains(y, h, noise_var, gains):
        return fastep.detect(y, h, noise_var + gains.sum(axis=2) / 100, method="level4")

    def level1(y, h, noise_var, gains):
        return fastep.detect(y, h, noise_var, method="level1", gains=gains)

    keys = SMALL | URBAN | {"csi": {"model": "mmse", "pilots": 50}}
    fastep.simulate(keys | {"detectors": [with_snr, level1]})
    assert 0.8 < ratios[-1] < 1.1
    fastep.simulate(SMALL | URBAN | {"detectors": [with_gains]})
    with pytest.warns(UserWarning, match="scale of gains.*link_snr"):
        fastep.simulate(keys | {"detectors": [with_gains]})
