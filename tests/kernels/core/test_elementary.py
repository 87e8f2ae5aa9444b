"""The polynomial functions and the random generator, run on tiles directly."""

from __future__ import annotations

import numpy as np
import pytest
from scipy import stats

import naive_chain
from fastep_kernels._core import elementary, random
from fastep_kernels._runtime.jit import routine
from fastep_kernels._runtime.threads import call
from fastep_kernels._simd import (
    Complexes,
    Doubles,
    Reals,
    Struct,
    add_lanes,
    add_wide_lanes,
    four,
    lane_count,
    lane_numbers,
    new_tile,
    to_real,
)

both_precisions = pytest.mark.parametrize("precision", [np.float32, np.float64])


class Probe(Struct):
    count: int
    seed: int
    stream: int
    first: int
    given: Reals
    out: Complexes
    sums: Doubles


@routine
def evaluate(probe, which):
    for i in range(probe.count):
        x = probe.given[i]
        if which == 0:
            probe.out[i] = elementary.exp(x)
        elif which == 1:
            probe.out[i] = elementary.log(x)
        else:
            probe.out[i] = elementary.unit_circle(x)


@routine
def encrypt(probe, index):
    source = random.Source(probe.seed, probe.stream, lane_numbers(probe) + probe.first)
    for i, word in enumerate(random.random_words(source, index)):
        probe.out[i] = to_real(word)


@routine
def draw(probe, stream):
    random.fill_normal(
        random.Source(probe.seed, stream, lane_numbers(probe) + probe.first),
        0,
        1,
        probe.count,
        probe.out.T,
    )


def values(tile):
    return tile[:, 0, 0] + 1j * tile[:, 0, 1]


@both_precisions
def test_error_bounds(precision):
    def apply(which, x):
        given = x.astype(precision).reshape(-1, 1, 1, lane_count(precision))
        probe = Probe(precision, count=len(given), given=given, out=new_tile(precision, len(given)))
        call(evaluate, probe, which)
        return given.ravel().astype(np.longdouble), values(probe.out).ravel()

    bound, size = 4 * np.finfo(precision).eps, 1 << 17
    x, got = apply(0, np.linspace(-40 if precision is np.float32 else -340, 80, size))
    assert abs(got.real / np.exp(x) - 1).max() < bound
    assert (apply(0, np.linspace(-1e30, -400, 16))[1] == 0).all()
    x, got = apply(
        1, np.concatenate([np.geomspace(1e-30, 1e30, size), np.linspace(0.5, 2.1, size)])
    )
    assert (abs(got.real - np.log(x)) <= bound * abs(np.log(x))).all()
    x, got = apply(2, np.linspace(-0.5, 0.5, size))
    assert abs(got - np.exp(2j * np.arccos(np.longdouble(-1)) * x)).max() < bound


# The known-answer vectors that come with Random123 for Philox4x32-10: counter, key, output.
KNOWN_ANSWERS = [
    (
        "00000000 00000000 00000000 00000000",
        "00000000 00000000",
        "6627e8d5 e169c58d bc57ac4c 9b00dbd8",
    ),
    (
        "ffffffff ffffffff ffffffff ffffffff",
        "ffffffff ffffffff",
        "408f276d 41c83b0e a20bc7c6 6d5451fd",
    ),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0",
        "d16cfe09 94fdcceb 5001e420 24126ea1",
    ),
]


@pytest.mark.parametrize("vector", KNOWN_ANSWERS)
def test_philox_known_answers(vector):
    counter, key, expected = ([int(word, 16) for word in text.split()] for text in vector)
    probe = Probe(np.float64, out=new_tile(np.float64, 4), stream=counter[1])
    probe.seed, probe.first = np.array([key, counter[2:]], np.uint32).view(np.int64)[:, 0]
    call(encrypt, probe, counter[0])
    assert values(probe.out)[:, 0].real.tolist() == expected
    assert naive_chain.philox(counter, key[0] | key[1] << 32) == expected


@both_precisions
def test_normals_follow_from_the_words_in_every_lane(precision):
    probe = Probe(precision, count=7, seed=2**50 + 3, first=2**32 - 2, out=new_tile(precision, 7))
    call(draw, probe, 2)
    expected = [
        naive_chain.normals(2**50 + 3, 2, 2**32 - 2 + lane, 0, 7)
        for lane in range(lane_count(precision))
    ]
    np.testing.assert_allclose(
        values(probe.out).T, expected, atol=1e-5 if precision is np.float32 else 1e-12
    )


def test_the_smallest_normals_keep_their_relative_accuracy_in_single_precision():
    drawn = []
    for precision in (np.float32, np.float64):
        probe = Probe(precision, count=1 << 18, seed=1, out=new_tile(precision, 1 << 18))
        call(draw, probe, 0)
        drawn.append(abs(values(probe.out)[:, :4]))
    tiny = drawn[1] ** 2 < 2.0**-17
    assert tiny.sum() > 3
    np.testing.assert_allclose(drawn[0][tiny], drawn[1][tiny], rtol=2e-6)


@routine
def sum_rows(probe, _):
    add_lanes(probe.sums, four(probe.given)[0])
    add_wide_lanes(probe.sums[9:], four(probe.given)[0])
    for i in range(4):
        add_lanes(probe.sums[4 + i :], probe.given[i])
        add_wide_lanes(probe.sums[13 + i :], probe.given[i])


@both_precisions
def test_lane_sums_are_the_same_in_a_block_and_row_by_row(precision):
    probe = Probe(precision, given=new_tile(precision, 4, real=True), sums=np.ones(17))
    probe.given[:] = np.random.default_rng(0).random(probe.given.shape)
    call(sum_rows, probe)
    assert (probe.sums[:4] == probe.sums[4:8]).all() and probe.sums[8] == 1
    wanted = 1 + probe.given.sum((1, 2, 3), float)
    np.testing.assert_allclose(probe.sums[:4], wanted, rtol=4 * np.finfo(precision).eps)
    assert (probe.sums[9:13] == probe.sums[13:]).all()
    np.testing.assert_allclose(probe.sums[13:], wanted, rtol=1e-15)


@both_precisions
@pytest.mark.slow
def test_moments_and_tail_mass_out_to_five_sigma(precision):
    lanes, size, rounds = lane_count(precision), 1 << 21, 48
    probe = Probe(precision, count=size // lanes, seed=1, out=new_tile(precision, size // lanes))
    limits, beyond = np.array([3, 4, 4.5, 5]), 0
    for number in range(rounds):
        probe.first = number * lanes
        call(draw, probe, 0)
        sizes = abs(probe.out.ravel()) * np.sqrt(2)
        beyond += (sizes[sizes > 3][:, None] > limits).sum(0)
    expected = 2 * size * rounds * 2 * stats.norm.sf(limits)
    assert expected[-1] > 100 and (abs(beyond - expected) < 4 * np.sqrt(expected)).all()

    z = values(probe.out).astype(complex)
    x = np.sqrt(2) * np.concatenate([z.real, z.imag]).ravel()
    for order, moment, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs(np.mean(x**order) - moment) < 4 * np.sqrt(variance / x.size)
    assert stats.kstest(x, "norm").pvalue > 1e-3
    for product in (z * z, z[1:] * z[:-1].conj(), z[:, 1:] * z[:, :-1].conj()):
        assert abs(product.mean()) < 5 / np.sqrt(size)
