"""What the image says about the gauge: an offset of some lines blurs ρ̂, and puts ghosts where it should be empty.

Each compartment has a penalty ‖√w · F⁻¹(h · ρ̂)‖². One that moves without a trusted law is brought into focus: h is the
image's gradient, and w is large where there is no edge. For any other, h = 1 and w is the cost of leaving its mask.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from spectrodyn.trackers.transport.lines import PHASE, Axes, X, Y
from spectrodyn.trackers.transport.problem import Problem

# Where the ghosts stay inside a wide mask, all that is left of its slope comes from Gibbs ringing.
# At full weight that would outvote R. Ghosts that do leave the mask are strong enough with a tenth.
_MASK_WEIGHT = 0.1
_FOCUS_WEIGHT = 0.5  # of 1 / power, which takes each pixel as independent. From 0.3 to 1 the errors are the same.
_FLAT, _EDGE = 1e-3, 0.1  # of the strongest edge's power: less than the first is flat, and more than the second is free
# The m̂ block gives way to the mask, so its penalty curves less than with ρ̂ held. Down to a half, steps still descend.
_MASK_CURVATURE = 0.5
_FOCUS_CURVATURE = 0.75  # w gives way too, since it follows the edges. At 1, a step leaves a fifth of an offset.
_MOST_COLUMNS = 96  # over all coils: enough for the curvature to about a tenth
_NOISE_MARGIN = 4.0  # a pixel with less power than this, over the noise's, is empty


def _slopes(axes: Axes) -> np.ndarray:
    """[4, 1, y, x]: the derivative of ρ̂ by each entry of the state, over ρ̂, as the penalty sees it.

    It is blind to a line's size. Any penalty on ρ̂ favours a smaller line with a larger gain, which means nothing.
    """
    slopes = np.zeros((4, 1, *axes.grid.shape), np.complex64)
    slopes[X], slopes[Y], slopes[PHASE] = -1j * axes.kx, -1j * axes.ky[:, None], 1j
    return slopes * axes.inner[1].astype(np.float32)


class Ghosts(NamedTuple):
    """One compartment's penalty."""

    axes: Axes
    kspace: np.ndarray
    """h · ρ̂ [coil, y, x]"""
    images: np.ndarray
    """Its inverse transform."""
    weight: np.ndarray
    """w [y, x]"""
    signal_share: np.ndarray
    """[y, x]: how much of each pixel is not noise."""
    curvature_share: float

    @classmethod
    def of(cls, problem: Problem, c: int) -> "Ghosts":
        signal, axes = problem.signal, problem.signal.axes
        kspace, noise = signal.reference[c], _NOISE_MARGIN * signal.noise * len(axes.ky) / len(problem.lines)
        focus = signal.compartments.labels[c] and signal.prior.odes[c] is None and not problem.blur_px
        if focus:
            kspace, noise = kspace * axes.gradient, noise * np.vdot(axes.gradient, axes.gradient).real / kspace[0].size
        images = scipy.fft.ifft2(kspace, norm="ortho")
        power = (images.real**2 + images.imag**2).mean(axis=0)
        share = 1 - np.float32(noise) / np.maximum(power, np.float32(noise))
        if not focus:
            return cls(axes, kspace, images, _MASK_WEIGHT * signal.compartments.support[c], share, _MASK_CURVATURE)
        for axis in range(2):  # an edge may move by a pixel
            power = (power + np.roll(power, 1, axis) + np.roll(power, -1, axis)) / 3
        peak = float(power.max()) + 1e-30
        weight = np.maximum(1 / (max(_FLAT * peak, float(noise)) + power) - 1 / (_EDGE * peak), 0)
        return cls(axes, kspace, images, float(_FOCUS_WEIGHT * signal.noise) * weight, share, _FOCUS_CURVATURE)

    def descent(self) -> np.ndarray:
        """[line, 4]: minus half its gradient in each line's offset."""
        outside = scipy.fft.fft2(self.images * self.weight, norm="ortho", overwrite_x=True)
        product = np.einsum("ryx,ryx->yx", self.kspace.conj(), outside).imag * self.axes.inner[1]
        descent, total = np.zeros((len(product), 4)), product.sum(axis=1)
        descent[:, X], descent[:, Y], descent[:, PHASE] = product @ self.axes.kx, total * self.axes.ky, -total
        return descent

    def curvature(self, entry: np.ndarray, patterns: np.ndarray) -> np.ndarray:
        """Half its curvature in the offsets. Offset m is patterns[line, m] in entry[m] of the state.

        The patterns vary along y alone, so it is a sum over the image's columns, of which a sample is enough. Noise is
        left out, since it fills the image as well at one offset as at any other: counted as signal, it would make the
        steps crawl, and the covariance too sure.
        """
        kspace = scipy.fft.fft2(self.images * self.signal_share, norm="ortho", overwrite_x=True)
        hybrid = scipy.fft.ifft(_slopes(self.axes) * kspace, axis=-1, norm="ortho", overwrite_x=True)
        columns = hybrid.swapaxes(1, 2).reshape(4, len(self.weight), -1)
        drawn, times = _some_columns(columns)
        images = np.ascontiguousarray(columns[..., drawn])[entry]
        images.view(np.float32)[...] *= patterns.T.astype(np.float32)[:, :, None]
        rows = scipy.fft.ifft(images, axis=1, norm="ortho", overwrite_x=True).view(np.float32)
        rows *= np.sqrt(self.weight[:, drawn % self.weight.shape[1]] * times, dtype=np.float32).repeat(2, axis=-1)
        rows = rows.reshape(len(entry), -1)
        return self.curvature_share * (rows @ rows.T)


def _some_columns(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A systematic sample of `columns` [entry, y, column], drawn by energy, and weights that keep sums unbiased."""
    energy = (columns.real**2 + columns.imag**2).sum(axis=1, dtype=float)
    if energy.shape[1] <= _MOST_COLUMNS or not energy.any():
        return np.arange(energy.shape[1]), np.ones(energy.shape[1])
    share = (energy / np.maximum(energy.sum(axis=1, keepdims=True), 1e-30)).sum(axis=0)
    share *= _MOST_COLUMNS / share.sum()
    drawn, times = np.unique(np.cumsum(share).searchsorted(np.arange(_MOST_COLUMNS) + 0.5), return_counts=True)
    return drawn, times / share[drawn]
