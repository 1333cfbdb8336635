"""The signal model of the warp form, and its linearisation in the coordinates q.

Coil c sees S_c(x) · (1 + γ(x, t)) · ρ(x − u(x, t)), with (u, γ) = Σ_p q_p(t) Φ_p(x). The data term is
H = ½ Σ w(|k|) · |E S image − d|².
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TypeVar

import numpy as np
from scipy.ndimage import gaussian_filter

from spectrodyn.numerics.fourier import to_image
from spectrodyn.operators.sampling import Sampling
from spectrodyn.operators.warp import MOTION, Warp, Warped, mode_derivatives
from spectrodyn.trackers.warp.data_term import OUTLIER_MISFIT, Linearised, misfits, normal_equations
from spectrodyn.trackers.warp.frames import Frames

Result = TypeVar("Result")

GAINS = 2
"""The first two coordinates are fixed: the real and imaginary parts of a γ that is the same everywhere."""
_TISSUE = 0.12  # of the image's bright parts: anything darker is air or lung
_BATCH_PIXELS = 2**14  # of the frames that are worked on at once, so that their images stay in the cache
_SHARES, _LEAST_BATCHES = 4, 4  # the most threads that can be used, and the least work that is worth one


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

    def in_shares(self, count: int, work: Callable[[list[slice]], Result]) -> list[Result]:
        """`work` on each share of the batches of `count` frames. Shares, and so sums, do not depend on the threads."""
        size = max(_BATCH_PIXELS // self.reference.size, 1)
        batches = [slice(first, first + size) for first in range(0, count, size)]
        each = max(-(-len(batches) // _SHARES), _LEAST_BATCHES)
        shares = [batches[first : first + each] for first in range(0, len(batches), each)]
        if self.warp.threads == 1 or len(shares) == 1:
            return list(map(work, shares))
        with ThreadPoolExecutor(self.warp.threads) as pool:  # new threads inherit the job's low priority
            return list(pool.map(work, shares))

    def _by_batch(self, count: int, work: Callable[[slice], Result]) -> list[Result]:
        return list(chain.from_iterable(self.in_shares(count, lambda share: list(map(work, share)))))

    def warped(self, q: np.ndarray) -> Warped:
        """The images at q [frame, coordinate]."""
        deformations = q.astype(np.float32) @ self.basis.reshape(len(self.basis), -1)
        return self.warp.apply(self.table, deformations.reshape(len(q), *self.basis.shape[1:]))

    def predict(self, q: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """The samples [frame, readout, coil, sample] at q."""
        parts = self._by_batch(len(q), lambda p: self.sampling.encode(self.warped(q[p]).images, self.maps, keys[p]))
        return np.concatenate(parts)

    def misfit(self, residual: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """[frame, readout]: the weighted power of `residual`, over its usual value."""
        return misfits(residual, self.sampling.rings(keys), self.weights, self.residual_power)

    def cost(self, q: np.ndarray, frames: Frames) -> np.ndarray:
        """[frame, readout]: a robust form of H, which grows only as the logarithm of a large misfit."""
        misfit = self.misfit(frames.samples - self.predict(q, frames.keys), frames.keys)
        return np.log1p(misfit / OUTLIER_MISFIT) * frames.present

    def linearise(self, q: np.ndarray, frames: Frames, rate: np.ndarray | None = None) -> Linearised:
        """The derivative of a frame by q_p is −∇image · φ_p plus ρ times Φ_p's γ: on its readouts, that is A(m̂,Φ).

        With `rate`, q̇ per second, each readout is predicted for its own time and not for the frame's.
        """
        rate = np.zeros(q.shape) if rate is None else rate
        if len(q) == 1:
            return self._linearise(q, frames, rate)
        parts = self._by_batch(len(q), lambda p: self._linearise(q[p], frames[p], rate[p]))
        return Linearised(*map(np.concatenate, zip(*parts, strict=True)))

    def _linearise(self, q: np.ndarray, frames: Frames, rate: np.ndarray) -> Linearised:
        count, size = q.shape
        warped = self.warped(q)
        # The gain's real part comes second, for the imaginary one is i times that, and leaves room for the image.
        images = np.empty((count, size, 2, *self.warp.shape), np.float32)
        mode_derivatives(warped.slopes, self.fields, images)
        images[:, 1] = warped.images
        columns = self.sampling.encode(images.reshape(-1, *images.shape[2:]), self.maps, frames.keys.repeat(size, 0))
        columns = columns.reshape(count, size, *frames.samples.shape[1:])
        samples, present, rate = map(np.ascontiguousarray, (frames.samples, frames.present, rate))
        late_s, rings = (frames.readout_s - frames.time_s[:, None]) * present, self.sampling.rings(frames.keys)
        weighing = (rings, self.weights, self.residual_power)
        return Linearised(*normal_equations(samples, columns, present, late_s, rate, *weighing))
