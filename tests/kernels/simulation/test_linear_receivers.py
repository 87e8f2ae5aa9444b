"""The textbook's combiners, users' own, the hardening bound and the downlink."""

import inspect

import numpy as np
import pytest
import scipy.io

import fastep
import naive_chain
import naive_linear
import own_networks
from common import URBAN, parts_after, reference, scenario
from fastep_kernels._runtime import routines

pytestmark = pytest.mark.filterwarnings("ignore:(se|gmi|se_downlink) ")
FADES = 21
AP_POWER_DBM = 17
RATES = {"block_length": 50, "downlink_ap_power_dbm": AP_POWER_DBM}
CHANNEL = URBAN["channel"] | {"realizations_per_drop": FADES}
CITY = URBAN | {"channel": CHANNEL, "rates": RATES, "precision": "double"}
CLUSTERS = {"scheme": "dcc", "pilots": 3, "threshold_db": 15}
PILOTS = {"model": "mmse", "pilots": 3}
UNEQUAL = {"offsets_db": [-9, 0, 6, -3, 2]}
IRREGULAR = {
    "model": "custom",
    "function": own_networks.irregular,
    "options": {"los": True},
    "realizations_per_drop": FADES,
}
LEVELS = ["level1", "level2", "level3"]
CENTRAL = ["level4", "pmmse", "serving_mmse", "przf", "mr", "zf"]
BOUNDS = ["coherent", "hardening"]
BUILT_IN = [
    *({"type": t, "combiner": c} for t in LEVELS for c in ("mmse", "mr", "l_mmse", "lp_mmse")),
    *({"type": t, "bound": b} for t in CENTRAL for b in BOUNDS),
]
OWN = [
    *(
        {"type": t, "function": f}
        for t in LEVELS
        for f in (naive_linear.mmse, naive_linear.leaning)
    ),
    *({"type": "level4", "function": naive_linear.pmmse, "bound": b} for b in BOUNDS),
]
SETTINGS = {
    "all served": {},
    "pilots": {"csi": PILOTS, "power": {"control_exponent": 0.5}},
    "clusters": {"clustering": CLUSTERS, "power": UNEQUAL},
    "clusters and pilots": {"clustering": CLUSTERS, "csi": PILOTS, "power": UNEQUAL},
    "absent": {
        "clustering": CLUSTERS | {"unserved": "absent"},
        "csi": PILOTS,
        "rates": {"block_length": 50},
    },
    "ls": {"clustering": CLUSTERS, "csi": PILOTS | {"model": "ls"}},
    "known phases": {
        "channel": CHANNEL | {"k_factor_db": 6},
        "clustering": CLUSTERS,
        "csi": PILOTS,
    },
    "unknown phases": {"channel": CHANNEL | {"k_factor_db": 6}, "csi": PILOTS | {"model": "lmmse"}},
    "allocation": {"allocation": own_networks.everything, "csi": PILOTS | {"pilot_power_dbm": 8}},
    "max_min": {"power": {"control": "max_min"}, "csi": PILOTS | {"assignment": "random"}},
    "blocked link": {
        "channel": IRREGULAR,
        "clustering": {"scheme": "strongest", "aps_per_user": 2},
    },
}


