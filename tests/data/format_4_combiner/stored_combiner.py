import numpy as np


def combine(h_hat, error_cov):
    noise = error_cov.sum(1) + np.eye(h_hat.shape[2])
    return np.linalg.solve(h_hat @ h_hat.conj().swapaxes(2, 3) + noise, h_hat)
