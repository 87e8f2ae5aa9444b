"""Spectral efficiency and GMI."""

import csv

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from scipy.special import logsumexp

import fastep
import naive
import naive_chain
import own_networks
from common import SMALL, URBAN, cli, reference, scenario, write_scenario

pytestmark = pytest.mark.filterwarnings("ignore:(se|gmi) ")
LEVELS = ["level1", "level2", "level3"]
LINEAR = [*LEVELS, "level4", "pmmse", "mr", "zf"]
LINEAR += [{"type": each, "combiner": "mr", "label": f"{each} mr"} for each in LEVELS]
RATES = {"rates": {"block_length": 50}}
CITY = URBAN | RATES | {"channel": URBAN["channel"] | {"realizations_per_drop": 21}}
CLUSTERS, PILOTS = {"scheme": "dcc", "pilots": 3}, {"model": "mmse", "pilots": 3}
IRREGULAR = {
    "model": "custom",
    "function": own_networks.irregular,
    "options": {"los": True},
    "realizations_per_drop": 21,
}


def test_the_published_values():
    given = reference("spectral_efficiency.json")
    channel = {"model": "urban_micro", "gain_db": given["gain_db"], "realizations_per_drop": 4000}
    channel |= {f"{each}_positions": given[f"{each}_positions_m"] for each in ("ap", "user")}
    results = fastep.simulate(
        {
            "network": {key: given[key] for key in ("aps", "antennas", "users")},
            "channel": channel,
            "csi": PILOTS | {"pilot_of_user": given["pilot_index"]},
            "rates": {"block_length": given["tau_c"]},
            "sweep": {"tx_power_dbm": 20},
            "detectors": [*LEVELS, "level4", *LINEAR[-3:], "mr"],
            "stop": {"realizations": 40_000},
        }
    )
    wanted = [each for combiner in ("mmse", "mr") for each in given["se"][combiner].values()]
    for label, each in zip(results.labels, wanted, strict=True):  # ours has the same error
        distance = abs(results.curve(label)["user_se"][0] - each["mean"]) / each["standard_error"]
        assert distance.max() < 4 * np.sqrt(2), label


def combiners(drop, known, detector):
    """v as (L, N, K)."""
    (_, n, users), served = drop.shape, drop.served
    own, errors = naive.masked(known, served), drop.power[:, None, None] * drop.error
    stacked, noise = own.reshape(-1, users), scipy.linalg.block_diag(*drop.covariance)
    if "mr" in (detector.type, detector.combiner):
        return own
    if detector.type in LEVELS:
        return np.linalg.solve(own @ own.conj().swapaxes(1, 2) + drop.covariance, own)
    if detector.type == "level4":
        return np.linalg.solve(stacked @ stacked.conj().T + noise, stacked).reshape(own.shape)
    if detector.type == "zf":
        front = np.linalg.solve(noise, stacked)
        return (front @ np.linalg.inv(stacked.conj().T @ front)).reshape(own.shape)
    v = np.zeros_like(own)
    for k in range(users):
        mine = served[:, k]
        near = served[mine].any(0)
        h = known[mine].reshape(-1, users)
        z = scipy.linalg.block_diag(*(errors[mine][:, near].sum(1) + drop.noise * np.eye(n)))
        v[mine, :, k] = np.linalg.solve(h[:, near] @ h[:, near].conj().T + z, h[:, k]).reshape(
            -1, n
        )
    return v