class Fades:
    """One drop of the literal chain at 15 dBm, over the noise."""

    def __init__(self, s, number):
        drop = naive_chain.Drop(s, number, 15)
        drawn = np.array([drop.channels(FADES * number + i) for i in range(FADES)])
        self.h, self.h_hat = drawn.swapaxes(0, 1) / np.sqrt(drop.noise)
        over_noise = drop.power[:, None, None] / drop.noise
        self.error_cov = over_noise * drop.error
        self.covariance = over_noise * drop.r
        self.served = drop.served
        self.gain = drop.gain
        self.downlink_h = self.h * np.sqrt(10 ** (AP_POWER_DBM / 10) / drop.power)
        pilot = drop.pilot if s.estimates_channels else np.arange(s.network.users)
        self.sharers = pilot[:, None] == pilot

    def combiners(self, detector):
        name = detector.combiner if detector.type in LEVELS else detector.type
        function = detector.function.target if detector.function else getattr(naive_linear, name)
        v = function(*(getattr(self, each) for each in inspect.signature(function).parameters))
        is_dense = detector.type in ("level4", "zf") and not detector.function
        return v if is_dense else v * self.served[:, None]

    def uplink(self, detector):
        v = self.combiners(detector)
        if detector.bound == "hardening":
            return naive_linear.hardening(v, self.h)
        if detector.type in ("level2", "level3"):
            sharers = self.sharers | bool(detector.function)
            return naive_linear.level(int(detector.type[-1]), v, self.h, sharers)
        return naive_linear.coherent(v, self.h_hat, self.error_cov, detector.type == "level1")

    def precoders(self, detector):
        is_local = detector.type == "level2"
        rule = naive_linear.local_precoders if is_local else naive_linear.central_precoders
        return rule(self.combiners(detector), self.gain, self.served)

    def downlink(self, detector):
        is_local = detector.type == "level2"
        return naive_linear.downlink(self.precoders(detector), self.downlink_h, is_local)


def has_uplink(setting, detector):
    if detector.bound == "hardening":
        return True
    is_conditioned = detector.type not in ("level2", "level3")
    return setting != "ls" and not (setting == "unknown phases" and is_conditioned)


def has_downlink(s, detector):
    is_dense = detector.type in ("level4", "zf") and not (detector.function or s.all_served)
    return detector.type not in ("level1", "level3") and not is_dense


@pytest.mark.parametrize("setting", SETTINGS)
def test_rates_equal_the_formulas_on_the_same_draws(setting):
    keys = CITY | SETTINGS[setting]
    s = scenario(**keys, detectors=BUILT_IN + OWN, stop={"realizations": 2 * FADES})
    results = fastep.simulate(s)
    drops = [Fades(s, number) for number in range(2)]
    for label, detector in zip(results.labels, s.detectors, strict=True):
        curve = results.curve(label)
        formulas = {"user_se": Fades.uplink if has_uplink(setting, detector) else None}
        if s.has_downlink:
            formulas["user_se_downlink"] = Fades.downlink if has_downlink(s, detector) else None
        for name, formula in formulas.items():
            wanted = np.mean([formula(d, detector) for d in drops], 0) if formula else np.nan
            np.testing.assert_allclose(
                curve[name][1], s.data_share * wanted, rtol=2e-5, err_msg=f"{name} of {label}"
            )


def the_published_drop(precision, detectors):
    given = reference("combiners.json")
    c = np.array(given["c_real"]) + 1j * np.array(given["c_imag"])
    correlation = np.moveaxis([[np.ones_like(c), c], [c.conj(), np.ones_like(c)]], (0, 1), (2, 3))
    channel = {"model": "custom", "realizations_per_drop": 30_000}
    channel["noise_figure_db"] = given["noise_figure_db"]
    channel["function"] = lambda rng: {"gain_db": given["gain_db"], "correlation": correlation}
    return {
        "network": {key: given[key] for key in ("aps", "antennas", "users")},
        "channel": channel,
        "allocation": lambda: {"served": given["served"], "pilot_of_user": given["pilot_index"]},
        "csi": {"model": "mmse", "pilots": given["tau_p"]},
        "rates": {"block_length": given["tau_c"], "downlink_ap_power_dbm": given["ap_power_dbm"]},
        "precision": precision,
        "sweep": {"tx_power_dbm": given["tx_power_dbm"]},
        "detectors": detectors,
        "stop": {"realizations": 30_000},
    }


def named_detector(name):
    kind, option = name.split()
    return {"type": kind, "label": name, "bound" if option in BOUNDS else "combiner": option}


