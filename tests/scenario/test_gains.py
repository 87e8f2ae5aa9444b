"""Gains are judged alike, whether they come from a key, a function or a file."""

import numpy as np
import pytest
import scipy.io

import fastep
from common import SMALL, write_scenario

pytestmark = pytest.mark.filterwarnings("error::fastep._errors.FastepWarning")
KEYS = SMALL | {"detectors": ["level4"], "stop": {"realizations": 256}}
RNG = np.random.default_rng(0)
GAIN_DB = np.array([np.roll([-90.0, -100, -110, -120], k) for k in range(5)]).T
FADES = RNG.standard_normal((256, 4, 2, 10)).view(complex) / np.sqrt(2)


def run(route, gain_db, axis, folder):
    np.save(folder / "h.npy", FADES * 10 ** (gain_db[:, None] / 20))
    channel = {
        "key": {"model": "urban_micro", "gain_db": gain_db},
        "function": {"model": "custom", "function": lambda: {"gain_db": gain_db}},
        "file": {"model": "file", "path": folder / "h.npy"},
    }[route]
    return fastep.simulate(KEYS | {"channel": channel, "sweep": {axis: 10}})


@pytest.mark.parametrize("axis", ["snr_db", "ebn0_db", "tx_power_dbm"])
@pytest.mark.parametrize("route", ["key", "function"])
def test_sign_and_unit(route, axis, tmp_path):
    assert run(route, GAIN_DB, axis, tmp_path).rows
    for gain_db, cause in ((-GAIN_DB, "sign"), (10 ** (GAIN_DB / 10 + 9), "looks linear")):
        with pytest.warns(UserWarning, match=cause):
            run(route, gain_db, axis, tmp_path)


@pytest.mark.parametrize("route", ["key", "function", "file"])
def test_far_too_weak_or_strong(route, tmp_path):
    assert run(route, GAIN_DB, "tx_power_dbm", tmp_path).rows
    assert run(route, GAIN_DB - 105, "ebn0_db", tmp_path).rows
    for shift, cause in ((-105, "far too weak"), (96, "the noise")):
        with pytest.warns(UserWarning, match=cause):
            run(route, GAIN_DB + shift, "tx_power_dbm", tmp_path)


def test_a_file_of_converter_counts(tmp_path):
    with pytest.warns(UserWarning, match="not rescaled. Sweep ebn0_db"):
        run("file", GAIN_DB + 160, "snr_db", tmp_path)


@pytest.mark.parametrize("model", ["urban_micro", "three_slope"])
def test_lengths_in_other_units(model):
    keys = KEYS | {"sweep": {"tx_power_dbm": 20}, "stop": {"realizations": 6400}}
    in_km = [[0.1, 0.1], [0.1, 0.9], [0.9, 0.1], [0.9, 0.9]]
    degrees = {"ap_positions": 50 + np.array(in_km) / 100, "user_positions": [[50, 50]] * 5}
    for channel in ({"side_m": 1}, {"ap_positions": in_km}, degrees):
        with pytest.warns(UserWarning, match="lengths are in metres"):
            fastep.load_scenario(keys | {"channel": {"model": model} | channel})
    with pytest.warns(UserWarning, match="far too weak"):
        fastep.simulate(keys | {"channel": {"model": model, "side_m": 1e6}})


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (abs(FADES) ** 2, "real and positive"),
        (20 * np.log10(abs(FADES)) - 100, "real and negative"),
        (FADES.real, "all real, but channels are complex"),
        (FADES.real + 0j, "all real, but channels are complex"),
    ],
)
def test_real_values_in_a_channel_file(values, cause, tmp_path):
    np.savez(tmp_path / "h.npz", beta=values)
    with pytest.warns(UserWarning, match=f'variable "beta": .*{cause}'):
        fastep.simulate(KEYS | {"channel": {"model": "file", "path": tmp_path / "h.npz"}})


def test_a_refusal_names_the_variable_and_what_was_passed_over(tmp_path):
    cells = np.empty((1, 2), object)
    cells[0] = [FADES[0], FADES[1]]
    scipy.io.savemat(tmp_path / "h.mat", {"channels": cells, "places": np.ones((50, 3))})
    with pytest.raises(fastep.InputError, match=r'variable "places".*"channels" is a cell array'):
        fastep.simulate(KEYS | {"channel": {"model": "file", "path": tmp_path / "h.mat"}})


def load(folder, key):
    path = write_scenario(folder, network={"aps": 2, "antennas": 2, "users": 2})
    text = path.read_text().replace("snr_db", "tx_power_dbm")
    path.write_text(f"{text}channel: {{model: urban_micro, {key}}}\n")
    return fastep.load_scenario(path).channel


@pytest.mark.parametrize("blocked", ["-.inf", "-Inf", "-inf dB"])
def test_a_blocked_link(blocked, tmp_path):
    assert load(tmp_path, f"gain_db: [[-90, {blocked}], [-90, -95]]").gain_db[0] == (-90, -300)
    assert load(tmp_path, f"k_factor_db: [[Inf, {blocked}], [0, 0]]").k_factor_db[0] == (300, -300)
    with pytest.raises(fastep.InputError, match="every link of user 1"):
        load(tmp_path, f"gain_db: [[-90, {blocked}], [-90, {blocked}]]")


def test_complex_positions(tmp_path):
    channel = load(tmp_path, "ap_positions: [958.9+364.1i, 328.8 + 13.3j]")
    assert channel.ap_positions == ((958.9, 364.1), (328.8, 13.3))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("gain_db: gains.csv", '"gains.csv" looks like a file'),
        ("k_factor_db: k.mat", '"k.mat" looks like a file'),
        ("user_positions: users.txt", '"users.txt" looks like a file'),
        ("ap_positions: [[1, 2], [3+4x, 5]]", r'not "3\+4x"$'),
        ("side_m: 1.2.km", r'not "1\.2\.km"'),
        ("carrier_frequency: 2e9", "not modelled"),
        ("user_speed: 3", "not modelled"),
        ("ue_antennas: 2", "not modelled"),
        ("adc_bits: 4", "not modelled"),
    ],
)
def test_messages_quote_what_was_typed_and_advise_what_works(key, message, tmp_path):
    with pytest.raises(fastep.InputError, match=message) as refusal:
        load(tmp_path, key)
    assert "write sweep" not in str(refusal.value) and "did you mean" not in str(refusal.value)
