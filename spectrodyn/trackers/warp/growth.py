"""A model from nothing, and one more mode for a model that leaves motion unexplained."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from spectrodyn.numerics import banded
from spectrodyn.numerics.fourier import frequencies, to_image, to_kspace
from spectrodyn.numerics.sparse_band import BandFactor
from spectrodyn.operators.sampling import RINGS, Sampling
from spectrodyn.operators.warp import Warp
from spectrodyn.trackers.warp.fit import Fit, History, data_gradient, sampling_density
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.model import GAINS, WarpModel
from spectrodyn.trackers.warp.priors import motion_rows

_MAP_SAMPLES = 5.0  # of k-space: the Gaussian's σ that leaves a coil's map and little of the anatomy
_FLOW_S = 0.035  # σ in time, so that a flow rests on more lines than one frame has
_FLOW_SMOOTHNESS = 10.0  # times the prior's
_LARGEST_FLOW = 1.5  # times the median, so that no mode is grown for a few frames
_CANDIDATES = 8
_FIRST_ROUGHNESS = 0.02  # of a new mode's RMS in a frame²
_GAIN_ROUGHNESS = 1e-4


def still_history(warp: Warp, sampling: Sampling, frames: Frames) -> History:
    """No motion yet: the coil maps and ρ̂ of the time-averaged images."""
    coils, splines, ones = frames.samples.shape[2], warp.splines, np.ones(RINGS, np.float32)
    nothing = np.zeros((0, 4, *splines.shape), np.float32)
    model = WarpModel(warp, sampling, np.zeros(warp.shape, np.complex64), nothing[:, :2], nothing, ones, ones)
    flat, totals = np.zeros((1, 2, *warp.shape), np.float32), np.zeros((coils, 2, *warp.shape), np.float32)
    flat[:, 0] = 1
    samples = (frames.samples * frames.present[..., None, None]).reshape(1, -1, *frames.samples.shape[2:])
    sampling.adjoint(samples, flat, np.zeros_like(totals), frames.keys.reshape(1, -1), totals)
    visits = sampling_density(model, frames, frames.present[..., None].repeat(sampling.samples, -1))
    kspace = to_kspace(totals[:, 0] + 1j * totals[:, 1]) / np.maximum(visits, 1)

    ky, kx = (frequencies(size) * size / (2 * np.pi * _MAP_SAMPLES) for size in warp.shape)
    blurred = to_image(kspace * np.exp(-(kx**2 + ky[:, None] ** 2) / 2))
    size = np.linalg.norm(blurred, axis=0) + 1e-9
    gram = splines.gram(size**2)
    smooth = splines.curvature.T @ splines.curvature + 0.01 * splines.slope.T @ splines.slope
    factor = BandFactor(gram + gram.diagonal().mean() * (0.3 * smooth + 1e-9 * sparse.identity(splines.size)))
    wanted = splines.reduce(np.stack([blurred.real, blurred.imag], axis=1) * size)
    coefficients = factor.solve(wanted.reshape(-1, splines.size)).reshape(wanted.shape).astype(np.float32)
    maps = splines.expand(coefficients[:, 0] + 1j * coefficients[:, 1])
    image = (maps.conj() * to_image(kspace)).sum(axis=0) / np.maximum((np.abs(maps) ** 2).sum(axis=0), 0.25)
    model = replace(model, reference=(to_kspace(image) * (visits > 0)).astype(np.complex64), coils=coefficients)
    return History(frames, model, np.zeros((len(frames), GAINS)), np.eye(GAINS) / _GAIN_ROUGHNESS**2)


def with_mode(history: History, mode: np.ndarray, q: np.ndarray) -> History:
    """The history with one more mode [4, row, column], whose coordinate is q [frame]."""
    size = float(np.sqrt(np.mean(q**2)))
    modes = np.concatenate([history.model.modes, size * mode[None]]).astype(np.float32)
    precision = np.pad(history.precision, (0, 1))
    precision[-1, -1] = _FIRST_ROUGHNESS**-2
    return History(
        history.frames, replace(history.model, modes=modes), np.column_stack([history.q, q / size]), precision
    )


def grown(history: History, fit: Fit) -> tuple[History, float]:
    """The history with the mode that the residual asks for most, and how far that one stands out.

    Each frame's gradient, solved with M + prior, is a coarse optical flow. The leading singular pair of these flows is
    the new q and Φ. The later singular values show what the sampling and the noise alone would give.
    """
    model, q = history.model, history.q
    gradients = motion_rows(data_gradient(model, q, history.frames, fit.weights).deformations)
    factor = fit.prior.smoother_factor(_FLOW_SMOOTHNESS)
    flows = factor.whiten(-gaussian_filter1d(gradients, _FLOW_S / history.frames.step_s, axis=0, mode="nearest").T)
    known = np.linalg.qr(np.column_stack([np.ones(len(q)), q[:, GAINS:]]))[0]
    flows -= flows @ known @ known.T
    along = np.linalg.qr(factor.whiten(fit.prior.seen(model.modes).T))[0]
    flows -= along @ (along.T @ flows)
    norms = np.linalg.norm(flows, axis=0) + 1e-30
    flows *= np.minimum(_LARGEST_FLOW * np.median(norms) / norms, 1)
    axes = flows[:: max(len(flows) // (2 * _CANDIDATES), 1)].T
    for _ in range(4):
        axes = np.linalg.qr(flows.T @ (flows @ axes))[0]
    left, values, right = np.linalg.svd(flows @ axes, full_matrices=False)
    motion = left[:, 0] * values[0]
    banded.backward(factor.upper, motion)
    mode = fit.prior.as_fields(motion, np.zeros_like(motion))[0]
    return with_mode(history, mode, axes @ right[0]), float(
        (values[0] / (values[min(_CANDIDATES, len(values)) // 2] + 1e-30)) ** 2
    )