@pytest.mark.parametrize("precision", ["single", "double"])
def test_the_published_values(precision):
    given = reference("combiners.json")
    results = fastep.simulate(the_published_drop(precision, [*map(named_detector, given["se"])]))
    for column in ("se", "se_downlink"):
        for name, wanted in given[column].items():
            found = results.curve(name if " " in name else f"{name} coherent")[f"user_{column}"][0]
            np.testing.assert_allclose(found, wanted["mean"], rtol=0.02, atol=0.02, err_msg=name)


@pytest.mark.parametrize("setting", ["clusters", "clusters and pilots", "allocation", "max_min"])
@pytest.mark.parametrize("power", [{}, UNEQUAL])
def test_no_ap_sends_more_than_its_power(setting, power):
    keys = CITY | SETTINGS[setting]
    keys["power"] = {"control": keys.get("power", {}).get("control", "full")} | power
    detectors = [{"type": "level2", "combiner": "lp_mmse"}, "pmmse", "serving_mmse", "przf", "mr"]
    s = scenario(**keys | {"sweep": {"tx_power_dbm": 15}}, detectors=detectors)
    for number in range(3):
        drop = Fades(s, number)
        parts = parts_after(s, FADES * number, FADES * (number + 1))
        noise_var = parts.frame.noise_var[0, 0]
        for detector, downlink in zip(s.detectors, parts.wiring.downlinks, strict=True):
            factors = np.zeros(drop.served.shape)
            factors[drop.served] = downlink.factor[: drop.served.sum()]
            # The kernels' channels are not over the noise.
            unit = np.sqrt(noise_var) if detector.type == "mr" else 1 / np.sqrt(noise_var)
            precoders = unit * drop.combiners(detector) * factors[:, None]
            powers = naive_linear.norms(precoders).sum(1)
            assert powers.max() <= 1 + 1e-5, detector.name  # max_min stops at 1e-6
            wanted = naive_linear.norms(drop.precoders(detector)).sum(1)
            np.testing.assert_allclose(powers, wanted, rtol=1e-4, err_msg=detector.name)


def pair_of_curves(built_in, function, level, **changes):
    keys = CITY | SETTINGS["clusters and pilots"] | {"modulation": "16qam"} | changes
    results = fastep.simulate(
        scenario(**keys, detectors=[built_in, {"type": level, "function": function}])
    )
    return [results.curve(label) for label in results.labels]


@pytest.mark.parametrize("changes", [{}, {"allocation": own_networks.inverting}])
@pytest.mark.parametrize("name", ["pmmse", "serving_mmse", "przf"])
def test_a_centralized_function_has_the_built_in_rates_and_errors(name, changes):
    built_in, own = pair_of_curves(name, getattr(naive_linear, name), "level4", **changes)
    for column in ("user_se", "user_se_downlink"):
        np.testing.assert_allclose(own[column], built_in[column], rtol=1e-6)
    assert own["bit_errors"].tolist() == built_in["bit_errors"].tolist()
    assert own["bit_errors"].min() > 100


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("name", ["l_mmse", "lp_mmse", "mmse"])
def test_a_local_function_has_the_built_in_rates_and_errors(name, level):
    many = {"channel": CHANNEL | {"realizations_per_drop": 4096}, "stop": {"realizations": 8192}}
    detector = {"type": level, "combiner": name}
    built_in, own = pair_of_curves(detector, getattr(naive_linear, name), level, **many)
    np.testing.assert_allclose(own["user_se"], built_in["user_se"], rtol=0.01)
    # Level 3's weights differ, since those of a function rest on all its means.
    tolerance = 0.03 if level == "level3" else 0
    np.testing.assert_allclose(own["bit_errors"], built_in["bit_errors"], rtol=tolerance)
    assert own["bit_errors"].min() > 100


