"""The C interface: its entry points, and building libfastep from them."""
