"""libfastep: the C entry points as a library that needs no Python."""
