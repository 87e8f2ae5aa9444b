"""Planning a run: a scenario as the plain data that a worker and the kernels need."""
