"""Forecasts of a motion that has no law, by regression on its own past.

Each principal component z of the coordinates has one regression per horizon h, refitted as the motion goes on:

    z(t + h) − z(t) = Σ_lag w_lag · (z(t − lag) − z(t)) + w · (mean − z(t)) + Σ_k w_k · phase_k(t)

The last terms are functions of the first component's position and velocity. They let breathing in differ from breathing
out. Each grows only in proportion to the motion, so a deeper breath than any before is not extrapolated wildly.
"""

import numpy as np

from spectrodyn.numerics.jit import kernel

_LAGS_S = (0.022, 0.044, 0.088, 0.132, 0.2, 0.3, 0.42, 0.57, 0.75, 1.0)  # denser where the past says most
_VELOCITY_LAG = 2  # the lag over which the first component's velocity is taken
_VELOCITY_GAIN = 5.0  # makes that lag's change about as large as the position, at the pace of breathing
_PHASE_TERMS = 5  # the last columns of the regression, which have a ridge of their own
_MEMORY_S = 30.0  # several breaths, as is the past that is kept
_RIDGE, _PHASE_RIDGE = 1e-4, 0.03  # shares of a column's own sum of squares: two seconds of data must not overfit
_AXES_S = 2.0  # the principal axes are checked this often
_AXES_DRIFT = 0.9  # and renewed if a new first axis would leave less than this share of what the old one leaves
_RELEARNT_ROWS = 300  # rows of the past that are used after that. Neighbouring rows say much the same.


@kernel
def _features(track: np.ndarray, now: int, lags: np.ndarray, axis: int, row: np.ndarray) -> None:
    """Fill `row` for the bin `now`. track: ring buffer [bin, (z, z's running mean), component]."""
    length, count = len(track), len(lags)
    here = track[now % length, 0, axis]
    for i in range(count):
        row[i] = track[max(now - lags[i], 0) % length, 0, axis] - here
    row[count] = track[now % length, 1, axis] - here
    first = track[now % length, 0, 0]
    a = first - track[now % length, 1, 0]
    b = _VELOCITY_GAIN * (first - track[max(now - lags[min(_VELOCITY_LAG, count - 1)], 0) % length, 0, 0])
    radius = np.sqrt(a * a + b * b) + 1e-30
    row[count + 1], row[count + 2], row[count + 3] = a * a / radius, a * b / radius, abs(b)
    row[count + 4], row[count + 5] = b * abs(b) / radius, a * abs(b) / radius


@kernel
def _learn(
    track: np.ndarray,
    first: int,
    last: int,
    stride: int,
    lags: np.ndarray,
    steps: np.ndarray,
    fade: float,
    gram: np.ndarray,
) -> None:
    """Add the forecasts that fell due in every `stride`th bin to gram [component, horizon, n, n + 1] = [AᵀA, Aᵀb]."""
    length, size, kept = len(track), gram.shape[2], fade**stride
    row = np.empty(size + 1)
    for now in range(first, last + 1, stride):
        for h in range(len(steps)):
            whole = int(np.ceil(steps[h]))
            then, back = now - whole, whole - steps[h]
            for axis in range(len(gram) if then >= 0 else 0):
                _features(track, then, lags, axis, row)
                later = (1 - back) * track[now % length, 0, axis] + back * track[(now - 1) % length, 0, axis]
                row[size] = later - track[then % length, 0, axis]
                if not np.isnan(row.sum()):
                    for i in range(size):
                        for j in range(size + 1):
                            gram[axis, h, i, j] = kept * gram[axis, h, i, j] + stride * row[i] * row[j]


@kernel
def _solve(gram: np.ndarray, weights: np.ndarray) -> None:
    """weights [horizon, n] from one component's regressions, by Gaussian elimination."""
    size = gram.shape[1]
    for h in range(len(gram)):
        work = gram[h].copy()
        for i in range(size):
            work[i, i] += (_RIDGE if i < size - _PHASE_TERMS else _PHASE_RIDGE) * work[i, i] + 1e-24
        for i in range(size):
            for below in range(i + 1, size):
                share = work[i, below] / work[i, i]
                for j in range(below, size + 1):
                    work[below, j] -= share * work[i, j]
        for i in range(size - 1, -1, -1):
            total = work[i, size]
            for j in range(i + 1, size):
                total -= work[i, j] * weights[h, j]
            weights[h, i] = total / work[i, i]