@pytest.mark.parametrize(
    ("detector", "level", "changes"),
    [
        *(({"type": each, "combiner": "lp_mmse"}, each, {}) for each in LEVELS),
        ({"type": "level2", "combiner": "lp_mmse"}, "level2", {"csi": "perfect"}),
        ({"type": "level2", "combiner": "l_mmse"}, "level2", {}),
        ({"type": "przf"}, "level4", {}),
        ({"type": "przf"}, "level4", {"clustering": "all"}),
        ({"type": "serving_mmse"}, "level4", {}),
    ],
)
def test_the_llrs_count_what_a_formula_leaves_out(detector, level, changes):
    function = getattr(naive_linear, detector.get("combiner", detector["type"]))
    coded = {"coding": {"info_bits": 24, "coded_bits": 48}, "stop": {"realizations": 420}}
    built_in, own = pair_of_curves(detector, function, level, **coded | changes)
    tolerance = 0.05 if level == "level3" else 1e-6  # its weights differ
    for column in ("gmi", "mse", "bler"):
        np.testing.assert_allclose(built_in[column], own[column], rtol=tolerance, err_msg=column)
    assert own["block_errors"].min() > 20


@pytest.mark.parametrize("csi", ["perfect", PILOTS])
@pytest.mark.parametrize("name", ["l_mmse", "lp_mmse"])
def test_level3_has_the_best_weights_for_each_combiner(name, csi):
    fades = 40_000
    keys = URBAN | {
        "channel": CHANNEL | {"realizations_per_drop": fades},
        "sweep": {"tx_power_dbm": 15},
    }
    detector = {"type": "level3", "combiner": name, "statistics_fades": fades}
    s = scenario(**keys, clustering=CLUSTERS, csi=csi, detectors=[detector])
    raw = fastep.draw(s, realizations=fades, raw=True)
    served = raw.served[0]
    assert not served.all() and raw.noise_var[0] == 1
    v = getattr(naive_linear, name)(raw.h_hat, raw.error_cov[0], served) * served[:, None]
    found = np.zeros(served.shape, complex)
    found[served] = parts_after(s, 0, 1).wiring.runs[0].receiver.drop_weights[: served.sum(), 0]
    for k in range(s.network.users):
        aps, b, gamma = naive_linear.lsfd_terms(v, raw.h_true, k, slice(None))
        wanted = np.linalg.solve(gamma, b)
        ours = found[aps, k]
        np.testing.assert_allclose(ours / abs(ours).max(), wanted / abs(wanted).max(), atol=0.04)


def test_level3_weighs_a_function_with_all_its_means():
    """On the iid channel too, where built-in combiners need no weights."""

    def unlike(h_hat):
        return naive_linear.leaning(h_hat) * np.array([1, 30, 1j, 0.1])[:, None, None]

    detectors = [
        {"type": "level3", "function": each, "statistics_fades": 500}
        for each in (naive_linear.leaning, unlike)
    ]
    errors = fastep.simulate(scenario(detectors=detectors))["bit_errors"]
    np.testing.assert_allclose(errors[2:], errors[:2], atol=2)


@pytest.mark.parametrize("level", ["level1", "level4"])
def test_the_variances_of_a_function_are_those_of_its_errors(level):
    keys = URBAN | {"clustering": CLUSTERS, "csi": PILOTS, "sweep": {"tx_power_dbm": 15}}
    s = scenario(**keys, detectors=[{"type": level, "function": naive_linear.leaning}])
    raw = fastep.draw(s, realizations=4, raw=True)
    v = naive_linear.leaning(raw.h_hat) * raw.served[:, :, None]
    sinr = naive_linear.sinr_in_each_fade(v, raw.h_hat, raw.error_cov[0], level == "level1")
    masters = raw.gains[0].argmax(0) if level == "level1" else 0
    parts = parts_after(s, 0, 4)
    found = parts.wiring.runs[0].receiver.variance[0, :, 0, :4].T
    np.testing.assert_allclose(found, 1 / sinr[:, masters, np.arange(5)], rtol=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"coding": {"info_bits": 24, "coded_bits": 48}},
        {"symbols_per_realization": 6, "channel": CHANNEL | {"fades_per_realization": 3}},
        {"channel": "iid", "sweep": {"ebn0_db": [-2, 2]}},
        {"channel": "three_slope", "modulation": ["qpsk", "64qam"]},
    ],
)
def test_a_function_that_is_level4_has_its_counts(changes):
    detectors = ["level4", {"type": "level4", "function": naive_linear.level4}]
    keys = URBAN | {"csi": PILOTS, "precision": "double", "stop": {"realizations": 300}} | changes
    results = fastep.simulate(scenario(**keys, detectors=detectors))
    is_own = np.char.startswith(results["detector"], "level4:")
    assert results["bit_errors"][is_own].tolist() == results["bit_errors"][~is_own].tolist()
    np.testing.assert_allclose(results["mse"][is_own], results["mse"][~is_own], rtol=1e-6)
    assert results["bit_errors"].max() > 20


