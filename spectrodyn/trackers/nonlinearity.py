"""The error that the gradients' non-linearity leaves in a displacement. K-space cannot show it, so it is stated.

A spin at r is seen at r · (1 ∓ g · |r|² / R²), where g is the relative error at R = 100 mm. A shift d is therefore seen
as d ∓ g · (|r|² d + 2 r (r · d)) / R², averaged over the edges that measure it.
"""

import numpy as np

_REFERENCE_M = 0.1  # the distance from the centre at which the non-linearity is stated
_SIGMAS = 1.5  # a scanner that is as bad as stated is this many σ off, which leaves room in a 95 % interval for noise


def shift_error(
    magnitude: np.ndarray, pixel_m: np.ndarray, nonlinearity: float, region: np.ndarray | bool = True
) -> np.ndarray:
    """D [2, 2]: a shift d of `region` of the image `magnitude` has the error D · d, as one σ. pixel_m: (x, y)."""
    slopes = (np.stack(np.gradient(magnitude, *pixel_m[::-1])[::-1]) * region).reshape(2, -1)
    place = (np.indices(magnitude.shape).reshape(2, -1) - np.array(magnitude.shape)[:, None] // 2)[::-1]
    place = place * pixel_m[:, None] / _REFERENCE_M
    strength = (slopes**2).sum(axis=0)
    slopes = slopes * (strength > 0.01 * strength.max())  # the rest is noise, most of it far from the centre
    seen = slopes * (place**2).sum(axis=0) + 2 * place * (slopes * place).sum(axis=0)
    return np.linalg.pinv(slopes @ slopes.T) @ (slopes @ seen.T) * nonlinearity / _SIGMAS


def scale_std(error: np.ndarray, direction: np.ndarray) -> float:
    """The relative error of a displacement along a unit vector, given D."""
    return float(abs(direction @ error @ direction))
