# The paper's first result: all detectors, every AP serving all, on the urban channel.
# The paper's EP diverges here at high powers, and the run says so.
network: {aps: 16, antennas: 8, users: 16}
channel: {model: urban_micro, realizations_per_drop: 64}
modulation: 16qam
sweep: {tx_power_dbm: 0:5:25}
detectors:
  - level1
  - level2
  - level3
  - level4
  - {type: distributed_ep, label: paper EP, iterations: [1, 5], variance: scalar, damping: 0}
  - {type: distributed_ep, label: per-user EP}
  - centralized_ep
  - genie
stop: {realizations: 128000}
