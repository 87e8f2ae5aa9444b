"""`fastep.detect` against reference values and the naive oracles."""

import numpy as np
import pytest

import fastep
import naive
from common import reference, transmission

PRECISIONS = [(np.complex128, 1e-6), (np.complex64, 1e-3)]
VARIANTS = [
    {"method": "distributed_ep"},
    {"method": "distributed_ep", "variance": "scalar", "damping": 0},
    {"method": "centralized_ep"},
    {"method": "centralized_ep", "variance": "scalar"},
    {"method": "level4"},
    {"method": "level2"},
    {"method": "level2", "combiner": "l_mmse"},
    {"method": "pmmse"},
    {"method": "serving_mmse"},
]
every_variant = pytest.mark.parametrize(
    "variant", VARIANTS, ids=lambda v: "-".join(map(str, v.values()))
)


def as_complex(parts):
    return np.array(parts["real"]) + 1j * np.array(parts["imag"])


def assert_same(a, b):
    np.testing.assert_array_equal(a.estimate, b.estimate)
    np.testing.assert_array_equal(a.estimate_var, b.estimate_var)


def assert_matches(out, oracle, tolerance):
    for b in range(len(out.estimate)):
        r, variance = oracle(b)
        np.testing.assert_allclose(out.estimate[b], r, rtol=tolerance, atol=tolerance)
        np.testing.assert_allclose(out.estimate_var[b], variance, rtol=tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_reproduces_distributed_ep_json(dtype, tolerance):
    for case in reference("distributed_ep.json"):
        y, h = (as_complex(case[name]).astype(dtype) for name in "yh")
        for expected in case["expected"]:
            options = {key: expected[key] for key in ("variance", "damping", "iterations")}
            out = fastep.detect(
                y, h, case["noise_var"], case["modulation"], served=case["served"], **options
            )
            assert out.estimate.dtype == dtype
            np.testing.assert_allclose(
                out.estimate, as_complex(expected["estimate"]), atol=tolerance, rtol=0
            )
            np.testing.assert_allclose(
                out.estimate_var, expected["estimate_var"], atol=tolerance, rtol=0
            )


SHAPES = [
    (1, 1, 1),
    (5, 1, 4),
    (3, 4, 1),
    (2, 2, 7),
    (2, 9, 6),
    (3, 5, 5),
    (2, 18, 17),
    (2, 17, 19),
]
SHAPES += [tuple(np.random.default_rng(seed).integers(1, 12, 3)) for seed in range(12)]


@pytest.mark.parametrize("shape", SHAPES, ids=lambda s: "x".join(map(str, s)))
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-7), (np.complex64, 3e-3)])
def test_every_method_matches_its_oracle(shape, dtype, tolerance):
    rng, (aps, _, users) = np.random.default_rng(shape), shape
    modulation = list(naive.BITS)[sum(shape) % 4]
    y, h, x = transmission(1, 3, *shape, modulation, 0.2)
    sparse = rng.random((aps, users)) < 0.6
    sparse[0] = aps == 1  # an AP that serves nobody
    weights, gains = naive.complex_normal(rng, aps, users) + 2, rng.random((aps, users))
    for served in (None, sparse):

        def check(method, oracle, *extra, options=None, served=served, **inputs):
            options = options or {}
            out = fastep.detect(
                y.astype(dtype),
                h.astype(dtype),
                0.2,
                modulation,
                method,
                served=served,
                **options,
                **inputs,
            )
            assert_matches(
                out,
                lambda b: oracle(
                    y[b],
                    h[b],
                    0.2,
                    *(e[b] if e is x else e for e in extra),
                    served=served,
                    **options,
                ),
                tolerance,
            )

        for options in ({}, {"variance": "scalar", "damping": 0, "iterations": 3}):
            check("distributed_ep", naive.distributed_ep, modulation, options=options)
            check("centralized_ep", naive.centralized_ep, modulation, options=options)
        heard = gains if served is None else np.where(served, gains, -1)
        check("level1", naive.local, heard == heard.max(0), gains=gains)
        check("level2", naive.local, np.ones((aps, users)))
        check("level3", naive.local, weights, weights=weights)
        check("level4", naive.level4)
        check("pmmse", naive.pmmse)
        check("przf", naive.pmmse)
        check("serving_mmse", naive.serving_mmse)
        check("level2", naive.local, np.ones((aps, users)), combiner="lp_mmse")
        check("level1", naive.l_mmse, heard == heard.max(0), gains=gains, combiner="l_mmse")
        check("level3", naive.l_mmse, weights, weights=weights, combiner="l_mmse")
        check("genie", naive.genie, x, sent=x)


