"""The priors on the fields, and the curvature that H has in them on average.

A frame measures few lines, but over many frames the Hessian in Φ is close to (QᵀQ) ⊗ M, where M is the structure tensor
of the weighted reference image in spline coefficients. M sets the scale of each prior, and M + prior preconditions.
"""

import numpy as np
from scipy import sparse

from spectrodyn.numerics.fourier import frequencies, to_image
from spectrodyn.numerics.sparse_band import BandFactor
from spectrodyn.operators.warp import CONTRAST, MOTION
from spectrodyn.settings.warp import WarpSettings
from spectrodyn.trackers.warp.model import WarpModel

# Each weight is relative to the mean of what the data know. They were chosen by sweeps, as docs/warp.md describes.
_SLOPE = 0.02  # of the first differences of u, relative to the second
_SLIDING_PX = 0.03  # on a grid of 64 pixels: a second difference of u beyond this costs only in proportion
_CONTRAST_SMOOTHNESS = 10.0
_CONTRAST_RIDGE = 0.5  # held weakly, γ would explain motion as brightness
_MAP_SMOOTHNESS = 0.003


def motion_rows(fields: np.ndarray) -> np.ndarray:
    """The u of fields [any, 4, row, column] as [any, coefficient · (x, y)], the order in which M is banded."""
    return np.moveaxis(fields[:, MOTION], 1, -1).reshape(len(fields), 2 * fields[0:1, 0].size if len(fields) else 0)


class FieldPrior:
    """½ uᵀ R u for each frame's deformation, with the factors of M + R."""

    def __init__(self, model: WarpModel, density: np.ndarray, spread: np.ndarray, settings: WarpSettings) -> None:
        """density [y, x]: the weight that a frame gives each k on average. spread: QᵀQ a frame."""
        splines, (ny, nx) = model.warp.splines, model.warp.shape
        self._splines, self._shape, self._size = splines, splines.shape, splines.size
        weighted = model.reference * np.sqrt(density)
        image, by_x, by_y = to_image(
            np.stack([weighted, weighted * frequencies(nx), weighted * frequencies(ny)[:, None]])
        )
        sensitivity = (model.maps**2).sum(axis=(0, 1))
        slopes = (by_x, by_y)
        self.structure = np.array([[(a.conj() * b).real * sensitivity for a in slopes] for b in slopes])
        """[2, 2, y, x]: what one frame knows of the displacement of each pixel, on average."""
        self._information: sparse.csr_array = sum(
            sparse.kron(splines.gram(self.structure[i, j]), np.outer(np.eye(2)[i], np.eye(2)[j]), "csr")
            for i in range(2)
            for j in range(2)
        )
        brightness = splines.gram(np.abs(image) ** 2 * sensitivity)

        # Reweighting by 1 / √(1 + (d / sliding)²) makes the cost of a large second difference d linear: organs slide.
        curvature, slope, identity = splines.curvature, splines.slope, sparse.identity(splines.size)
        differences = model.modes[:, MOTION].reshape(-1, splines.size) @ curvature.T
        differences = differences.reshape(len(spread), 2, curvature.shape[0])
        squares = np.einsum("pq,pad,qad->d", spread, differences, differences)
        scale = sparse.diags(1 / np.sqrt(1 + squares / (_SLIDING_PX * max(ny, nx) / 64) ** 2))
        level, plate = self._information.diagonal().mean(), curvature.T @ curvature
        smooth = curvature.T @ scale @ curvature + _SLOPE * slope.T @ slope + 1e-4 * identity
        self.motion = sparse.kron(settings.smoothness * level * smooth, np.eye(2), "csr")
        self.motion_factor = BandFactor(self._information + self.motion)
        level = brightness.diagonal().mean()
        self.contrast = sparse.csr_array(level * (_CONTRAST_SMOOTHNESS * plate + _CONTRAST_RIDGE * identity))
        self._contrast_factor = BandFactor(brightness + self.contrast)
        self.coils = sparse.csr_array(level * _MAP_SMOOTHNESS * plate)
        self._coil_factor = BandFactor(splines.gram(np.abs(image) ** 2) + self.coils + 1e-2 * level * identity)

    def frame_variance(self) -> np.ndarray:
        """[(x, y), y, x] in pixel²: how well one frame and the prior alone determine u at each place."""
        first, second = (2 * each + np.arange(2)[:, None] for each in self._splines.pairs)
        return np.array([self._splines.variance(each) for each in self.motion_factor.inverse_at(first, second)])

    def smoother_factor(self, times: float) -> BandFactor:
        """The factor of M + times · R, whose solutions are a coarse optical flow."""
        return BandFactor(self._information + times * self.motion)

    def as_fields(self, motion: np.ndarray, contrast: np.ndarray) -> np.ndarray:
        """The inverse of `motion_rows`, joined with γ."""
        motion = np.moveaxis(motion.reshape(-1, *self._shape, 2), -1, 1)
        return np.concatenate([motion, contrast.reshape(motion.shape)], axis=1)

    def apply(self, fields: np.ndarray) -> np.ndarray:
        """R · fields, for fields [any, 4, row, column]."""
        if not len(fields):
            return fields
        contrast = fields[:, CONTRAST].reshape(-1, self._size)
        return self.as_fields((self.motion @ motion_rows(fields).T).T, (self.contrast @ contrast.T).T)

    def solve(self, fields: np.ndarray) -> np.ndarray:
        """(M + R)⁻¹ · fields."""
        contrast = fields[:, CONTRAST].reshape(-1, self._size)
        return self.as_fields(self.motion_factor.solve(motion_rows(fields)), self._contrast_factor.solve(contrast))

    def apply_to_coils(self, coils: np.ndarray) -> np.ndarray:
        return (self.coils @ coils.reshape(-1, self._size).T).T.reshape(coils.shape)

    def solve_for_coils(self, coils: np.ndarray) -> np.ndarray:
        return self._coil_factor.solve(coils.reshape(-1, self._size)).reshape(coils.shape)
