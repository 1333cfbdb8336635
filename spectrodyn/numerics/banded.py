"""Symmetric positive definite band matrices, with a few dense columns beside them.

A matrix A of order n is stored as `band` [n, width], with band[i, k] = A[i, i + k]. LAPACK has these routines, but
scipy's wrappers hold the GIL, and the ξ block must not keep the tracker waiting.
"""

import numpy as np

from spectrodyn.numerics.jit import kernel


@kernel
def factor(band: np.ndarray) -> None:
    """Overwrite A with U, where A = UᵀU. An indefinite A leaves NaN.

    A row takes the updates of four rows above it at once. They are padded with zeros to a length that vectorises.
    """
    order, width = band.shape
    done, row = np.zeros((order + 4, width + 20)), np.zeros(width + 20)
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for i in range(order):
        for k in range(width):
            row[k] = band[i, k]
        for above in range(1, min(width, i + 1), 4):
            r, j = np.uint64(i + 4 - above), np.uint64(above)
            a, b, c, d = done[r, j], done[r - one, j + one], done[r - two, j + two], done[r - three, j + three]
            for k in range((width - above + 15) // 16 * 16):
                at = j + np.uint64(k)
                near = a * done[r, at] + b * done[r - one, at + one]
                row[k] -= near + c * done[r - two, at + two] + d * done[r - three, at + three]
        scale = 1.0 / np.sqrt(row[0])
        for k in range(width):
            band[i, k] = done[i + 4, k] = row[k] * scale


@kernel
def forward(upper: np.ndarray, columns: np.ndarray) -> None:
    """Overwrite `columns` [n, any] with U⁻ᵀ columns."""
    order, width = upper.shape
    count = columns.shape[1]
    row = np.empty(count)
    for i in range(order):
        scale = 1.0 / upper[i, 0]
        for j in range(count):
            row[j] = columns[i, j] * scale
            columns[i, j] = row[j]
        for k in range(1, min(width, order - i)):
            lead = upper[i, k]
            for j in range(count):
                columns[i + k, j] -= lead * row[j]


@kernel
def backward(upper: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` [n] with U⁻¹ vector."""
    order, width = upper.shape
    for i in range(order - 1, -1, -1):
        total = vector[i]
        for k in range(1, min(width, order - i)):
            total -= upper[i, k] * vector[np.uint64(i + k)]
        vector[i] = total / upper[i, 0]


@kernel
def solve(upper: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` [n] with A⁻¹ vector."""
    order, width = upper.shape
    for i in range(order):
        value = vector[i] / upper[i, 0]
        vector[i] = value
        for k in range(1, min(width, order - i)):
            vector[np.uint64(i + k)] -= upper[i, k] * value
    backward(upper, vector)


@kernel
def multiply(band: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """A · vector."""
    order, width = band.shape
    product = band[:, 0] * vector
    for i in range(order):
        for k in range(1, min(width, order - i)):
            product[i] += band[i, k] * vector[i + k]
            product[i + k] += band[i, k] * vector[i]
    return product


@kernel
def inverse_band(upper: np.ndarray) -> np.ndarray:
    """The band of A⁻¹, by Takahashi's recursion. It runs from the end, so U's last rows give A⁻¹'s last rows."""
    order, width = upper.shape
    inverse = np.zeros((order, width))
    row = np.zeros(width)
    for i in range(order - 1, -1, -1):
        reach = min(width, order - i)
        row[:] = 0.0
        for k in range(1, reach):
            lead, total = upper[i, k], upper[i, k] * inverse[i + k, 0]
            for j in range(1, reach - k):
                row[np.uint64(k + j)] -= lead * inverse[i + k, j]
                total += upper[i, np.uint64(k + j)] * inverse[i + k, j]
            row[k] -= total
        diagonal = 1.0 / upper[i, 0]
        for k in range(1, reach):
            inverse[i, k] = row[k] / upper[i, 0]
            diagonal -= upper[i, k] * inverse[i, k]
        inverse[i, 0] = diagonal / upper[i, 0]
    return inverse


class Bordered:
    """The system [[A, C], [Cᵀ, D]] (x, z) = (a, d), reduced to `schur` · z = `rhs` by eliminating x.

    `border` is [n, columns + 1]: C, then a. It and `band` are overwritten.
    """

    def __init__(self, band: np.ndarray, border: np.ndarray, corner: np.ndarray, corner_rhs: np.ndarray) -> None:
        factor(band)
        forward(band, border)
        gram = border.T @ border
        self.upper = band
        self._border = border
        self.schur = corner - gram[:-1, :-1]
        self.rhs = corner_rhs - gram[:-1, -1]
        self.decrease = float(gram[-1, -1])
        """aᵀA⁻¹a: how far the quadratic falls when x alone is solved for."""

    def band_part(self, dense_part: np.ndarray, rhs_weight: float = 1.0) -> np.ndarray:
        """x = A⁻¹(rhs_weight · a − C z) for the given z."""
        vector = self._border @ np.append(-dense_part, rhs_weight)
        backward(self.upper, vector)
        return vector
