"""A shift of the whole body, which is too large for a gradient to find."""

from dataclasses import replace

import numpy as np
import scipy.fft

from spectrodyn.trackers.warp.filter import Filter
from spectrodyn.trackers.warp.fit import History, sampling_density
from spectrodyn.trackers.warp.follower import DOUBTFUL_MISFIT, Follower, landmarks_of
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.growth import with_mode
from spectrodyn.trackers.warp.model import WarpModel

_FRAMES = 24  # that are correlated: enough to cover k-space
_FINER = 4
_LEAST_PX = 0.4  # a smaller shift is within reach of the fit
_GAIN = 0.8  # the factor by which a shift must lower the misfit


def best_shift_px(model: WarpModel, q: np.ndarray, frames: Frames) -> np.ndarray:
    """(x, y): the peak of the cross-correlation of the frames with the image at q, with every |k| weighed alike."""
    predicted = model.predict(np.tile(q, (len(frames), 1)), frames.keys)
    product = (frames.samples * predicted.conj()).sum(axis=2) * frames.present[..., None]
    product = product / (np.sqrt(np.abs(product)) + 1e-9) * model.weights[model.sampling.rings(frames.keys)] ** 0.5
    spectrum = sampling_density(model, frames, product.real) + 1j * sampling_density(model, frames, product.imag)
    shape = _FINER * np.array(spectrum.shape)
    peak = np.unravel_index(np.abs(scipy.fft.ifft2(spectrum, tuple(shape))).argmax(), shape)
    return ((peak + shape // 2) % shape - shape // 2)[::-1] / _FINER


def with_shift(history: History, misfit: np.ndarray) -> History:
    """The history with a mode that shifts everything, if that explains its last frames, which left `misfit` [frame]."""
    logarithm = np.log(np.nan_to_num(misfit, nan=1.0, posinf=1e3))
    if logarithm[-_FRAMES:].mean() < np.log(DOUBTFUL_MISFIT):
        return history
    before, fresh = history[: -len(misfit)], history.frames[-len(misfit) :]
    shift_px = best_shift_px(history.model, np.median(before.q, axis=0), fresh[-_FRAMES:])
    if np.linalg.norm(shift_px) < _LEAST_PX:
        return history
    mode = np.zeros_like(history.model.basis[0])
    mode[:2] = shift_px[:, None, None]
    shifted = with_mode(history, mode, np.ones(len(history.q)))
    landmarks = np.vstack([np.insert(landmarks_of(before.q), before.q.shape[1], value, axis=1) for value in (0, 1)])
    q, left = Follower(Filter(shifted.model, shifted.precision, history.frames.step_s), landmarks).run(fresh[::-1])
    if np.log(np.nan_to_num(left[:_FRAMES], nan=1.0, posinf=1e3)).mean() > logarithm[-_FRAMES:].mean() + np.log(_GAIN):
        return history
    return replace(shifted, q=np.vstack([np.pad(before.q, ((0, 0), (0, 1))), q[::-1]]))