def literal_rates(drop, h, known, detector):
    """Each user's rate from the fades h and their estimates, both (F, L, N, K)."""
    v, users = np.array([combiners(drop, each, detector) for each in known]), drop.shape[2]
    z = drop.noise * np.eye(drop.shape[1]) + np.einsum("k,lkij->lij", drop.power, drop.error)
    unknown = np.einsum("flik,lij,fljk->flk", v.conj(), z, v).real
    seen, g = (np.einsum("flnk,flni->flki", v.conj(), each) for each in (known, h))
    if detector.type not in ("level2", "level3"):
        if detector.type != "level1":
            seen, unknown = seen.sum(1, keepdims=True), unknown.sum(1, keepdims=True)
        signal = abs(seen.diagonal(0, 2, 3)) ** 2
        rest = (abs(seen * (1 - np.eye(users))) ** 2).sum(3) + unknown
        return np.log2(1 + signal / np.maximum(rest, 1e-300)).mean(0).max(0)
    rates = []
    for k in range(users):
        mine = drop.served[:, k] & (drop.gain[:, k] > 0)
        estimated = drop.s.csi.model != "perfect"
        means = g[:, mine, k].mean(0)
        b, shared = means[:, k], means[:, drop.pilot == drop.pilot[k] if estimated else [k]]
        power = (abs(g[:, mine, k]) ** 2).sum(2) + drop.noise * (abs(v[..., k][:, mine]) ** 2).sum(
            2
        )
        a = np.where(np.eye(len(b)), np.diag(power.mean(0)), shared @ shared.conj().T)
        a = a - np.outer(b, b.conj())
        sinr = (
            abs(b.sum()) ** 2 / a.sum()
            if detector.type == "level2"
            else b.conj() @ np.linalg.solve(a, b)
        )
        rates.append(np.log2(1 + sinr.real))
    return np.array(rates)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"csi": PILOTS, "power": {"control_exponent": 0.5}},
        {"clustering": CLUSTERS},
        {"clustering": CLUSTERS, "csi": PILOTS},
        {"clustering": CLUSTERS | {"unserved": "absent"}, "csi": PILOTS},
        {"channel": CITY["channel"] | {"k_factor_db": 6}, "clustering": CLUSTERS},
        {"channel": CITY["channel"] | {"k_factor_db": "distance"}, "csi": PILOTS},
        {"allocation": own_networks.links},
        {"allocation": own_networks.everything, "csi": PILOTS},
        {"power": {"control": "max_min"}, "csi": PILOTS | {"assignment": "random"}},
        {"channel": IRREGULAR, "csi": PILOTS},
        {"channel": IRREGULAR, "clustering": {"scheme": "strongest", "aps_per_user": 2}},
    ],
)
def test_rates_equal_the_formulas_on_the_same_draws(changes):
    s = scenario(**CITY | changes, detectors=LINEAR, stop={"realizations": 42})
    results, found = fastep.simulate(s), []
    for number in range(2):
        drop = naive_chain.Drop(s, number, 15)
        h, known = np.array([drop.channels(21 * number + i) for i in range(21)]).swapaxes(0, 1)
        found.append([literal_rates(drop, h, known, each) for each in s.detectors])
    found = np.array(found) * (1 - 3 / 50 if "csi" in changes else 1)
    for label, wanted in zip(results.labels, found.swapaxes(0, 1), strict=True):
        curve = {name: values[1] for name, values in results.curve(label).items()}
        np.testing.assert_allclose(curve["user_se"], wanted.mean(0), rtol=3e-3, err_msg=label)
        assert curve["se_5th"] == pytest.approx(wanted.min(), rel=0.01, abs=1e-3)
        half = 12.706 * wanted.mean(1).std(ddof=1) / np.sqrt(2)
        assert curve["se_high"] - curve["se"] == pytest.approx(half, rel=0.02, abs=0.02)


@pytest.mark.parametrize("csi", ["perfect", {"model": "mmse", "pilots": 8}])
def test_single_precision_holds_where_the_load_against_rounding_exceeds_the_noise(csi):
    keys = CITY | {"network": {"aps": 9, "antennas": 4, "users": 8}, "csi": csi}
    keys |= {"sweep": {"tx_power_dbm": 33}, "detectors": LEVELS, "stop": {"realizations": 420}}
    single, double = (
        fastep.simulate(scenario(**keys, precision=each))["se"] for each in ("single", "double")
    )
    np.testing.assert_allclose(single, double, rtol=1e-3)


def test_one_user_on_the_iid_channel_has_closed_forms():
    network, detectors = {"aps": 4, "antennas": 1, "users": 1}, ["level1", LINEAR[-2], LINEAR[-1]]
    s = scenario(
        **RATES,
        network=network,
        sweep={"snr_db": 0},
        detectors=detectors,
        stop={"realizations": 1e5},
    )
    ergodic = np.e * scipy.special.exp1(1) / np.log(2)
    np.testing.assert_allclose(
        fastep.simulate(s)["se"], [ergodic, np.log2(3), np.log2(3)], rtol=0.01
    )


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 2), ("64qam", 13)])
def test_gmi_equals_numerical_integration(tmp_path, modulation, snr_db):
    np.save(tmp_path / "h.npy", np.ones((1, 1, 1, 1), complex))
    results = fastep.simulate(
        RATES
        | {
            "network": {"aps": 1, "antennas": 1, "users": 1},
            "channel": {"model": "file", "path": str(tmp_path / "h.npy")},
            "modulation": modulation,
            "sweep": {"snr_db": snr_db},
            "detectors": ["level4", "distributed_ep"],
            "stop": {"realizations": 400_000},
        }
    )
    (labels, points), variance = naive.constellation(modulation), 10 ** (-snr_db / 10)
    nodes, weights = np.polynomial.hermite.hermgauss(30)
    y = points[:, None] + np.sqrt(variance) * (nodes[:, None] + 1j * nodes).ravel()
    metric, wanted = -(abs(y[..., None] - points) ** 2) / variance, 0
    for bit in np.transpose(labels):
        lost = logsumexp(metric, 2) - logsumexp(metric, 2, b=(bit[:, None] == bit)[:, None])
        wanted += 1 - (lost @ np.outer(weights, weights).ravel()).mean() / np.pi / np.log(2)
    np.testing.assert_allclose(results["gmi"], wanted, atol=0.008)
    assert results["se"][0] == pytest.approx(np.log2(1 + 1 / variance), rel=1e-5)


def soft(y, h, noise_var):
    return fastep.detect(y, h, noise_var, method="level4")


def hard(y, h, noise_var):
    return soft(y, h, noise_var).estimate


