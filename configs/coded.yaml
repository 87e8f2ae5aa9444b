# Block error rates with the 5G LDPC code, and with three rounds between EP and the decoder.
network: {aps: 4, antennas: 4, users: 8}
modulation: 16qam
coding: {code: ldpc, info_bits: 256, coded_bits: 512}
sweep: {snr_db: 4:11}
detectors:
  - level4
  - {type: distributed_ep, rounds: [1, 3]}
  - {type: sequential_ep, rounds: [1, 3]}
stop: {min_errors: 200, max_realizations: 16384, min_ber: 1e-5}
