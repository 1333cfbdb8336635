"""The priors on the fields, and the curvature that H has in them on average.

A frame measures few lines, but over many frames the Hessian in Φ is close to (QᵀQ) ⊗ M, where M is the structure tensor
of the weighted reference image in spline coefficients. M sets the scale of each prior, and M + prior preconditions.
"""

import numpy as np
from scipy import sparse

from spectrodyn.numerics.fourier import frequencies, to_image
from spectrodyn.numerics.sparse_band import BandFactor
from spectrodyn.operators.warp import CONTRAST, MOTION
from spectrodyn.trackers.warp.model import GAINS, WarpModel

# Each weight is relative to the mean of what the data know. They were chosen by sweeps, as docs/warp.md describes.
_SLOPE = 0.02  # of the first differences of u, relative to the second
_SLIDING_PX = 0.03  # on a grid of 64 pixels: a second difference of u beyond this costs only in proportion
_SLIDING_SLOPE = 3.0  # times that, for a first difference
_FREEST_CONTRAST = 10.0
_REST = 1e-4  # of u itself, which keeps it at rest where nothing is known
_MAJOR = 0.3  # of the largest mode's motion
_UNEXPLAINED = 0.002  # this share of the signal doubles the minor modes' R
_CONTRAST_SMOOTHNESS = 10.0
_CONTRAST_RIDGE = 0.5  # held weakly, γ would explain motion as brightness
_MAP_SMOOTHNESS = 0.003


def motion_rows(fields: np.ndarray) -> np.ndarray:
    """The u of fields [any, 4, row, column] as [any, coefficient · (x, y)], the order in which M is banded."""
    return np.moveaxis(fields[:, MOTION], 1, -1).reshape(len(fields), 2 * fields.shape[2] * fields.shape[3])


def _reweighted(differences: sparse.csr_array, deformations: np.ndarray, knee: float) -> sparse.csr_array:
    """DᵀWD with W = 1 / √(1 + (d / knee)²), which makes the cost of a large difference d linear: organs slide."""
    squares = ((deformations[:, MOTION].reshape(-1, differences.shape[1]) @ differences.T) ** 2).sum(axis=0)
    return differences.T @ sparse.diags((1 + squares / knee**2) ** -0.5) @ differences


class FieldPrior:
    """½ Σ_p (q_pᵀq_p) · Φ_pᵀ R Φ_p, with the factors of M + R.

    The major modes share one R, and the minor ones another. What the model lacks, such as a pulsating vessel, would
    show as bumps in the minor modes' u. So the more is `unexplained`, the firmer is their R, and the weaker that of γ.
    """

    def __init__(
        self, model: WarpModel, density: np.ndarray, q: np.ndarray, smoothness: float, unexplained: float
    ) -> None:
        """density [y, x]: the weight that a frame gives each k on average. q: [frame, mode]."""
        splines, (ny, nx) = model.warp.splines, model.warp.shape
        self._splines, self._shape, self._size = splines, splines.shape, splines.size
        weighted = model.reference * np.sqrt(density)
        image, *slopes = to_image(np.stack([weighted, weighted * frequencies(nx), weighted * frequencies(ny)[:, None]]))
        sensitivity = (model.maps**2).sum(axis=(0, 1))
        blocks = [[splines.gram((a.conj() * b).real * sensitivity) for a in slopes] for b in slopes]
        interleaved = np.arange(2 * splines.size).reshape(2, -1).T.ravel()
        self._information = sparse.block_array(blocks, format="csr")[interleaved][:, interleaved]
        level, identity = smoothness * self._information.diagonal().mean(), sparse.identity(splines.size)

        deformations = model.modes * np.sqrt((q**2).mean(axis=0))[:, None, None, None]
        sizes = np.sqrt((model.fields[GAINS:, MOTION] ** 2 * model.magnitude).sum(axis=(1, 2, 3)) * q.var(axis=0))
        self._majors = int((sizes >= _MAJOR * sizes.max(initial=0)).sum()) or 1
        lacking = 1 + unexplained / _UNEXPLAINED
        self._motion, knee = [], _SLIDING_PX * max(ny, nx) / 64
        for some, firmness in ((deformations, 1.0), (deformations[self._majors :], lacking)):
            smooth = _reweighted(splines.curvature, some, knee) + _SLOPE * _reweighted(
                splines.slope, some, _SLIDING_SLOPE * knee
            )
            self._motion.append(sparse.kron(level * firmness * (smooth + _REST * identity), np.eye(2), "csr"))
        self._motion_factors = [BandFactor(self._information + each) for each in self._motion]

        brightness, plate = splines.gram(np.abs(image) ** 2 * sensitivity), splines.curvature.T @ splines.curvature
        level = brightness.diagonal().mean()
        self._contrast = sparse.csr_array(
            level / min(lacking, _FREEST_CONTRAST) * (_CONTRAST_SMOOTHNESS * plate + _CONTRAST_RIDGE * identity)
        )
        self._contrast_factor = BandFactor(brightness + self._contrast)
        self._coils = sparse.csr_array(level * _MAP_SMOOTHNESS * plate)
        self._coil_factor = BandFactor(splines.gram(np.abs(image) ** 2) + self._coils + 1e-2 * level * identity)

    def frame_variance(self) -> np.ndarray:
        """[(x, y), y, x] in pixel²: how well one frame and the prior alone determine u at each place."""
        first, second = (2 * each + np.arange(2)[:, None] for each in self._splines.pairs)
        return np.array([self._splines.variance(each) for each in self._motion_factors[0].inverse_at(first, second)])

    def smoother_factor(self, times: float) -> BandFactor:
        """The factor of M + times · R, whose solutions are a coarse optical flow."""
        return BandFactor(self._information + times * self._motion[0])

    def seen(self, fields: np.ndarray) -> np.ndarray:
        """M · u [any, coefficient · (x, y)]: the gradient that an error along each of `fields` causes."""
        return (self._information @ motion_rows(fields).T).T

    def as_fields(self, motion: np.ndarray, contrast: np.ndarray) -> np.ndarray:
        """The inverse of `motion_rows`, joined with γ."""
        motion = np.moveaxis(motion.reshape(-1, *self._shape, 2), -1, 1)
        return np.concatenate([motion, contrast.reshape(motion.shape)], axis=1)

    def apply(self, fields: np.ndarray) -> np.ndarray:
        """R · fields, for fields [any, 4, row, column]."""
        if not len(fields):
            return fields
        contrast = fields[:, CONTRAST].reshape(-1, self._size)
        rows = np.split(motion_rows(fields), [self._majors])
        motion = np.vstack([(prior @ some.T).T for prior, some in zip(self._motion, rows, strict=True)])
        return self.as_fields(motion, (self._contrast @ contrast.T).T)

    def solve(self, fields: np.ndarray) -> np.ndarray:
        """(M + R)⁻¹ · fields."""
        contrast = fields[:, CONTRAST].reshape(-1, self._size)
        rows = np.split(motion_rows(fields), [self._majors])
        motion = np.vstack([factor.solve(some) for factor, some in zip(self._motion_factors, rows, strict=True)])
        return self.as_fields(motion, self._contrast_factor.solve(contrast))

    def apply_to_coils(self, coils: np.ndarray) -> np.ndarray:
        return (self._coils @ coils.reshape(-1, self._size).T).T.reshape(coils.shape)

    def solve_for_coils(self, coils: np.ndarray) -> np.ndarray:
        return self._coil_factor.solve(coils.reshape(-1, self._size)).reshape(coils.shape)
