# Distributed EP's error floor with single-antenna APs, and its cures, beside maximum likelihood.
network: {aps: 16, antennas: 1, users: 8}
modulation: 16qam
sweep: {snr_db: [10:2:20, 25, 30]}
detectors:
  - level4
  - {type: distributed_ep, label: paper EP, variance: scalar, damping: 0}
  - distributed_ep
  - annealed_ep
  - sequential_ep
  - ml
stop: {min_errors: 300, max_realizations: 2e6, min_ber: 2e-7}
