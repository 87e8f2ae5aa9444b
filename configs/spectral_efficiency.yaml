# The users' spectral efficiency at the four levels, in Bjornson and Sanguinetti's two networks (2020).
network: {users: 40}
cases:
  - {label: 400 APs of 1 antenna, network: {aps: 400, antennas: 1}}
  - {label: 100 APs of 4 antennas, network: {aps: 100, antennas: 4}}
channel: {model: urban_micro, realizations_per_drop: 1024}
csi: {model: mmse, pilots: 10}
rates: {block_length: 200}
sweep: {tx_power_dbm: 20}
detectors: [level1, level2, level3, level4]
stop: {realizations: 102400}