def test_pmmse_is_level4_when_everyone_serves_everyone():
    y, h, _ = transmission(2, 9, 4, 3, 6)
    a, b = (fastep.detect(y, h, 0.1, method=method) for method in ("pmmse", "level4"))
    np.testing.assert_allclose(a.estimate, b.estimate, atol=1e-10)
    np.testing.assert_allclose(a.estimate_var, b.estimate_var, rtol=1e-10)


@pytest.mark.parametrize("modulation", naive.BITS)
@pytest.mark.parametrize("variance", ["per_user", "scalar"])
@pytest.mark.slow
def test_priors_and_soft_outputs(modulation, variance):
    y, h, _ = transmission(3, 5, 3, 2, 4, modulation)
    prior = 2 * np.random.default_rng(3).standard_normal((5, 4, naive.BITS[modulation]))
    for given in (None, prior):
        out = fastep.detect(y, h, 0.1, modulation, variance=variance, prior_llr=given)
        rough = fastep.detect(
            y, h, 0.1, modulation, variance=variance, prior_llr=given, demapping="maxlog"
        )
        for b in range(5):
            own = None if given is None else given[b]
            seen = (
                *naive.distributed_ep(
                    y[b], h[b], 0.1, modulation, variance=variance, prior_llr=own
                ),
                modulation,
                own,
            )
            np.testing.assert_allclose(out.llr[b], naive.llr(*seen), atol=1e-6)
            np.testing.assert_allclose(rough.llr[b], naive.llr(*seen, exact=False), atol=1e-6)
            np.testing.assert_allclose(
                (out.posterior_mean[b], out.posterior_var[b]), naive.moments(*seen), atol=1e-7
            )
            np.testing.assert_array_equal(out.bits[b], naive.decide(*seen))
            points = naive.constellation(modulation)[1]
            np.testing.assert_allclose(out.symbols[b], points[naive.log_posterior(*seen).argmax(1)])


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.slow
def test_certain_priors_give_the_genie_bound(dtype):
    y, h, x = transmission(4, 20, 3, 2, 5, "16qam", dtype=dtype)
    bits = np.array([naive.decide(each, np.ones(5), "16qam") for each in x])
    out = fastep.detect(y, h, 0.1, "16qam", prior_llr=np.where(bits, np.inf, -np.inf))
    np.testing.assert_allclose(
        out.estimate, fastep.detect(y, h, 0.1, method="genie", sent=x).estimate, atol=2e-3
    )
    assert np.isfinite(out.llr).all() and (out.bits == bits).all()


def test_tolerance_stops_each_realization_by_itself():
    y, h, _ = transmission(5, 40, 4, 2, 6, "16qam", 0.02)
    options = {"iterations": 12, "tolerance": 0.02}
    out = fastep.detect(y, h, 0.02, "16qam", **options)
    assert_matches(out, lambda b: naive.distributed_ep(y[b], h[b], 0.02, "16qam", **options), 1e-6)
    stopped = (out.estimate != fastep.detect(y, h, 0.02, "16qam", iterations=12).estimate).any(1)
    assert 0 < stopped.sum() < 40
    alone = [fastep.detect(y[b], h[b], 0.02, "16qam", **options).estimate for b in range(40)]
    np.testing.assert_array_equal(out.estimate, alone)


@every_variant
@pytest.mark.parametrize("shape", [(4, 8, 4), (8, 4, 8), (4, 4, 4)])
@pytest.mark.parametrize("snr_db", [60, 120, np.inf])
def test_no_errors_at_extreme_snr_in_single_precision(variant, shape, snr_db):
    noise = 10 ** (-snr_db / 10)
    y, h, x = transmission(6, 500, *shape, "16qam", noise, np.complex64)
    out = fastep.detect(y, h, noise, "16qam", **variant)
    assert all(
        np.isfinite(each).all()
        for each in (out.estimate, out.estimate_var, out.llr, out.posterior_var)
    )
    if (
        variant["method"] != "level2" or shape[1] > shape[2]
    ):  # else interference is due to cause errors
        np.testing.assert_allclose(out.symbols, x, atol=1e-6)


