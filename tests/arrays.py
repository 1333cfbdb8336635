"""Small helpers for tests of array code."""

import numpy as np


def complex_noise(random, shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)).astype(np.complex64)


def dense(band):
    order = len(band)
    upper = sum(np.diag(band[: order - k, k], k) for k in range(band.shape[1]))
    return upper + np.triu(upper, 1).T


def close(actual, expected, tolerance):
    return np.abs(actual - expected).max() < tolerance * np.abs(expected).max()
