"""Reading channels from .npy, .npz, MAT and HDF5 files."""
