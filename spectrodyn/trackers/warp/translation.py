"""Whether the warp form's fields merely translate each compartment, as a phantom's do."""

import numpy as np
from scipy.ndimage import binary_dilation

_ROUNDS = 8
_SCALE = 0.05  # of the motion: an edge that is further than this from the translation counts ever less
_AGREEMENT = 0.1  # an edge within this share of the motion moves with its compartment
_RIGID = 0.7  # the share of the edges that must. The fields are smooth, so those beside other compartments do not.


def translation(
    fields: np.ndarray, spread: np.ndarray, magnitude: np.ndarray, region: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The shift [(x, y), field] that each of fields [field, (x, y), y, x] gives `region`, and whether that is all.

    `spread` is the covariance of q. A field is measured only across the image's edges, so only those count.
    """
    region = binary_dilation(region)
    slopes = np.stack(np.gradient(magnitude)[::-1])[:, region]
    strength = np.linalg.norm(slopes, axis=0) + 1e-30
    normals, values = slopes / strength, fields[..., region]
    across, weights = np.einsum("ax,pax->xp", normals, values), strength**2
    for _ in range(_ROUNDS):
        gram = normals * weights @ normals.T
        shift = np.linalg.solve(gram + 1e-9 * np.trace(gram) * np.eye(2), normals * weights @ across)
        error = across - normals.T @ shift
        errors2 = ((error @ spread) * error).sum(axis=1) / (np.trace(shift @ spread @ shift.T) + 1e-30)
        weights = strength**2 / (1 + errors2 / _SCALE**2) ** 2
    # An edge along the motion agrees with any translation, and so says nothing.
    votes = strength**2 * np.einsum("ax,ab,bx->x", normals, shift @ spread @ shift.T, normals)
    return shift, bool(votes[errors2 < _AGREEMENT**2].sum() > _RIGID * votes.sum())
