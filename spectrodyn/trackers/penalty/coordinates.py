"""Which coordinates get a model in the published methods."""

import numpy as np
from scipy.linalg import block_diag

from spectrodyn.dynamics.discovery.bodies import moves, principal_axes
from spectrodyn.operators.basis import SpatialBasis
from spectrodyn.settings.root import Settings


def alignment(basis: SpatialBasis, q: np.ndarray) -> np.ndarray:
    """The rotation of the coordinates that turns each compartment's first field along its motion."""
    if not basis.rigid:
        return np.eye(q.shape[1])
    return block_diag(*(principal_axes(q[:, field : field + 2])[0].T for field in range(0, q.shape[1], 2)))


def moving_fields(basis: SpatialBasis, q: np.ndarray, settings: Settings) -> list[int]:
    """The coordinates above the motion threshold, once `basis` is on its principal axes."""
    sizes, least_m = q.std(axis=0) * basis.peaks, settings.penalty.motion_threshold_m
    if not basis.rigid:
        return np.flatnonzero(sizes > least_m).tolist()
    return np.flatnonzero([moves(pair, least_m, settings.discovery) for pair in sizes.reshape(-1, 2)]).tolist()
