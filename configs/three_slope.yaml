# The users' spectral efficiency on the three-slope model, with full and with max-min powers.
network: {aps: 100, antennas: 1, users: 40}
channel: {model: three_slope, realizations_per_drop: 1024}
csi: {model: mmse, pilots: 20, assignment: random}
rates: {block_length: 200}
cases:
  - {label: full power}
  - {label: max-min, power.control: max_min}
sweep: {tx_power_dbm: 20}
detectors:
  - {type: level3, combiner: mr, label: Level 3 with MR}
  - level4
stop: {realizations: 204800}
