"""What the masks say about the gauge: an offset of some lines puts ghosts into ρ̂, and they may leave the support."""

import numpy as np
import scipy.fft

from spectrodyn.numerics.fourier import convolve
from spectrodyn.trackers.transport.lines import LOG_GAIN, PHASE, X, Y
from spectrodyn.trackers.transport.problem import Problem, SignalModel

# Where the ghosts stay inside a wide mask, all that is left of its slope comes from Gibbs ringing.
# At full weight that would outvote R. Ghosts that do leave the mask are strong enough with a tenth.
_TRUST = 0.1
# ρ̂ gives way to an offset, so the support is less stiff than it is with ρ̂ held. Down to a half, steps still descend.
_SHARE = 0.5
_MOST_COLUMNS = 96  # over all coils: enough for the curvature to about a tenth
_NOISE_MARGIN = 4.0  # a pixel with less power than this, over the noise's, is empty


def _slopes(signal: SignalModel) -> np.ndarray:
    """[4, 1, y, x]: the derivative of ρ̂ by each entry of the state, over ρ̂, as the support sees it.

    It is blind to a line's size. Any penalty on ρ̂ favours a smaller line with a larger gain, which means nothing.
    """
    slopes = np.zeros((4, 1, *signal.reference.shape[2:]), np.complex64)
    slopes[X], slopes[Y] = -1j * signal.axes.kx, -1j * signal.axes.ky[:, None]
    slopes[PHASE] = 1j
    return slopes * signal.axes.inner[1].astype(np.float32)


def _above_noise(problem: Problem) -> np.ndarray:
    """ρ̂ without its empty pixels.

    Noise fills the support as well at one offset as at any other. Counted as signal, it would make the support seem
    far stiffer than it is: the steps would crawl, and the covariance would be too sure.
    """
    signal = problem.signal
    images = scipy.fft.ifft2(signal.reference, norm="ortho")
    power = (np.abs(images) ** 2).mean(axis=1, keepdims=True)
    floor = np.float32(_NOISE_MARGIN * signal.noise * len(signal.axes.ky) / len(problem.lines))
    return scipy.fft.fft2(images * (1 - floor / np.maximum(power, floor)), norm="ortho", overwrite_x=True)


def support_descent(signal: SignalModel) -> np.ndarray:
    """[line, 4C]: minus half the support penalty's gradient in each line's offset."""
    outside = np.empty_like(signal.reference)
    for c, support in enumerate(signal.compartments.support):
        convolve(signal.reference[c], support, outside[c])
    product = (signal.reference * outside.conj()).sum(axis=1)
    return -_TRUST * (product[:, None] * _slopes(signal)[:, 0]).real.sum(axis=-1).reshape(-1, product.shape[1]).T


def _some_columns(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A systematic sample of `columns` [entry, y, column], drawn by energy, and weights that keep sums unbiased."""
    energy = (columns.real**2 + columns.imag**2).sum(axis=1, dtype=float)
    if energy.shape[1] <= _MOST_COLUMNS or not energy.any():
        return np.arange(energy.shape[1]), np.ones(energy.shape[1])
    share = (energy / np.maximum(energy.sum(axis=1, keepdims=True), 1e-30)).sum(axis=0)
    share *= _MOST_COLUMNS / share.sum()
    drawn, times = np.unique(np.cumsum(share).searchsorted(np.arange(_MOST_COLUMNS) + 0.5), return_counts=True)
    return drawn, times / share[drawn]


def support_curvature(problem: Problem, channel: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Half its curvature in the offsets. Offset m is patterns[line, m] in entry channel[m] of the state.

    The patterns vary along y alone, so it is a sum over the image's columns, of which a sample is enough.
    """
    signal, curvature, patterns = problem.signal, np.zeros((len(channel),) * 2), patterns.T.astype(np.float32)
    for c, (reference, support) in enumerate(zip(_above_noise(problem), signal.compartments.support, strict=True)):
        own = np.flatnonzero((channel // 4 == c) & (channel % 4 != LOG_GAIN))
        hybrid = scipy.fft.ifft(_slopes(signal) * reference, axis=-1, norm="ortho", overwrite_x=True)
        columns = hybrid.swapaxes(1, 2).reshape(4, len(support), -1)
        drawn, weight = _some_columns(columns)
        images = np.ascontiguousarray(columns[..., drawn])[channel[own] % 4]
        images.view(np.float32)[...] *= patterns[own, :, None]
        rows = scipy.fft.ifft(images, axis=1, norm="ortho", overwrite_x=True).view(np.float32)
        rows *= np.sqrt(support[:, drawn % support.shape[1]] * weight, dtype=np.float32).repeat(2, axis=-1)
        rows = rows.reshape(len(own), -1)
        curvature[np.ix_(own, own)] = rows @ rows.T
    return _TRUST * _SHARE * curvature
