"""Warnings about soft bits that are no LLRs."""

import warnings

import numpy as np
import pytest

import fastep
import fastep_kernels as fk


@pytest.mark.parametrize(
    "convert",
    [
        lambda llr: np.round(llr * 16).clip(-127, 127).astype(np.int8),
        lambda llr: np.round(llr * 1000).astype(np.int16),
        lambda llr: np.round(llr * 16 + 128).clip(0, 255).astype(np.uint8),
        lambda llr: np.round(llr + 4).clip(0, 7).astype(int).tolist(),
        lambda llr: llr > 0,
        lambda llr: np.round(llr * 16),
        lambda llr: 1 / (1 + np.exp(-llr)),
    ],
)
def test_soft_bits_in_another_convention_are_warned_of(convert):
    rng = np.random.default_rng(0)
    word = fk.ldpc_encode(rng.integers(0, 2, (5, 24)), 48, "qpsk")
    llr = 4 * (2.0 * word - 1) + 2 * rng.standard_normal(word.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for sound in (llr, 100 * llr, 100.0 * word - 50, -abs(llr)):
            fk.ldpc_decode(sound, 24, "qpsk")
    with pytest.warns(RuntimeWarning, match="as floats"):
        fk.ldpc_decode(convert(llr), 24, "qpsk")


def test_integer_priors_are_warned_of():
    prior = np.array([[100, -127]], np.int8)
    with pytest.warns(RuntimeWarning, match="prior_llr holds integers"):
        fk.qam_llr([1j], [1.0], "qpsk", prior)
    with pytest.warns(RuntimeWarning, match="prior_llr holds integers"):
        fastep.detect([[1j]], [[[1.0]]], 1.0, prior_llr=prior)
