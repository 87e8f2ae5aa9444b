"""The kernels on packed tiles, without any input or output around them."""

from __future__ import annotations

import numpy as np

import fastep
from fastep._plan.spec import spec_of
from fastep_kernels._core import lmmse, messages
from fastep_kernels._core.links import Links, allocate_links, serve_everyone
from fastep_kernels._core.posterior import qam_moments
from fastep_kernels._runtime.jit import routine
from fastep_kernels._runtime.threads import call
from fastep_kernels._simd import (
    Arena,
    Complexes,
    Reals,
    Struct,
    aligned_bytes,
    complexes,
    four,
    lane_count,
    local,
    new_tile,
    reals,
)
from fastep_kernels.timing import DetectorLoop

PAPER = {"aps": 16, "antennas": 8, "users": 16}
LANES = lane_count(np.float32)
SMALLER_FORM, ANTENNA_FORM, USER_FORM = range(3)


class Probe(Struct):
    arena: Arena
    aps: int
    antennas: int
    users: int
    bits: int
    form: int
    iterations: int
    data: Complexes
    registers: Reals


@routine
def fma_loop(probe, repeats):
    """Twelve independent chains of multiply-adds that never leave the registers."""
    r = four(probe.registers)
    a, b, c, scale, shift = r[0], r[4], r[8], probe.registers[12], probe.registers[13]
    for _ in range(repeats):
        a, b, c = a * scale + shift, b * scale + shift, c * scale + shift
    r[0], r[4], r[8] = a, b, c


@routine
def ap_loop(probe, repeats):
    """One AP's share of EP: its set-up, then LMMSE and the extrinsic message in each iteration."""
    arena, n, users = probe.arena, probe.antennas, probe.users
    arena.used, order = 0, max(n, users)
    gram, matched = complexes(arena, users, users), complexes(arena, users, 1)
    ap = lmmse.Ap(n, users, 1.0, probe.data, probe.data.T, gram, matched)
    prior, message = lmmse.new_gaussian(arena, users), messages.new_message(arena, users)
    size = min(n, users) if probe.form == SMALLER_FORM else order
    update, scratch = lmmse.new_update(arena, size, users), lmmse.new_scratch(arena, order, order)
    for k in range(users):
        prior.mean[k], prior.variance[k] = 0.5, 0.5
    for _ in range(repeats):
        if probe.form == USER_FORM:
            lmmse.user_gram(ap.h, users, n, gram)
        elif probe.form == SMALLER_FORM:
            lmmse.prepare_channel(ap)
            lmmse.prepare_symbol(ap)
        for _ in range(probe.iterations):
            if probe.form == ANTENNA_FORM:
                lmmse.antenna_form_variance(ap, prior.variance, update, scratch)
            elif probe.form == USER_FORM:
                lmmse.user_form_variance(ap, prior.variance, update, scratch)
            else:
                lmmse.lmmse_variance(ap, prior.variance, update, scratch)
                lmmse.lmmse_mean(ap, prior, False, update, scratch)
                messages.extrinsic(prior.mean, update, users, message)


@routine
def central_loop(probe, repeats):
    """One iteration at the central unit."""
    arena, users, links = probe.arena, probe.users, local(Links, probe)
    arena.used, count = 0, probe.aps * users
    allocate_links(links, probe.aps, users, count, arena)
    serve_everyone(links)
    message, prior = messages.new_message(arena, count), lmmse.new_gaussian(arena, count)
    observed, posterior = lmmse.new_gaussian(arena, users), lmmse.new_gaussian(arena, users)
    for link in range(count):
        message.precision[link], message.weighted_mean[link] = (
            1.0 / probe.aps,
            probe.data[0] / probe.aps,
        )
        prior.mean[link], prior.variance[link] = 0.5, 0.5
    for _ in range(repeats):
        messages.mrc(message, links, observed)
        qam_moments(observed, users, probe.bits, observed.variance, False, posterior)
        feedback = messages.reply(observed, posterior, users, False, 0.1)
        messages.feed_back_to_all(feedback, message, links, prior)


@routine
def posterior_loop(probe, repeats):
    """The posteriors at an SNR of 10 dB. With `form`, by the path for priors, which are all 0."""
    arena, users = probe.arena, probe.users
    arena.used = 0
    observed, posterior = lmmse.new_gaussian(arena, users), lmmse.new_gaussian(arena, users)
    prior = reals(arena, users, 8)
    for k in range(users):
        observed.mean[k], observed.variance[k] = probe.data[k] * 8.0, 0.1
    for _ in range(repeats):
        qam_moments(observed, users, probe.bits, prior, probe.form != 0, posterior)


def step(loop, repeats, antennas=1, users=1, **sizes):
    """A function that runs a loop, and the received vectors that this amounts to."""
    memory, data = aligned_bytes(64 << 20), new_tile(np.float32, users, antennas)
    data[:] = np.random.default_rng(0).standard_normal(data.shape) / np.sqrt(2 * users)
    arena = Arena(np.float32, start=memory.ctypes.data)
    probe = Probe(np.float32, arena=arena, data=data, antennas=antennas, users=users, **sizes)
    return lambda keep=memory: call(loop, probe, repeats), repeats * LANES


def fma_limit(repeats=10**6):
    """The same for the FMA loop, in floating-point operations."""
    probe = Probe(np.float32, registers=new_tile(np.float32, 14, real=True))
    probe.registers[:] = np.linspace(0.1, 0.9, 14)[:, None, None, None]
    return lambda: call(fma_loop, probe, repeats), repeats * 12 * LANES * 2


def scenario(**changes):
    return fastep.load_scenario(
        {"network": PAPER, "sweep": {"snr_db": 0}, "detectors": "distributed_ep"} | changes
    )


def kernel(repeats, **changes):
    """The same for a scenario's detector, as `fastep cost` times it."""
    loop = DetectorLoop(spec_of(scenario(**changes), None))
    return lambda: loop.run(repeats), repeats * loop.vectors


def run(realizations, threads=1, **changes):
    """The same for a whole `fastep.simulate`."""
    loaded = scenario(stop={"realizations": realizations}, **changes)
    return lambda: fastep.simulate(
        loaded, threads=threads
    ), realizations * loaded.symbols_per_realization


def transmission(batch, aps, antennas, users, bits=2, symbols=1):
    """y, h and the bits that were sent, at an SNR of 0 dB. `h` has an axis of 1 for the symbols."""
    from fastep_kernels import qam_map

    rng = np.random.default_rng(0)
    h = rng.standard_normal((batch, 1, aps, antennas, 2 * users), np.float32).view(np.complex64)
    h /= np.float32(np.sqrt(2 * users))
    sent = rng.integers(0, 2, (batch, symbols, users, bits))
    noise = rng.standard_normal((batch, symbols, aps, 2 * antennas), np.float32).view(np.complex64)
    y = np.einsum("blnk,bsk->bsln", h[:, 0], qam_map(sent, f"{2**bits}qam")) + noise / np.sqrt(2)
    return np.ascontiguousarray(y, np.complex64), h, sent


def large_network(aps, unserved, realizations):
    """A run of a clustered network with N = 4, K = L/4 and 100 APs to the km²."""
    return run(
        realizations,
        network={"aps": aps, "antennas": 4, "users": aps // 4},
        channel={"model": "urban_micro", "side_m": 100 * aps**0.5, "realizations_per_drop": 32},
        clustering={"scheme": "dcc", "pilots": 10, "unserved": unserved},
        modulation="16qam",
        sweep={"tx_power_dbm": 10},
    )
