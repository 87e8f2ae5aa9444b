# The paper's first result: all detectors, every AP serving all, on the i.i.d. channel.
network: {aps: 16, antennas: 8, users: 16}
channel: {model: iid}
modulation: qpsk
sweep: {snr_db: -8:2:6}
detectors:
  - level1
  - level2
  - level3
  - level4
  - {type: distributed_ep, label: paper EP, iterations: [1, 5], variance: scalar, damping: 0}
  - {type: distributed_ep, label: per-user EP}
  - centralized_ep
  - genie
stop: {min_errors: 2000, max_realizations: 500000}
