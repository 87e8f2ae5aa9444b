"""fastep's detector between Sionna's 5G LDPC encoder and decoder. Needs the `peers` extra."""

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import fastep
from fastep_kernels import qam_map

APS, ANTENNAS, USERS, BLOCKS, INFO, CODED, NOISE = 4, 4, 8, 6, 480, 960, 0.07

rng = np.random.default_rng(1)
encoder = LDPC5GEncoder(INFO, CODED)
decoder = LDPC5GDecoder(encoder, hard_out=True)

info = rng.integers(0, 2, (BLOCKS, USERS, INFO))
coded = encoder(torch.tensor(info, dtype=torch.float32)).numpy()
bits = coded.reshape(BLOCKS, USERS, -1, 4).transpose(0, 2, 1, 3)  # block, symbol, user, bit
x = qam_map(bits, "16qam")

# One channel per block: its axis of length 1 broadcasts over the symbols.
h = rng.standard_normal((BLOCKS, 1, APS, ANTENNAS, 2 * USERS)).view(complex) / np.sqrt(2 * USERS)
y = np.einsum("bslnk,bsk->bsln", h, x)
y += np.sqrt(NOISE / 2) * rng.standard_normal((*y.shape[:-1], 2 * ANTENNAS)).view(complex)

out = fastep.detect(y, h, NOISE, "16qam")
llr = out.llr.transpose(0, 2, 1, 3).reshape(BLOCKS, USERS, CODED)
decoded = decoder(torch.tensor(llr, dtype=torch.float32)).numpy()
print(f"BER before decoding {np.mean(out.bits != bits):.4f}, after {np.mean(decoded != info):.4f}")
