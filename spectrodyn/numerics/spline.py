"""Uniform cubic B-splines: every trajectory is one.

Time `at` is counted in knot spacings. The interval [i, i + 1) depends on knots i to i + 3.
"""

from functools import lru_cache

import numpy as np

from spectrodyn.numerics.jit import kernel

GAUSS_POINTS = (0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5)
"""Where in each interval R is evaluated. A cubic's second derivative is an order more accurate there."""

SKEW_WEIGHT = 0.1
"""An ODE's residuals at an interval's two points count as their sum, and their difference times this. The difference is
mostly the spline's own error, and at full weight would bend a fast trajectory."""
GAP = 3.0
"""Measurements further apart than this many knots leave the spline between them to its prior."""


@kernel
def basis(fraction: float, derivative: int) -> tuple[float, float, float, float]:
    """The weights of an interval's four knots, or their first or second derivatives."""
    t, s = fraction, 1.0 - fraction
    if derivative == 0:
        return s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6
    if derivative == 1:
        return -s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2
    return s, 3 * t - 2, 3 * s - 2, t


@kernel
def _evaluate(knots: np.ndarray, at: np.ndarray, derivative: int) -> np.ndarray:
    """knots [knot, any] at the times `at` [time], giving [time, any]."""
    values = np.zeros((len(at), knots.shape[1]))
    for n in range(len(at)):
        first = min(max(int(at[n]), 0), len(knots) - 4)
        weights = basis(at[n] - first, derivative)
        for j in range(4):
            for i in range(knots.shape[1]):
                values[n, i] += weights[j] * knots[first + j, i]
    return values


def evaluate(knots: np.ndarray, at: np.ndarray, derivative: int = 0) -> np.ndarray:
    """The spline with `knots` [knot, ...], or its derivative, at the times `at`: [time, ...]."""
    return _evaluate(knots.reshape(len(knots), -1), at, derivative).reshape(len(at), *knots.shape[1:])


def knots_needed(at: float) -> int:
    """How many knots reach the time `at`."""
    return int(at) + 4


@kernel
def gap_lengths(at: np.ndarray, knots: int) -> np.ndarray:
    """[interval]: how far apart the measurements on either side of it are, for measurements at the times `at`.

    Before the first and after the last, it is 0.
    """
    lengths, after = np.zeros(knots - 3), 0
    for interval in range(knots - 3):
        while after < len(at) and at[after] < interval + 0.5:
            after += 1
        lengths[interval] = at[min(after, len(at) - 1)] - at[max(after - 1, 0)]
    return lengths


@lru_cache(maxsize=8)
def gauss_times(knots: int) -> np.ndarray:
    """The times at which R is evaluated: two per interval, in order. Callers share the array."""
    return (np.arange(knots - 3)[:, None] + GAUSS_POINTS).ravel()
