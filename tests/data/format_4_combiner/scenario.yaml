network: {aps: 3, antennas: 2, users: 4}
channel: {model: urban_micro, side_m: 300, realizations_per_drop: 32}
clustering: dcc
csi: {model: mmse, pilots: 2}
rates: {block_length: 100, downlink_ap_power_dbm: 20}
precision: double
sweep: {tx_power_dbm: 5}
detectors:
  - {type: level2, function: "stored_combiner.py:combine"}
  - {type: przf, bound: hardening}
stop: {realizations: 128}
