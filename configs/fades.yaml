# Block error rates of codewords that span 1, 4 or 16 independent fades.
network: {aps: 4, antennas: 2, users: 6}
modulation: 16qam
coding: {code: ldpc, info_bits: 256, coded_bits: 512}
sweep: {ebn0_db: -4:5, channel.fades_per_realization: [1, 4, 16]}
detectors: [level4, sequential_ep]
stop: {min_errors: 200, max_realizations: 16384, min_ber: 2e-5}
