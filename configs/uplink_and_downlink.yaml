# The uplink's and the downlink's spectral efficiency with clusters, after Demir et al. (2021).
network: {aps: 100, antennas: 4, users: 40}
channel: {model: urban_micro, ap_positions: random, noise_figure_db: 7, realizations_per_drop: 256}
clustering: {scheme: dcc, threshold_db: 1000}  # each AP serves one user on every pilot
csi: {model: mmse, pilots: 10}
rates: {block_length: 200, downlink_ap_power_dbm: 23}
sweep: {tx_power_dbm: 20}
detectors:
  - {type: serving_mmse, label: MMSE}
  - {type: pmmse, label: P-MMSE}
  - {type: przf, label: P-RZF}
  - {type: level3, combiner: lp_mmse, label: "LP-MMSE, LSFD"}
  - {type: level2, combiner: lp_mmse, label: LP-MMSE}
  - {type: mr, bound: hardening, label: MR}
stop: {realizations: 25600}
