"""The error of the fields Φ, which is far larger than that of q.

Its causes are mostly systematic, so each has a measure that the history gives, and a factor that was set to match the
errors on bodies whose truth is known. docs/warp.md has the method.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from spectrodyn.operators.warp import MOTION
from spectrodyn.settings.warp import WarpSettings
from spectrodyn.trackers.warp.fit import Fit, History, reweighted, sampling_density, unexplained
from spectrodyn.trackers.warp.model import GAINS

_TEXTURE = 0.16  # of the error with which one frame of 22 ms alone places the tissue
_YOUNG_S = 6.0  # a history this short doubles that variance
_MOTION = 0.02  # of the motion itself
_HOLES = 1.2  # times the motion and the share of k-space that is never measured
_SLIDING = 4.0  # times the field's departure from its local mean
_NEAR = 0.025  # of the field of view: the σ of a local mean
_CHANGE = 1.2  # times what the last round changed, which is what further rounds would add up to
_DETAIL_RAD = 2 * np.pi * 0.25  # per pixel: at this frequency, what is unexplained is read as a displacement
_MOST_SHARE = 6.0
_REAL = 0.02  # where this much is unexplained, half of the minor modes' variance may be wrong


class FieldError(NamedTuple):
    variance_px2: np.ndarray
    """[(x, y), y, x]: of u at a usual q."""
    unexplained: float
    """As in `fit.unexplained`."""


def _change(history: History, former: History) -> np.ndarray:
    """[(x, y), y, x]: the variance over the frames of the difference in u."""
    q = np.hstack([history.q[:, GAINS:], -former.q[:, GAINS:]])
    q -= q.mean(axis=0)
    fields = np.concatenate([each.model.fields[GAINS:, MOTION] for each in (history, former)])
    return np.abs((np.tensordot(q.T @ q / len(q), fields, 1) * fields).sum(axis=0))


def _holes(history: History) -> float:
    """The share of k-space, within the sampling's reach, that is never measured on either side of the centre."""
    model, frames = history.model, history.frames
    visits = sampling_density(model, frames, frames.present[..., None].repeat(model.sampling.samples, -1))
    ky, kx = ((np.arange(size) - size // 2) / size for size in visits.shape)
    seen = (visits + np.roll(visits[::-1, ::-1], 1 - np.array(visits.shape) % 2, (0, 1))) > 0
    reach = min(np.abs(ky[seen.any(axis=1)]).max(), np.abs(kx[seen.any(axis=0)]).max())
    return 1 - float(seen[np.hypot(kx, ky[:, None]) <= 0.9 * reach].mean())


def field_error(history: History, former: History, settings: WarpSettings) -> FieldError:
    """former: the history before its last round."""
    history, trust = reweighted(history)
    model, step_s, lacking = history.model, history.frames.step_s, unexplained(history, trust)
    q = history.q[:, GAINS:] - history.q[:, GAINS:].mean(axis=0)
    sizes, axes = np.linalg.eigh(q.T @ q / len(q))
    fields = np.tensordot((axes * np.sqrt(np.abs(sizes))).T, model.fields[GAINS:, MOTION], 1)
    seen = (fields * np.sqrt(model.magnitude)).reshape(len(fields), 2 * model.magnitude.size)
    fields = np.tensordot(np.linalg.eigh(seen @ seen.T)[1].T, fields, 1)  # uncorrelated, and the largest last
    motion, minor = (fields**2).sum(axis=0), (fields[:-1] ** 2).sum(axis=0)

    youth = 1 + _YOUNG_S / (len(q) * step_s)
    texture = Fit(history, trust, settings).prior.frame_variance() * step_s / 0.022 * youth
    width = _NEAR * max(model.warp.shape)
    sliding = ((fields - gaussian_filter(fields, width, mode="nearest", truncate=1.2, axes=(2, 3))) ** 2).sum(axis=0)
    # What the model leaves unexplained may be motion, and most likely where there is motion already.
    size = np.sqrt(motion.sum(axis=0))
    share = np.minimum(0.2 + size / (np.average(size, weights=model.magnitude**2) + 1e-12), _MOST_SHARE)
    missed = lacking / _DETAIL_RAD**2 * share / 2 + minor * lacking / (lacking + _REAL)
    near_sliding = gaussian_filter(sliding, width, truncate=0.8, axes=(1, 2))
    variance = (
        _TEXTURE**2 * texture
        + (_MOTION**2 + (_HOLES * _holes(history)) ** 2) * motion
        + _SLIDING**2 * near_sliding
        + missed
    )
    return FieldError(variance + _CHANGE**2 * gaussian_filter(_change(history, former), width, axes=(1, 2)), lacking)