@every_variant
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("noise", [0.0, 1e-30, 0.1, 1e30])
def test_degenerate_channels_give_finite_results(variant, dtype, noise):
    for shape in [(4, 8, 4), (3, 2, 6), (1, 2, 5), (2, 12, 11)]:
        _, h, x = transmission(7, 64, *shape, dtype=dtype)
        h[:32, ..., 0], h[16:, ..., 2], h[60:] = 0, h[16:, ..., 1], 0
        h[50:55] = h[50:55, ..., 3:4]
        out = fastep.detect(
            np.einsum("blnk,bk->bln", h, x).astype(dtype), h, noise, iterations=10, **variant
        )
        for each in (
            out.estimate,
            out.estimate_var,
            out.llr,
            out.posterior_mean,
            out.posterior_var,
        ):
            assert np.isfinite(each).all()


@every_variant
@pytest.mark.parametrize("scale", [1e-6, 1e-20, 1e12])
def test_scale_changes_no_decision(variant, scale):
    y, h, _ = transmission(8, 300, 4, 3, 6, "16qam", dtype=np.complex64)
    plain = fastep.detect(y, h, 0.1, "16qam", **variant)
    scaled = fastep.detect(
        y * np.float32(scale), h * np.float32(scale), 0.1 * scale**2, "16qam", **variant
    )
    np.testing.assert_array_equal(plain.bits, scaled.bits)


@every_variant
def test_a_user_whom_nobody_serves_gets_llr_zero(variant):
    y, h, _ = transmission(9, 4, 3, 2, 4, "64qam", dtype=np.complex64)
    out = fastep.detect(y, h, 0.1, "64qam", served=np.tile([1, 1, 0, 1], (3, 1)), **variant)
    assert (out.llr[:, 2] == 0).all() and (out.llr[:, 1] != 0).all()
    np.testing.assert_allclose(out.posterior_var[:, 2], 1, atol=1e-5)
    assert (fastep.detect(y, h, 0.1, served=np.zeros((3, 4)), **variant).llr == 0).all()


@every_variant
@pytest.mark.parametrize("antennas", [2, 6])
def test_blocks_threads_and_neighbours_change_no_bit(variant, antennas):
    _, h, _ = transmission(10, 3, 3, antennas, 5, dtype=np.complex64)
    y = naive.complex_normal(np.random.default_rng(0), 1203, 3, 3, antennas).astype(np.complex64)
    spelt_out = fastep.detect(
        y, np.broadcast_to(h, (1203, *h.shape)).copy(), 0.1, threads=1, **variant
    )
    assert_same(fastep.detect(y, h, 0.1, threads=2, **variant), spelt_out)
    np.testing.assert_array_equal(
        fastep.detect(y[7, 1], h[1], 0.1, **variant).estimate, spelt_out.estimate[7, 1]
    )


@every_variant
def test_served_sets_and_noise_may_differ_between_entries(variant):
    rng = np.random.default_rng(11)
    y, h, _ = transmission(11, 21, 3, 2, 4)
    served, noise = np.repeat(rng.random((7, 3, 4)) < 0.6, 3, axis=0), rng.uniform(0.05, 1, (21, 3))
    out = fastep.detect(y, h, noise, served=served, **variant)
    for b, spread in enumerate(np.sqrt(noise)):
        one = fastep.detect(
            y[b] / spread[:, None], h[b] / spread[:, None, None], 1, served=served[b], **variant
        )
        np.testing.assert_allclose(out.estimate[b], one.estimate, atol=1e-9)
    assert_same(
        fastep.detect(y, h, noise[:, :1], **variant),
        fastep.detect(y, h, noise[:, [0, 0, 0]], **variant),
    )


def test_noise_covariance_whitens():
    y, h, _ = transmission(12, 5, 3, 4, 6)
    root = naive.complex_normal(np.random.default_rng(12), 5, 3, 4, 7)
    covariance = root @ root.conj().swapaxes(-1, -2) / 20
    values, vectors = np.linalg.eigh(covariance)
    whitener = vectors.conj().swapaxes(-1, -2) / np.sqrt(values)[..., None]
    white_y, white_h = np.einsum("blij,blj->bli", whitener, y), whitener @ h
    out = fastep.detect(y, h, noise_cov=covariance)
    assert_matches(out, lambda b: naive.distributed_ep(white_y[b], white_h[b], 1.0, "qpsk"), 1e-7)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_scale_of_weights_and_gains_does_not_matter(scale):
    y, h, _ = transmission(14, 9, 3, 2, 4, dtype=np.complex64)
    values = np.random.default_rng(14).random((3, 4))
    for method, name in (("level3", "weights"), ("level1", "gains")):
        a, b = (fastep.detect(y, h, 0.1, method=method, **{name: values * s}) for s in (1, scale))
        np.testing.assert_allclose(a.llr, b.llr, rtol=1e-4, atol=1e-4)


