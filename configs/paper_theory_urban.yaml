# The paper's second result on the urban channel, with the "perfect power control" that it cites.
# State evolution does not apply here; overlay this run on paper_theory_iid to see by how much.
network: {aps: 16, antennas: 8, users: 16}
channel: {model: urban_micro}
modulation: [qpsk, 16qam, 64qam, 256qam]
sweep: {snr_db: -6:2:24}
detectors:
  - {type: distributed_ep, label: paper EP, iterations: 5, variance: scalar, damping: 0}
stop: {realizations: 64000}
