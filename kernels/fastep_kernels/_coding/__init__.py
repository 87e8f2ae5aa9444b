"""The LDPC code of 3GPP TS 38.212, with one codeword in each lane."""
