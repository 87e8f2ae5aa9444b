# Distributed EP against centralized MMSE, in a few seconds.
seed: 1
network: {aps: 16, antennas: 8, users: 16}
channel: {model: iid}
modulation: qpsk
sweep: {snr_db: [-6, -4, -2, 0, 2, 4]}
detectors:
  - level4
  - {type: distributed_ep, iterations: [1, 5]}
  - {type: distributed_ep, label: paper, variance: scalar, damping: 0}
  - centralized_ep
stop: {realizations: 20000}