@kernel
def _predict(
    q: np.ndarray,
    axes: np.ndarray,
    track: np.ndarray,
    now: int,
    lags: np.ndarray,
    steps: np.ndarray,
    fade: float,
    gram: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Learn from the newest q, and return q [horizon, coordinate]. The components are refitted in turn."""
    size, slot, before = len(q), now % len(track), (now - 1) % len(track)
    for axis in range(size):
        z = 0.0
        for i in range(size):
            z += q[i] * axes[i, axis]
        mean = track[before, 1, axis] if not np.isnan(track[before, 1, axis]) else z
        track[slot, 0, axis] = z
        track[slot, 1, axis] = mean + (z - mean) * max(3 * (1 - fade), 1 / (now + 1)) if not np.isnan(z) else mean
    _learn(track, now, now, 1, lags, steps, fade, gram)
    _solve(gram[now % size], weights[now % size])
    result, row = np.zeros((len(steps), size)), np.empty(weights.shape[2])
    for axis in range(size):
        _features(track, now, lags, axis, row)
        for h in range(len(steps)):
            z = track[slot, 0, axis]
            for i in range(len(row)):
                if not np.isnan(row[i]):
                    z += weights[axis, h, i] * row[i]
            for i in range(size):
                result[h, i] += z * axes[i, axis]
    return result


class Regressor:
    """Takes every bin's coordinates in turn. `steps` are the horizons in bins."""

    def __init__(self, size: int, bin_s: float, steps: np.ndarray) -> None:
        assert size > 0, "the kernels index a first component"
        self._steps, self._fade = steps, float(np.exp(-bin_s / _MEMORY_S))
        self._lags = np.unique(np.maximum(np.round(np.array(_LAGS_S) / bin_s), 1)).astype(np.int64)
        self._reach = int(self._lags[-1] + steps.max(initial=0)) + 2
        self._check_bins, self._now = max(round(_AXES_S / bin_s), 1), -1
        self._axes = np.eye(size)
        self._adopt(np.full((int(_MEMORY_S / bin_s) + self._reach, 2, size), np.nan))

    def predict(self, q: np.ndarray) -> np.ndarray:
        """q [horizon, coordinate], given the next bin's."""
        if self._now % self._check_bins == self._check_bins // 2 and self._axes_have_drifted():
            self._adopt(self._track @ self._axes.T)
        self._now += 1
        return _predict(
            q, self._axes, self._track, self._now, self._lags, self._steps, self._fade, self._gram, self._weights
        )

    def change_coordinates(self, matrix: np.ndarray, offset: np.ndarray) -> None:
        """From now on q is matrix · (the former q) + offset."""
        self._adopt(self._track @ (matrix @ self._axes).T + offset)

    def _axes_have_drifted(self) -> bool:
        scatter = _scatter(self._track)
        rest, least = np.trace(scatter[1:, 1:]), np.linalg.eigvalsh(scatter)[:-1].sum()
        return bool(_AXES_DRIFT * rest > least + 1e-30)

    def _adopt(self, track: np.ndarray) -> None:
        """Turn a ring buffer of q to its principal axes, and learn its past again."""
        size, columns = track.shape[2], len(self._lags) + 1 + _PHASE_TERMS
        self._axes = np.ascontiguousarray(np.linalg.eigh(_scatter(track))[1][:, ::-1])
        self._track = track @ self._axes
        self._gram = np.zeros((size, len(self._steps), columns, columns + 1))
        self._weights = np.zeros(self._gram.shape[:3])
        first = max(self._now - len(track) + self._reach, 0)
        stride = max(self._now - first, 0) // _RELEARNT_ROWS + 1
        _learn(self._track, first, self._now, stride, self._lags, self._steps, self._fade, self._gram)
        for gram, weights in zip(self._gram, self._weights, strict=True):
            _solve(gram, weights)


def _scatter(track: np.ndarray) -> np.ndarray:
    """The sum of outer products of a ring buffer's known values about their running mean."""
    centred = np.nan_to_num(track[:, 0] - track[:, 1])
    return centred.T @ centred