def test_a_function_on_a_channel_file(tmp_path):
    np.save(tmp_path / "h.npy", fastep.draw(scenario(), 0, 50).h)
    detectors = ["pmmse", {"type": "level4", "function": naive_linear.level4}]
    channel = {"model": "file", "path": str(tmp_path / "h.npy")}
    keys = {"channel": channel, "rates": 50, "stop": {"realizations": 100}}
    results = fastep.simulate(scenario(**keys, detectors=detectors))
    np.testing.assert_allclose(results["se"][2:], results["se"][:2], rtol=1e-4)


def test_the_hardening_bound_has_a_closed_form_for_mr_on_the_iid_channel():
    """With M antennas and entries of variance 1/K, the SINR is M/K over 1 + σ²."""
    keys = {"rates": 50, "stop": {"realizations": 100_000}}
    results = fastep.simulate(scenario(**keys, detectors=[{"type": "mr", "bound": "hardening"}]))
    noise_var = 10 ** (-results["snr_db"] / 10)
    np.testing.assert_allclose(results["se"], np.log2(1 + 8 / 5 / (1 + noise_var)), rtol=0.005)


def test_single_precision_holds_for_zero_forcing_beside_a_strong_user():
    def local_zf(h_hat):
        return np.linalg.pinv(h_hat.astype(complex)).conj().swapaxes(2, 3)

    keys = CITY | {"network": {"aps": 2, "antennas": 6, "users": 3}}
    keys["power"] = {"offsets_db": [50, 0, -10]}
    keys["detectors"] = [{"type": each, "function": local_zf} for each in (*LEVELS, "level4")]
    single, double = (
        fastep.simulate(scenario(**keys | {"precision": each})) for each in ("single", "double")
    )
    for label in single.labels:
        weak = [each.curve(label)["user_se"][:, 1:] for each in (single, double)]
        np.testing.assert_allclose(*weak, rtol=0.01, err_msg=label)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rates": RATES}, "downlink_ap_power_dbm: the iid channel has no drops"),
        (CITY | {"sweep": {"snr_db": 0}}, "downlink_ap_power_dbm: needs a tx_power_dbm sweep"),
        (CITY | {"clustering": CLUSTERS | {"unserved": "absent"}}, "every user's channel at every"),
        (CITY | {"clustering": CLUSTERS | {"unserved": "summed"}}, "every user's channel at every"),
        ({"detectors": [{"type": "mr", "bound": "hardening"}]}, "only rates use this key"),
        ({"detectors": "LP-MMSE"}, "whose combiner may be l_mmse or lp_mmse"),
        ({"detectors": [{"type": "mr", "bound": "UatF"}]}, 'bound is "hardening"'),
        ({"downlink": True}, "rates.downlink_ap_power_dbm turns on"),
        ({"detectors": [{"type": "level3", "bound": "hardening"}]}, "one bound each"),
        *(
            (
                URBAN | {"clustering": CLUSTERS | {"unserved": "summed"}, "detectors": [each]},
                "leaves out the unserved users' channels",
            )
            for each in (*BUILT_IN[2:4], "serving_mmse", "przf", OWN[0], OWN[-2])
        ),
    ],
)
def test_what_the_formulas_do_not_cover_is_refused(changes, cause):
    with pytest.raises(fastep.InputError, match=cause):
        scenario(**changes)


