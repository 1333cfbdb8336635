"""One coordinate's measurements, and the data term of every fit to them. A fit's u is in metres about their mean."""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.numerics import banded, spline
from spectrodyn.numerics.dense import block_diag
from spectrodyn.numerics.jit import kernel
from spectrodyn.numerics.spline import basis


@dataclass(frozen=True)
class Series:
    """Independent measurements of one coordinate: u(time_s) + patterns · offsets + noise."""

    time_s: np.ndarray
    """[measurement], increasing."""
    u_m: np.ndarray
    weight: np.ndarray
    """1 / variance in m⁻², up to a common factor, which is estimated."""
    knot_s: float
    """Knot spacing of the trajectory that is fitted."""
    patterns: np.ndarray | None = None
    """[measurement, offset]: systematic errors of unknown size, such as the gauge's."""
    offset_covariance: np.ndarray | None = None
    """[offset, offset]: what is known of those sizes."""
    absolute_weights: bool = False
    """Take the weights as they stand. Smoothed measurements show no noise to estimate the factor from."""

    def with_patterns(self, patterns: np.ndarray, std: float) -> "Series":
        """With further `patterns` [measurement, offset] after its own, whose sizes are independent."""
        covariance = std**2 * np.eye(patterns.shape[1])
        if self.patterns is not None and self.offset_covariance is not None:
            patterns, covariance = np.hstack([self.patterns, patterns]), block_diag(self.offset_covariance, covariance)
        return replace(self, patterns=patterns, offset_covariance=covariance)

    def since(self, time_s: float) -> "Series":
        kept = slice(self.time_s.searchsorted(time_s), None)
        patterns = None if self.patterns is None else self.patterns[kept]
        return replace(self, time_s=self.time_s[kept], u_m=self.u_m[kept], weight=self.weight[kept], patterns=patterns)


@kernel
def _normal_equations(at: np.ndarray, weight: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """SᵀWS as a band, and SᵀW · columns, where S evaluates a spline at the times `at`."""
    knots = int(at[-1]) + 4
    band, border = np.zeros((knots, 4)), np.zeros((knots, columns.shape[1]))
    for n in range(len(at)):
        first = int(at[n])
        weights = basis(at[n] - first, 0)
        for j in range(4):
            for k in range(j, 4):
                band[first + j, k - j] += weight[n] * weights[j] * weights[k]
            for m in range(columns.shape[1]):
                border[first + j, m] += weight[n] * weights[j] * columns[n, m]
    return band, border


class DataTerm:
    """χ² of a series as a quadratic in the knots and the offsets, with the offsets' prior."""

    def __init__(self, series: Series) -> None:
        self.start_s, self.knot_s = float(series.time_s[0]), series.knot_s
        self.at = (series.time_s - self.start_s) / series.knot_s
        self.count = len(self.at)
        share = series.weight / series.weight.sum()
        self.mean_m = float(share @ series.u_m)
        self.values = series.u_m - self.mean_m
        self.rms_m = float(np.sqrt(share @ self.values**2))
        self.patterns = np.zeros((self.count, 0)) if series.patterns is None else series.patterns
        covariance = np.zeros((0, 0)) if series.offset_covariance is None else series.offset_covariance
        self.prior = np.linalg.inv(covariance)
        self.reweight(series.weight)

    def reweight(self, weight: np.ndarray) -> None:
        self.weight = weight
        columns = np.column_stack([self.patterns, self.values])
        self.band, border = _normal_equations(self.at, weight, columns)
        gram = columns.T @ (columns * weight[:, None])
        self.cross, self.knot_rhs = border[:, :-1].copy(), border[:, -1].copy()
        self.corner, self.offset_rhs, self._total = gram[:-1, :-1] + self.prior, gram[:-1, -1], gram[-1, -1]

    def descent(self, knots: np.ndarray, offsets: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """χ², and minus half its gradient in the knots and in the offsets."""
        by_knots = self.knot_rhs - banded.multiply(self.band, knots) - self.cross @ offsets
        by_offsets = self.offset_rhs - knots @ self.cross - self.corner @ offsets
        cost = self._total - knots @ (self.knot_rhs + by_knots) - offsets @ (self.offset_rhs + by_offsets)
        return float(cost), by_knots, by_offsets

    def residuals(self, knots: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return self.values - spline.evaluate(knots, self.at) - self.patterns @ offsets