def test_level1_takes_each_entrys_strongest_serving_ap():
    y, h, _ = transmission(15, 42, 3, 2, 4, dtype=np.complex64)
    rng = np.random.default_rng(15)
    gains = 1 + 1e-12 * rng.integers(0, 3, (42, 3, 4))  # ties, and steps that float32 would lose
    served = np.repeat(rng.random((2, 3, 4)) < 0.7, 21, axis=0)
    best = np.where(served, gains, 0).argmax(1)
    weights = np.arange(3)[:, None] == best[:, None]
    out = fastep.detect(y, h, 0.1, served=served, method="level1", gains=gains)
    wanted = fastep.detect(y, h, 0.1, served=served, method="level3", weights=weights)
    np.testing.assert_array_equal(out.llr, wanted.llr)


def test_lsfd_weights():
    _, h, _ = transmission(13, 30, 3, 2, 4)
    gains = [
        [(naive.combiners(ap, 0.1 * np.eye(2)).conj() * ap).sum(0).real for ap in fade]
        for fade in h
    ]
    np.testing.assert_allclose(fastep.lsfd_weights(h, 0.1), 1 / (1 - np.mean(gains, axis=0)))


@pytest.mark.parametrize(
    "method", ["distributed_ep", "centralized_ep", "level1", "level3", "genie", "mmse_sic", "pmmse"]
)
@pytest.mark.parametrize(("noise_var", "tolerance"), [(0.1, 1e-3), (1e-7, 0)])
def test_each_entry_may_have_its_own_served_sets(method, noise_var, tolerance):
    rng, (y, h, x) = np.random.default_rng(0), transmission(0, 37, 4, 3, 6, dtype=np.complex64)
    served, numbers = rng.random((37, 4, 6)) < 0.5, rng.random((37, 4, 6))
    served[:, 0, 3:] = False
    side = {"level1": {"gains": numbers}, "level3": {"weights": numbers}, "genie": {"sent": x}}.get(
        method, {}
    )
    out = fastep.detect(y, h, noise_var, method=method, served=served, **side)
    for b in range(37):
        one = fastep.detect(
            y[b],
            h[b],
            noise_var,
            method=method,
            served=served[b],
            **{k: v[b] for k, v in side.items()},
        )
        np.testing.assert_allclose(out.estimate[b], one.estimate, rtol=tolerance, atol=tolerance)
        np.testing.assert_allclose(out.estimate_var[b], one.estimate_var, rtol=tolerance)


def test_a_repeated_call_keeps_nothing_of_the_one_before():
    y, h, _ = transmission(0, 5, 2, 2, 3)
    served = np.random.default_rng(0).random((5, 2, 3)) < [[[0.2]], [[0.9]], [[0.5]], [[1]], [[0]]]
    noise = np.linspace(0.1, 1, 5)
    whole = fastep.detect(y, h, noise[:, None], served=served)
    with pytest.raises(ValueError, match="noise_var must not be negative"):
        fastep.detect(y[0], h[0], -1.0, served=served[0])
    calls = [fastep.detect(y[b], h[b], noise[b], served=served[b]) for b in range(5)]
    np.testing.assert_allclose([each.estimate for each in calls], whole.estimate, atol=1e-10)


@pytest.mark.parametrize("antennas", range(3, 10))
def test_wide_aps_match_the_oracle_for_every_leftover_and_with_a_kept_factor(antennas):
    rng = np.random.default_rng(antennas)
    for users in range(antennas + 1, antennas + 5):
        _, h, _ = transmission(users, 1, 3, antennas, users)
        y = naive.complex_normal(rng, 3, 3, antennas)  # three symbols on one channel
        served = np.ones((3, users), bool)
        served[1, 0] = False
        out = fastep.detect(y, h[0], 0.3, iterations=3, served=served)
        for symbol, estimate in zip(y, out.estimate, strict=True):
            wanted, _ = naive.distributed_ep(symbol, h[0], 0.3, "qpsk", 3, served=served)
            np.testing.assert_allclose(estimate, wanted, rtol=1e-7)
