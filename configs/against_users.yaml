# BER against the number of users.
network: {aps: 16, antennas: 2}
channel: {model: urban_micro, realizations_per_drop: 16}
sweep: {tx_power_dbm: 20, network.users: 4:4:32}
detectors: [level3, level4, distributed_ep, annealed_ep]
stop: {realizations: 64000}
