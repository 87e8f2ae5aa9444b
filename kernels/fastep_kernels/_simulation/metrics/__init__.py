"""Metrics. Each module has a struct with a `tally`, `new_metric(frame, spec)`, `add(metric, curve)`
for one symbol's output, and `close(metric, curve)` for the end of a tile.
"""
