"""Save TDL-A channels from Sionna as a channel file: python sionna_tdl.py writes tdl.npy."""

import numpy as np
from numpy.typing import NDArray
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import TDL


def channels(realizations: int, aps: int, antennas: int, users: int, fades: int) -> NDArray:
    """(realizations, L·N, K, fades): independent links, at one frequency in each resource block."""
    config.seed = 1
    model = TDL("A", 300e-9, 3.5e9, num_rx_ant=aps * antennas, num_tx_ant=users)
    gains, delays = model(realizations, 1, 30e3)
    h = cir_to_ofdm_channel(subcarrier_frequencies(fades, 360e3), gains, delays)
    # Sionna's axes: batch, receiver, its antennas, sender, its antennas, time, frequency.
    return h[:, 0, :, 0, :, 0].numpy()


if __name__ == "__main__":
    np.save("tdl.npy", channels(2000, aps=4, antennas=2, users=6, fades=16))
