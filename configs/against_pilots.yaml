# BER against the number of pilots, which 16 users share.
network: {aps: 16, antennas: 4, users: 16}
channel: {model: urban_micro, realizations_per_drop: 16}
csi: mmse
sweep: {tx_power_dbm: 20, csi.pilots: [2, 4, 8, 16]}
detectors: [level2, level4, distributed_ep]
stop: {realizations: 64000}
