"""The simulation. Its folders follow the data: `channel`, `csi`, `detection`, `levels`, `metrics`.

`parts` builds them for one thread, and `loop` calls them. `spec`, `drop`, `frame` and `callbacks`
hold what they all share.
"""
