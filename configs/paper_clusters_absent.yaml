# The paper's third result: user-centric clusters, with unserved users absent, as it assumes.
# The paper's EP diverges here at high powers, and the run says so.
network: {aps: 16, antennas: 8, users: 16}
channel: {model: urban_micro}
clustering: {scheme: dcc, pilots: 8, unserved: absent}
modulation: 16qam
sweep: {tx_power_dbm: 0:5:25}
detectors:
  - level1
  - level2
  - level3
  - level4
  - pmmse
  - {type: distributed_ep, label: paper EP, variance: scalar, damping: 0}
  - {type: distributed_ep, label: per-user EP}
  - centralized_ep
  - genie
stop: {realizations: 64000}
