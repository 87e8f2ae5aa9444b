# A large network: 400 APs and 100 users in user-centric clusters.
network: {aps: 400, antennas: 4, users: 100}
channel: {model: urban_micro, side_m: 2000, realizations_per_drop: 32}
clustering: {scheme: dcc, pilots: 10, unserved: noise}
modulation: 16qam
sweep: {tx_power_dbm: 0:5:20}
detectors:
  - level2
  - level3
  - level4
  - distributed_ep
stop: {realizations: 6400}
