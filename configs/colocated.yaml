# Cell-free against co-located: 64 antennas at 64, 16, 4 or 1 sites.
network: {users: 16}
channel: {model: urban_micro, realizations_per_drop: 16}
sweep: {tx_power_dbm: 0:5:30}
cases:
  - {label: "64 \u00d7 1", network: {aps: 64, antennas: 1}}
  - {label: "16 \u00d7 4", network: {aps: 16, antennas: 4}}
  - {label: "4 \u00d7 16", network: {aps: 4, antennas: 16}}
  - {label: co-located, network: {aps: 1, antennas: 64}}
detectors: annealed_ep
stop: {min_errors: 1000, max_realizations: 64000}
