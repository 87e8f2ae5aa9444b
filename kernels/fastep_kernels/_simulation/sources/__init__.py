"""Sources of channels. Each module has a struct, `new_source(frame, spec)`, `draw(source, first)`,
and as its row says `enter(source, drop)` or `fetch(source, spec, first, end)`.
"""
