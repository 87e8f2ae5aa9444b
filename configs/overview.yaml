# Sequential and distributed EP against the linear receivers, in a loaded urban network.
network: {aps: 16, antennas: 2, users: 16}
channel: {model: urban_micro}
modulation: 16qam
sweep: {tx_power_dbm: 10:4:30}
detectors:
  - level2
  - level3
  - level4
  - distributed_ep
  - sequential_ep
stop: {realizations: 128000}
