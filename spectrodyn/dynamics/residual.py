"""R = ‖q̈ − B(q)ξ‖² on a spline trajectory, and its normal equations. The ξ block and the q block share them.

R is evaluated at the two Gauss points of each interval, and these are paired as `spline.SKEW_WEIGHT` says.
"""

import numpy as np

from spectrodyn.numerics.jit import kernel
from spectrodyn.numerics.spline import GAUSS_POINTS, basis


@kernel
def variables(
    knots: np.ndarray, knot_s: float, origin: np.ndarray, inputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A law's variables [variable, point] and q̈ [coordinate, point] at the Gauss points. knots: [knot, coordinate]."""
    size, count = knots.shape[1], 2 * (len(knots) - 3)
    x, acceleration = np.empty((2 * size + len(inputs), count)), np.empty((size, count))
    for index in range(2):
        at = GAUSS_POINTS[index]
        values, first, second = basis(at, 0), basis(at, 1), basis(at, 2)
        for c in range(size):
            for interval in range(len(knots) - 3):
                u = v = a = 0.0
                for j in range(4):
                    knot = knots[interval + j, c]
                    u, v, a = u + values[j] * knot, v + first[j] * knot, a + second[j] * knot
                point = 2 * interval + index
                x[c, point], x[size + c, point], acceleration[c, point] = u - origin[c], v / knot_s, a / knot_s**2
    for i in range(len(inputs)):
        for point in range(count):
            x[2 * size + i, point] = inputs[i, point]
    return x, acceleration


@kernel
def paired(rows: np.ndarray, root_weight: np.ndarray, skew: float) -> np.ndarray:
    """[point, any] from rows [any, point]: each interval's weighted sum, and `skew` times its difference, over √2."""
    result = np.empty((rows.shape[1], len(rows)))
    for point in range(0, rows.shape[1], 2):
        scale = root_weight[point] / np.sqrt(2)
        for i in range(len(rows)):
            first, second = scale * rows[i, point], scale * rows[i, point + 1]
            result[point, i], result[point + 1, i] = first + second, skew * (first - second)
    return result


@kernel
def knot_slopes(slopes: np.ndarray, frame: np.ndarray, equation: int, knot_s: float) -> np.ndarray:
    """[4 · unknown, point]: the derivatives of one equation's residual by the unknowns at its interval's four knots.

    slopes: the law's, from `law.evaluate`. frame [coordinate, unknown] takes a knot's unknowns to its coordinates.
    """
    size, unknowns = frame.shape
    result = np.zeros((4 * unknowns, slopes.shape[2]))
    for index in range(2):
        at = GAUSS_POINTS[index]
        values, first, second = basis(at, 0), basis(at, 1), basis(at, 2)
        for j in range(4):
            for k in range(unknowns):
                for c in range(size):
                    own = second[j] / knot_s**2 if c == equation else 0.0
                    share, by_u, by_v = frame[c, k], values[j], first[j] / knot_s
                    for point in range(index, slopes.shape[2], 2):
                        change = own - by_u * slopes[equation, c, point] - by_v * slopes[equation, size + c, point]
                        result[j * unknowns + k, point] += share * change
    return result


@kernel
def add_normal_equations(
    slopes: np.ndarray, columns: np.ndarray, places: np.ndarray, stride: int, band: np.ndarray, border: np.ndarray
) -> None:
    """Add slopesᵀ slopes to `band`, and slopesᵀ columns to the last columns of `border`. Both come from `paired`.

    Unknown k of knot n is row n · stride + places[k], and `places` increases.
    """
    skip, count = border.shape[1] - columns.shape[1], slopes.shape[1]
    offsets = np.empty(count, np.int64)
    for a in range(count):
        offsets[a] = a // len(places) * stride + places[a % len(places)]
    for point in range(len(slopes)):
        for a in range(count):
            row, slope = point // 2 * stride + offsets[a], slopes[point, a]
            for b in range(a, count):
                band[row, np.uint64(offsets[b] - offsets[a])] += slope * slopes[point, b]
            for m in range(columns.shape[1]):
                border[row, np.uint64(skip + m)] += slope * columns[point, m]
