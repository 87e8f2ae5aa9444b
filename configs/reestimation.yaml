# Channels re-estimated from the detected data, against the pilots alone and perfect CSI.
network: {aps: 16, antennas: 2, users: 8}
channel: {model: urban_micro, realizations_per_drop: 16}
modulation: 16qam
symbols_per_realization: 64
sweep: {tx_power_dbm: 10:5:35}
cases:
  - label: 4 pilots
    csi: {model: mmse, pilots: 4}
    detectors: [{type: distributed_ep, reestimate: true, rounds: [1, 3]}]
  - label: perfect CSI
    style: {color: black}
    detectors: [distributed_ep]
stop: {realizations: 32000}
