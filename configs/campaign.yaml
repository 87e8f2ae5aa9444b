# A long run down to a BER of 1e-7, with stop rules. Interrupt it at will: it resumes.
network: {aps: 16, antennas: 8, users: 16}
modulation: qpsk
sweep: {snr_db: -4:1:8}
detectors: [level4, distributed_ep]
stop: {min_errors: 200, min_ber: 1e-7, max_realizations: 1e8}
