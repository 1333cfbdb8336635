"""The signal model of the warp form, and its linearisation in the coordinates q.

Coil c sees S_c(x) · (1 + γ(x, t)) · ρ(x − u(x, t)), with (u, γ) = Σ_p q_p(t) Φ_p(x). The data term is
H = ½ Σ w(|k|) · |E S image − d|².
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from spectrodyn.numerics.fourier import to_image
from spectrodyn.operators.sampling import Sampling
from spectrodyn.operators.warp import MOTION, Warp, Warped, mode_derivatives
from spectrodyn.trackers.warp.frames import Frames

GAINS = 2
"""The first two coordinates are fixed: the real and imaginary parts of a γ that is the same everywhere."""
OUTLIER_MISFIT = 3.0
"""A readout is weighed down once its misfit is this many times the usual one."""
_TISSUE = 0.12  # of the image's bright parts: anything darker is air or lung
_BATCH_PIXELS = 2**14  # of the frames that are worked on at once, so that their images stay in the cache


class Linearised(NamedTuple):
    """H of each frame, as a quadratic in a step of its coordinates."""

    normal: np.ndarray
    """[frame, coordinate, coordinate]: Re JᴴWJ."""
    descent: np.ndarray
    """[frame, coordinate]: minus the gradient."""
    misfit: np.ndarray
    """[frame, readout]: the mean squared residual over its usual power."""


@dataclass(frozen=True, eq=False)
class WarpModel:
    """Everything but q that explains the readouts."""

    warp: Warp
    sampling: Sampling
    reference: np.ndarray
    """ρ̂: complex64 [y, x]"""
    coils: np.ndarray
    """S in spline coefficients: float32 [coil, 2, row, column]."""
    modes: np.ndarray
    """Φ in spline coefficients: float32 [mode, 4, row, column]."""
    weights: np.ndarray
    """w: float32 [ring], which is 2 over the residual's power, rolled off at the edge of k-space."""
    residual_power: np.ndarray
    """[ring]"""

    @cached_property
    def table(self) -> np.ndarray:
        return self.warp.table(self.reference)

    @cached_property
    def maps(self) -> np.ndarray:
        """S [coil, 2, y, x]"""
        return self.warp.splines.expand(self.coils)

    @cached_property
    def basis(self) -> np.ndarray:
        """[coordinate, 4, row, column]: the two gains, and then the modes."""
        gains = np.zeros((GAINS, *self.modes.shape[1:]), np.float32)
        gains[0, 2] = gains[1, 3] = 1
        return np.concatenate([gains, self.modes])

    @cached_property
    def fields(self) -> np.ndarray:
        """`basis` on the image grid: [coordinate, 4, y, x]."""
        return self.warp.splines.expand(self.basis)

    @cached_property
    def peak_px(self) -> np.ndarray:
        """[coordinate]: how far a unit of each moves the most mobile tissue. A unit of gain counts as a pixel."""
        moved_px = np.linalg.norm(self.fields[GAINS:, MOTION], axis=1)[:, self.tissue]
        return np.append(np.ones(GAINS), np.percentile(moved_px, 98, axis=1))

    @cached_property
    def tissue(self) -> np.ndarray:
        """bool [y, x]: where there is signal."""
        smooth = gaussian_filter(self.magnitude, 0.7)
        return smooth >= _TISSUE * np.percentile(smooth, 98)

    @cached_property
    def magnitude(self) -> np.ndarray:
        """[y, x]: the reference as the coils see it."""
        return np.abs(to_image(self.reference)) * np.linalg.norm(self.maps.reshape(-1, *self.warp.shape), axis=0)

    def batches(self, count: int) -> Iterator[slice]:
        size = max(_BATCH_PIXELS // self.reference.size, 1)
        return (slice(first, first + size) for first in range(0, count, size))

    def warped(self, q: np.ndarray) -> Warped:
        """The images at q [frame, coordinate]."""
        deformations = q.astype(np.float32) @ self.basis.reshape(len(self.basis), -1)
        return self.warp.apply(self.table, deformations.reshape(len(q), *self.basis.shape[1:]))

    def predict(self, q: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """The samples [frame, readout, coil, sample] at q."""
        parts = self.batches(len(q))
        return np.concatenate([self.sampling.encode(self.warped(q[p]).images, self.maps, keys[p]) for p in parts])

    def misfit(self, residual: np.ndarray, weights: np.ndarray, rings: np.ndarray) -> np.ndarray:
        """[frame, readout]: the weighted power of `residual`, over its usual value."""
        usual = (weights * self.residual_power[rings]).sum(axis=-1) * residual.shape[2]
        return np.einsum("flcs,fls->fl", residual.real**2 + residual.imag**2, weights) / usual

    def cost(self, q: np.ndarray, frames: Frames) -> np.ndarray:
        """[frame, readout]: a robust form of H, which grows only as the logarithm of a large misfit."""
        rings = self.sampling.rings(frames.keys)
        misfit = self.misfit(frames.samples - self.predict(q, frames.keys), self.weights[rings], rings)
        return np.log1p(misfit / OUTLIER_MISFIT) * frames.present

    def linearise(self, q: np.ndarray, frames: Frames, rate: np.ndarray | None = None) -> Linearised:
        """The derivative of a frame by q_p is −∇image · φ_p plus ρ times Φ_p's γ: on its readouts, that is A(m̂,Φ).

        With `rate`, q̇ per second, each readout is predicted for its own time and not for the frame's.
        """
        parts = [self._linearise(q[p], frames[p], None if rate is None else rate[p]) for p in self.batches(len(q))]
        return parts[0] if len(parts) == 1 else Linearised(*map(np.concatenate, zip(*parts, strict=True)))

    def _linearise(self, q: np.ndarray, frames: Frames, rate: np.ndarray | None) -> Linearised:
        count, size = q.shape
        warped = self.warped(q)
        # The gain's real part comes second, for the imaginary one is i times that, and leaves room for the image.
        images = np.empty((count, size, 2, *self.warp.shape), np.float32)
        mode_derivatives(warped.slopes, self.fields, images)
        images[:, 1] = warped.images
        columns = self.sampling.encode(images.reshape(-1, *images.shape[2:]), self.maps, frames.keys.repeat(size, 0))
        columns = columns.reshape(count, size, *frames.samples.shape[1:])
        residual = frames.samples - columns[:, 1]
        columns[:, 1] = 1j * columns[:, 0]
        if rate is not None:
            drift = rate[:, None].astype(np.float32) @ columns.reshape(count, size, -1).view(np.float32)
            late_s = ((frames.readout_s - frames.time_s[:, None]) * frames.present).astype(np.float32)
            residual -= drift.view(np.complex64).reshape(residual.shape) * late_s[..., None, None]
        rings = self.sampling.rings(frames.keys)
        weights = self.weights[rings]
        misfit = self.misfit(residual, weights, rings)
        weights *= (frames.present * robust_weights(misfit))[..., None]
        weighted = (columns * weights[:, None, :, None]).reshape(count, size, -1).view(np.float32)
        normal = weighted @ columns.reshape(count, size, -1).view(np.float32).transpose(0, 2, 1)
        descent = weighted @ residual.reshape(count, -1, 1).view(np.float32).reshape(count, -1, 1)
        return Linearised(normal.astype(float), descent[..., 0].astype(float), misfit)


def robust_weights(misfit: np.ndarray) -> np.ndarray:
    """1 for a readout with about the usual misfit, and less for a spike or for what the model cannot follow."""
    return OUTLIER_MISFIT / np.maximum(misfit, OUTLIER_MISFIT)


def frame_misfit(misfit: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The geometric mean over a frame's readouts, which one spike hardly moves. NaN where there are none."""
    count = present.sum(axis=-1)
    return np.exp((np.log(misfit + 1e-9) * present).sum(axis=-1) / np.where(count, count, np.nan))
