# Perfect CSI against channels estimated from 16 pilots, and from 8 that the users share.
network: {aps: 16, antennas: 8, users: 16}
channel: {model: urban_micro}
modulation: 16qam
sweep: {tx_power_dbm: 0:5:40}
cases:
  - {label: perfect CSI, csi: {model: perfect}}
  - {label: 16 pilots, csi: {model: mmse, pilots: 16}}
  - {label: 8 pilots, csi: {model: mmse, pilots: 8}}
detectors: [level3, level4, distributed_ep]
stop: {realizations: 64000}
