"""The kernels on ordinary arrays: moving data in and out of tiles, and checking it."""
