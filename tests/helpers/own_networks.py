"""Channels and allocations, as users would write them."""

import numpy as np

import naive


def irregular(rng, aps, antennas, users, rank=None, los=False):
    """Correlation matrices that are not Toeplitz, and one blocked link."""
    factor = naive.complex_normal(rng, aps, users, antennas, rank or antennas)
    correlation = factor @ factor.conj().swapaxes(2, 3)
    correlation *= antennas / np.einsum("lkii->lk", correlation).real[..., None, None]
    drop = {"gain_db": rng.uniform(-112, -92, (aps, users)), "correlation": correlation}
    if aps > 1:
        drop["gain_db"][0, -1] = -np.inf
    if los:
        drop["k_factor_db"] = rng.uniform(-5, 10, (aps, users))
        drop["k_factor_db"][-1, 0] = -np.inf
        drop["steering"] = np.exp(2j * np.pi * rng.random((aps, users, antennas)))
    return drop


def uncorrelated(rng, aps, users, level=-100):
    return {"gain_db": level + 6 * rng.standard_normal((aps, users))}


def powers(rng, gain_db, pilots):
    return {"data_power": rng.uniform(0.2, 1, gain_db.shape[1])}


def links(rng, gain_db, pilots):
    """It need not serve a user at its strongest AP, and it leaves the first AP idle if it can."""
    aps, users = gain_db.shape
    served = rng.random((aps, users)) < 0.5
    served[0] = False
    served[rng.integers(aps > 1, aps, users), np.arange(users)] = True
    return {"served": served}


def everything(rng, gain_db, pilots):
    chosen = {"pilot_of_user": rng.integers(pilots, size=gain_db.shape[1])}
    return chosen | powers(rng, gain_db, pilots) | links(rng, gain_db, pilots)


def unchanged(pilot_of_user, served):
    return {
        "pilot_of_user": pilot_of_user,
        "served": served,
        "data_power": np.ones(served.shape[1]),
    }


def inverting(covariance):
    """Users who are more than 10 dB over the noise back off, so it depends on the point."""
    return {"data_power": np.minimum(1, 10 / np.einsum("lkii->k", covariance).real)}