def exactly_level4(y, h, noise_var, modulation):
    return fastep.detect(y, h, noise_var, modulation, method="level4", threads=1)


@pytest.mark.parametrize(
    ("changes", "detector", "sentence"),
    [
        ({}, exactly_level4, r"se is empty .* returns estimates.*\{type: level4, function: ...\}"),
        ({"csi": PILOTS | {"model": "ls"}}, "pmmse", "se is empty .* With bound: hardening it has"),
        ({"csi": PILOTS | {"model": "ls"}}, "level2", "hardening a centralized receiver has one"),
        (SETTINGS["unknown phases"], "mr", "se is empty .* With bound: hardening it has"),
        ({"clustering": CLUSTERS}, "level4", "se_downlink is empty .* use serving_mmse"),
        ({}, "level3", "se_downlink is empty .* use level2"),
        ({}, "distributed_ep", "se_downlink is empty .* is not linear"),
        ({}, {"type": "zf", "bound": "hardening"}, "se and se_downlink may be biased"),
        (
            {"channel": "iid", "sweep": {"snr_db": 0}, "rates": 50},
            OWN[0],
            "se is empty .* has no drops",
        ),
    ],
)
def test_an_empty_or_biased_rate_has_its_reason(changes, detector, sentence):
    keys = CITY | changes | {"detectors": [detector], "stop": {"realizations": FADES}}
    with pytest.warns(match=sentence):
        fastep.simulate(scenario(**keys))


def test_the_downlink_has_all_that_the_uplink_has(tmp_path, fastep_main):
    keys = CITY | {"detectors": ["mr", "pmmse", "level3"], "stop": {"realizations": 40 * FADES}}
    results = fastep.simulate(scenario(**keys), tmp_path)
    curve = results.curve("pmmse")
    for name in ("se_downlink", "se_downlink_5th"):
        assert (curve[f"{name}_low"] < curve[name]).all()
        assert (curve[name] < curve[f"{name}_high"]).all()
    assert (curve["se_downlink_5th"] < curve["se_downlink"]).all()
    np.testing.assert_allclose(curve["user_se_downlink"].mean(1), curve["se_downlink"])
    (_, row) = results.compare("mr", y="se_downlink")
    assert row["value"] == pytest.approx((curve["se_downlink"] - results["se_downlink"][:2])[1])
    assert 0 < row["low"] < row["value"] < row["high"]

    by_user = np.genfromtxt(tmp_path / "per_user.csv", delimiter=",", names=True)["se_downlink"]
    np.testing.assert_allclose(by_user[10:20], curve["user_se_downlink"].ravel())
    assert np.isnan(by_user[20:]).all() and (tmp_path / "se_downlink_cdf.png").exists()
    results.to_mat(tmp_path / "r.mat")
    in_mat = scipy.io.loadmat(tmp_path / "r.mat")["user_se_downlink"]
    np.testing.assert_array_equal(in_mat[2:4], curve["user_se_downlink"])

    flags = ["--y", "se_downlink_cdf", "--at", 15, "--out", tmp_path / "cdf.dat"]
    assert fastep_main("export", tmp_path, *flags)[0] == 0
    value, _, share = np.loadtxt(tmp_path / "cdf.dat", skiprows=1).T
    assert np.diff(share, prepend=0) @ value == pytest.approx(curve["se_downlink"][1], rel=0.005)


def test_other_runs_compile_none_of_it(monkeypatch):
    def modules_of(**keys):
        monkeypatch.setattr(routines, "_addresses", {})
        fastep.simulate(scenario(**CITY | SETTINGS["clusters and pilots"] | keys))
        return {function.__module__.rpartition(".")[2] for function, *_ in routines._addresses}

    new = {"combined", "own_combiner", "own", "responses", "central_moments", "precoding"}
    new |= {"whole_variance"}
    assert not modules_of(rates=50, detectors=[*LEVELS, "level4", "pmmse", "mr", "zf"]) & new
    assert modules_of(detectors=[*OWN, "przf"]) >= new
