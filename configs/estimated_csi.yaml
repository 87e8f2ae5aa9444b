# Channels estimated from pilots. Try --set csi.pilots=8 (shared pilots) and --set csi=perfect.
network: {aps: 16, antennas: 8, users: 16}
channel: {model: urban_micro}
csi: {model: mmse, pilots: 16}
modulation: 16qam
sweep: {tx_power_dbm: 0:5:40}
detectors:
  - level2
  - level3
  - level4
  - distributed_ep
stop: {realizations: 64000}