def test_empty_cells_are_explained_and_few_fades_are_doubted():
    with pytest.warns(UserWarning) as caught:
        results = fastep.simulate(
            scenario(**CITY, detectors=["level4", "level3", soft, hard, "ml"])
        )
    text = " ".join(str(each.message) for each in caught)
    assert "se is empty for soft, hard: " in text and "se is empty for ml: " in text
    assert "gmi is empty for hard, ml" in text
    assert "1% for level3: it has 21 fades" in text
    assert np.isnan(results["se"][4:]).all() and np.isnan(results["gmi"][6:]).all()
    np.testing.assert_allclose(results["gmi"][4:6], results["gmi"][:2], atol=1e-3)
    with pytest.warns(UserWarning, match="need perfect CSI or MMSE"):
        assert np.isnan(
            fastep.simulate(scenario(**RATES, csi={"model": "ls", "pilots": 2}))["se"]
        ).all()


@pytest.mark.parametrize("changes", [CITY | {"csi": PILOTS, "clustering": CLUSTERS}, RATES])
@pytest.mark.slow
def test_the_split_of_the_work_changes_nothing(tmp_path, changes):
    changes = changes | {"detectors": [*LINEAR, soft]}
    whole = fastep.simulate(scenario(**changes), threads=1)
    fastep.simulate(scenario(**changes, stop={"realizations": 333}), out=tmp_path)
    assert fastep.simulate(scenario(**changes), out=tmp_path, threads=3).rows == whole.rows
    plain = fastep.simulate(scenario(**changes | {"rates": None}))
    assert (plain["bit_errors"] == whole["bit_errors"]).all() and "se" not in plain.rows[0]


@pytest.mark.slow
def test_shards_files_and_plots(tmp_path):
    sweep = {"tx_power_dbm": 10, "rates.block_length": [10, 100]}
    path = write_scenario(tmp_path, **CITY | {"sweep": sweep, "csi": PILOTS, "rates": None})
    for command in (
        *(["run", path, "--shard", f"{i}/2", "--out", f"s{i}"] for i in (1, 2)),
        ["merge", "s1", "s2", "--out", "m"],
        ["plot", "m", "--y", "se", "--out", "se.pdf"],
        ["export", "m"],
        ["export", "m", "--y", "se_cdf", "--out", "cdf.dat"],
    ):
        assert (done := cli(*command, cwd=tmp_path)).returncode == 0, done.stderr
    results, out = fastep.simulate(path), tmp_path / "m"
    assert fastep.load_results(out).rows == results.rows and (out / "se_cdf.png").exists()
    assert results["se"][0] / results["se"][2] == pytest.approx(0.7 / 0.97)
    by_user = [float(row["se"] or "nan") for row in csv.DictReader((out / "per_user.csv").open())]
    np.testing.assert_allclose(scipy.io.loadmat(out / "results.mat")["user_se"].ravel(), by_user)
    x, share = np.loadtxt(tmp_path / "cdf.dat", skiprows=1).T[:2]
    assert x @ np.diff(share, prepend=0) == pytest.approx(results["se"][0], rel=0.01)


def test_given_pilots_and_gains_are_used():
    gains = -100 - 5 * np.arange(20.0).reshape(4, 5) % 13
    channel = {"model": "urban_micro", "gain_db": gains.tolist()}
    drawn = fastep.draw(scenario(channel=channel, sweep={"tx_power_dbm": 0}), realizations=1).gains[
        0
    ]
    np.testing.assert_allclose(drawn / drawn[0, 0], 10 ** ((gains + 100) / 10))
    csi = {"model": "mmse", "pilots": 9, "pilot_of_user": [8, 8, 3, 0, 8]}
    h = fastep.draw(scenario(csi=csi), 0, 1).h[0]
    assert np.allclose(h[..., 0], h[..., 4]) and not np.allclose(h[..., 2], h[..., 3])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"csi": PILOTS | {"pilot_of_user": [1, 2, 3, 1, 2]}}, "count from 0 to 2"),
        ({"csi": PILOTS | {"pilot_of_user": [0]}}, "1 values for 5 users"),
        ({"csi": {"pilot_of_user": [0] * 5}}, "only estimated CSI"),
        ({"csi": PILOTS, "rates": {"block_length": 3}}, "no room for data"),
        ({"channel": {"model": "urban_micro", "gain_db": [[-90] * 4] * 5}}, "5 rows of 4"),
        (
            {"channel": {"model": "urban_micro", "gain_db": [[-90] * 5] * 4, "shadowing_db": 1}},
            "takes its place",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        fastep.load_scenario(SMALL | changes)


def test_gains_as_matlab_prints_them_and_losses_given_as_gains():
    with pytest.warns(UserWarning, match="path loss of 90 dB is -90"):
        s = scenario(
            network={"aps": 2, "antennas": 1, "users": 2},
            channel={"model": "urban_micro", "gain_db": ["90 100; 95 80;"]},
            sweep={"tx_power_dbm": 0},
        )
    assert s.channel.gain_db == ((90, 100), (95, 80))
