"""Which coordinates get a model."""

import numpy as np
from scipy.linalg import block_diag

from spectrodyn.operators.basis import SpatialBasis
from spectrodyn.settings.root import Settings


def principal_axes(basis: SpatialBasis, q: np.ndarray) -> np.ndarray:
    """The rotation of the coordinates that turns each compartment's first field along its motion."""
    if not basis.rigid:
        return np.eye(q.shape[1])
    pairs = [np.linalg.eigh(np.cov(q[:, field : field + 2].T))[1][:, ::-1] for field in range(0, q.shape[1], 2)]
    return block_diag(*(pair * np.sign(pair[np.abs(pair).argmax(axis=0), [0, 1]]) for pair in pairs))


def moving_fields(basis: SpatialBasis, q: np.ndarray, settings: Settings) -> list[int]:
    """The coordinates above the motion threshold, once `basis` is on its principal axes."""
    sizes = q.std(axis=0) * basis.peaks
    least = np.full(len(sizes), settings.penalty.motion_threshold_m)
    if basis.rigid:
        least[1::2] = np.maximum(least[1::2], settings.discovery.second_axis_fraction * sizes[::2])
    return np.flatnonzero(sizes > least).tolist()
