"""Metrics. A metric's module has a struct with a `tally`, and these functions:

- `new_metric(wiring)` makes the struct.
- `add(metric, curve)` is called for each symbol, when `wiring.reading` points at a curve's output.
- `close(metric, curve)` is called after a tile's last symbol, at each sweep point.
"""
