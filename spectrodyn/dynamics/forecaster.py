"""Forecasts of a vector of coordinates, by a trusted law or else by regression, with honest covariances.

A regression's covariance is that of its own past errors. A law's is scaled by how wrong its recent forecasts were, so
that it holds when the law is only nearly right, or the forcing does what no one could know.
"""

import math
from collections.abc import Sequence

import numpy as np

from spectrodyn.dynamics.regressor import Regressor
from spectrodyn.numerics.jit import kernel

_MEMORY_S = 10.0  # of the errors: several breaths
_MEMORY_SHARE = 0.15  # but no more than this share of the time so far, since the first forecasts are far the worst
_SHORT_MEMORY_S = 0.3  # errors that are growing count at once
_RUN_S = 0.4  # errors come in runs of about this length, and a covariance is known once one run has been checked
_REGRESSION, _LAW = 0, 1
_LONG, _SHORT = 0, 1


@kernel
def _check(
    q: np.ndarray,
    last: np.ndarray,
    issued: np.ndarray,
    claimed: np.ndarray,
    now: int,
    steps: np.ndarray,
    fades: np.ndarray,
    scatter: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Compare the forecasts that have come due with q, and with `last` from a bin earlier.

    issued: ring buffer [bin, source, horizon, coordinate]. claimed: [bin, source, horizon], the total variance of
    each. sums and counts: [memory, source, horizon], of squared error over that. scatter: [horizon, :, :], the sum
    of the outer products of the regression's errors.
    """
    error = np.empty(len(q))
    for h in range(len(steps)):
        whole = int(np.ceil(steps[h]))
        then, back = (now - whole) % len(issued), whole - steps[h]
        for source in range(2):
            ratio = 0.0
            for i in range(len(q)):
                error[i] = (1 - back) * q[i] + back * last[i] - issued[then, source, h, i]
                ratio += error[i] ** 2 / claimed[then, source, h]
            if np.isnan(ratio):
                continue
            for memory in range(2):
                sums[memory, source, h] = fades[memory] * sums[memory, source, h] + ratio
                counts[memory, source, h] = fades[memory] * counts[memory, source, h] + 1
            for i in range(len(q) if source == _REGRESSION else 0):
                for j in range(len(q)):
                    scatter[h, i, j] = fades[_LONG] * scatter[h, i, j] + error[i] * error[j]


@kernel
def _widen(base: np.ndarray, source: int, sums: np.ndarray, counts: np.ndarray, run: float) -> np.ndarray:
    """The covariances [horizon, :, :] of one source, from the regression's scatter or from what a law claims."""
    result = np.full(base.shape, np.nan)
    for h in range(len(base)):
        count = counts[_LONG, source, h]
        if count >= run:
            usual, recent = sums[_LONG, source, h] / count, sums[_SHORT, source, h] / counts[_SHORT, source, h]
            scale = max(usual, recent) * (1 + run / count)  # few runs have been seen: widen as Student's t does
            if source == _REGRESSION:
                scale /= usual * count + 1e-300
            for i in range(base.shape[1]):
                for j in range(base.shape[1]):
                    result[h, i, j] = scale * base[h, i, j]
    return result


class Forecaster:
    """Takes every bin's estimate of `size` coordinates in turn, bins without one included."""

    def __init__(self, size: int, bin_s: float, horizons_s: Sequence[float]) -> None:
        self.horizons_s = np.array(sorted(horizons_s), dtype=float)
        self._steps, count = self.horizons_s / bin_s, len(horizons_s)
        self._fades = np.exp(-bin_s / np.array([_MEMORY_S, _SHORT_MEMORY_S]))
        self._run, self._memory = _RUN_S / bin_s, _MEMORY_S / bin_s
        self._regressor = Regressor(size, bin_s, self._steps)
        self._issued = np.full((int(self._steps.max(initial=0)) + 2, 2, count, size), np.nan)
        self._claimed = np.ones(self._issued.shape[:3])
        self._scatter = np.zeros((count, size, size))
        self._sums, self._counts = np.zeros((2, 2, 2, count))
        self._sums[:, _LAW] = self._counts[:, _LAW] = self._run  # a law's own variance holds until errors say otherwise
        self._last, self._now = np.full(size, np.nan), -1

    def update(
        self, q: np.ndarray, covariance: np.ndarray, by_law: tuple[np.ndarray, np.ndarray] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean [horizon, coordinate] and covariance [horizon, :, :] of q at `horizons_s`.

        q is NaN if it is unknown, and then so is the mean. The covariance is NaN until some forecasts are checked.
        `by_law` is a trusted law's own mean and covariance, which are then used.
        """
        q, last, self._now = np.array(q, float), self._last, self._now + 1
        self._last, slot = q, self._now % len(self._issued)
        self._fades[_LONG] = 1 - 1 / min(2 * self._run + 1 + _MEMORY_SHARE * self._now, self._memory)
        tallies = (self._sums, self._counts)
        _check(q, last, self._issued, self._claimed, self._now, self._steps, self._fades, self._scatter, *tallies)
        self._issued[slot, _REGRESSION] = mean = self._regressor.predict(q)
        claimed = (
            [math.nan]
            if by_law is None
            else [sum(each[:: len(q) + 1]) for each in by_law[1].reshape(len(mean), -1).tolist()]
        )
        if by_law is None or not math.isfinite(sum(claimed)):
            self._issued[slot, _LAW] = np.nan
            return mean, _widen(self._scatter, _REGRESSION, *tallies, self._run) + covariance
        self._issued[slot, _LAW], self._claimed[slot, _LAW] = by_law[0], claimed
        return by_law[0], _widen(by_law[1], _LAW, *tallies, self._run)

    def change_coordinates(self, matrix: np.ndarray, offset: np.ndarray) -> None:
        """From now on q is matrix · (the former q) + offset. The number of coordinates may change."""
        self._regressor.change_coordinates(matrix, offset)
        self._last, self._issued = matrix @ self._last + offset, self._issued @ matrix.T + offset
        before, self._scatter = self._scatter, matrix @ self._scatter @ matrix.T
        self._sums[:, _REGRESSION] *= np.einsum("hii->h", self._scatter) / (np.einsum("hii->h", before) + 1e-300)
