"""A quick test of whether a motion can have a law at all, which spares breathing the search.

It is a weak form with a Gaussian kernel: the smoothed acceleration is regressed on the whole library, smoothed alike.
What all the terms together leave, no few of them can explain.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spectrodyn.data.signals import Drive
from spectrodyn.dynamics.discovery.library import Expansion, Library
from spectrodyn.settings.discovery import DiscoverySettings

_KERNEL_RADIANS = 0.2  # of the motion's own phase. It keeps the harmonics in which breaths differ from an oscillator.
_LEAST_KERNEL = 2.0  # samples
_NOISE_SHARE = 0.1  # the kernel is widened until noise is no more than this share of the acceleration
_LEFT = 0.2  # of the acceleration, beyond the noise: laws leave under 0.1, and real breathing over 0.3
_WIDENINGS = 4


def may_have_law(
    time_s: np.ndarray, paths: np.ndarray, error: float, step_s: float, drive: Drive, settings: DiscoverySettings
) -> bool:
    """Whether the first of `paths` [coordinate, time], with the white noise `error`, may obey an equation.

    Its samples are `step_s` apart, but for gaps.
    """
    even_s = np.arange(time_s[0], time_s[-1], step_s)
    q = np.array([np.interp(even_s, time_s, path - path.mean()) for path in paths])
    v = gaussian_filter1d(q, _LEAST_KERNEL / 2, order=1, mode="nearest") / step_s
    width = max(_KERNEL_RADIANS * q[0].std() / (v[0].std() * step_s + 1e-30), _LEAST_KERNEL)
    seen = np.abs(time_s[np.searchsorted(time_s[:-1], even_s)] - even_s) < 2 * step_s
    for _ in range(_WIDENINGS):
        firm = gaussian_filter1d(1.0 * seen, width, mode="constant") > 0.999
        acceleration = gaussian_filter1d(q[0], width, order=2, mode="nearest", truncate=6)[firm]
        noise = error * np.sqrt(3 / (8 * np.sqrt(np.pi) * width**5))
        if not firm.any() or noise < _NOISE_SHARE * acceleration.std():
            break
        width *= 1.4
    signals = [*drive.surrogates(even_s).values(), *q[1:], *v[1:], np.ones(len(even_s))]
    forcing, expansion = drive.forcing(even_s), Expansion.of(Library.of(settings, (), ()).features, np.ptp(q[0]) / 2)
    own = expansion.columns(q[0], v[0], np.zeros((1, len(even_s))) if forcing is None else forcing[None])
    columns = gaussian_filter1d(np.vstack([own, *signals]), width, mode="nearest")[:, firm].T
    if len(columns) <= columns.shape[1]:
        return True
    columns /= np.linalg.norm(columns, axis=0) + 1e-300
    left = acceleration - columns @ np.linalg.lstsq(columns, acceleration, rcond=1e-6)[0]
    return bool(np.mean(left**2) < _LEFT**2 * np.mean(acceleration**2) + noise**2)
