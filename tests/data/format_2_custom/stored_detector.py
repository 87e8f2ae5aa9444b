import numpy as np


def detect(y, h, noise_var):
    return np.einsum("blnk,bln->bk", h.conj(), y) / (abs(h) ** 2).sum((1, 2))
