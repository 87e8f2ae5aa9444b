# BER against the number of APs.
network: {antennas: 2, users: 8}
channel: {model: urban_micro, side_m: 600, realizations_per_drop: 16}
modulation: 16qam
sweep: {tx_power_dbm: 15, network.aps: [4, 8, 16, 32]}
detectors: [level3, level4, distributed_ep, annealed_ep]
stop: {min_errors: 2000, max_realizations: 2e5}
