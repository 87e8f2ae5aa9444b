"""Sources of channels. A source's module has a struct and these functions:

- `new_source(frame, spec)` makes the struct. Without drops it also fills in the only drop, with
  `fix_drop`.
- `draw(source, first)` writes to `frame.h` the channels of the realizations from `first` on.

Some traits ask for more:

- `drops`: `enter(source, number)` makes a drop the current one. The struct is a `Fading`.
- `positions`: `enter` fills in the drop's positions, unless Python has made it.
- `stored`: `fetch(source, spec, first, end)` brings channels into memory.
- `shares_tiles`: `draw` in two halves. `draw_unshaped(source, first)` is the same for all drops,
  and `shape_lanes(source, number)` finishes the lanes that the struct's field `in_drop` marks.
"""
