# BER against the Rician K-factor. Try --set sweep.tx_power_dbm=50 to see what becomes of EP's floor.
network: {aps: 16, antennas: 2, users: 16}
channel: {model: urban_micro}
modulation: 16qam
sweep:
  tx_power_dbm: 24
  channel.k_factor_db: -10:5:20
detectors: [level4, distributed_ep, annealed_ep]
stop: {realizations: 256000}
