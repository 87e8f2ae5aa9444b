"""Channel models, as the kernels need them."""
