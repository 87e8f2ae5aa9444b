network: {aps: 3, antennas: 2, users: 3}
channel: {model: custom, function: "stored_hooks.py:drop", options: {level: -100}}
allocation: stored_hooks.py:allocate
csi: {model: mmse, pilots: 2, assignment: random}
precision: double
sweep: {tx_power_dbm: 5}
detectors: [level4]
stop: {realizations: 128}
