# BER against EP's iterations. One run of 12 gives every point.
network: {aps: 16, antennas: 1, users: 8}
modulation: 16qam
sweep: {snr_db: 17}
detectors:
  - level4
  - {type: distributed_ep, iterations: 1:12}
  - {type: annealed_ep, iterations: 1:12}
  - {type: centralized_ep, iterations: 1:12}
stop: {realizations: 300000}
