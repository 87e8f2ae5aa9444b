# The paper's second result: state evolution against simulation, for four modulations.
network: {aps: 16, antennas: 8, users: 16}
channel: {model: iid}
modulation: [qpsk, 16qam, 64qam, 256qam]
sweep: {snr_db: -6:2:24}
detectors:
  - {type: distributed_ep, label: paper EP, iterations: 5, variance: scalar, damping: 0}
stop: {min_errors: 2000, max_realizations: 500000, min_ber: 1e-5}
