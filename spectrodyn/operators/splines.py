"""Smooth fields on the image grid, as products of cubic B-splines. A field's coefficients are [..., row, column]."""

import numpy as np
from scipy import sparse

from spectrodyn.numerics import spline
from spectrodyn.numerics.jit import kernel
from spectrodyn.numerics.matmul import band_of, matmul

_REACH = 3  # a cubic B-spline overlaps this many neighbours on each side


@kernel
def _both_sides(left: np.ndarray, band: np.ndarray, fields: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out[n] = left @ fields[n] @ right. `right` is taken as dense, so it meets the fewer rows."""
    narrows = len(left) < left.shape[1]
    between = np.empty((len(left), len(right)) if narrows else (left.shape[1], right.shape[1]), np.float32)
    for n in range(len(fields)):
        if narrows:
            matmul(left, fields[n], between, band)
            matmul(between, right, out[n], None)
        else:
            matmul(fields[n], right, between, None)
            matmul(left, between, out[n], band)


class _Separable:
    """The map from fields [..., :, :] to left @ fields @ right, where `left` is banded."""

    def __init__(self, left: np.ndarray, right: np.ndarray) -> None:
        self._left, self._right, self._band = np.ascontiguousarray(left), np.ascontiguousarray(right), band_of(left)

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        if fields.dtype != np.float32:
            return self._left @ (fields @ self._right)
        stack = np.ascontiguousarray(fields).reshape(-1, self._left.shape[1], len(self._right))
        out = np.empty((len(stack), len(self._left), self._right.shape[1]), np.float32)
        _both_sides(self._left, self._band, stack, self._right, out)
        return out.reshape(*fields.shape[:-2], *out.shape[1:])


class SplineGrid:
    """B-splines with `intervals` intervals across the longer side of an image of `shape`, and about square cells."""

    def __init__(self, shape: tuple[int, int], pixel_m: tuple[float, float], intervals: int) -> None:
        sides = np.multiply(shape, pixel_m)
        counts = np.clip(np.round(intervals * sides / sides.max()), 1, np.array(shape) // 2).astype(int).tolist()
        at = [(np.arange(size) + 0.5) * count / size for size, count in zip(shape, counts, strict=True)]
        self.shape = (counts[0] + 3, counts[1] + 3)
        self.size = self.shape[0] * self.shape[1]
        self.along_y, self.along_x = (
            np.ascontiguousarray(spline.evaluate(np.eye(size), where).T, np.float32)
            for size, where in zip(self.shape, at, strict=True)
        )
        """[spline, pixel]"""
        self.expand = _Separable(self.along_y.T, self.along_x)
        """From coefficients to the fields' values [..., y, x]."""
        self.reduce = _Separable(self.along_y, self.along_x.T)
        """The adjoint of `expand`."""
        self.curvature = _differences(self.shape, (2, 0, 1.0), (0, 2, 1.0), (1, 1, np.sqrt(2)))
        """The second differences of flattened coefficients, whose squares sum to the thin-plate energy."""
        self.slope = _differences(self.shape, (1, 0, 1.0), (0, 1, 1.0))
        """Their first differences."""
        (row, other_row), (column, other_column) = (
            np.nonzero(np.abs(np.subtract.outer(np.arange(size), np.arange(size))) <= _REACH) for size in self.shape
        )
        self._products_y = self.along_y[row] * self.along_y[other_row]
        self._products_x = self.along_x[column] * self.along_x[other_column]
        self.pairs = (
            np.add.outer(row * self.shape[1], column).ravel(),
            np.add.outer(other_row * self.shape[1], other_column).ravel(),
        )
        """The flattened indices of every two splines that overlap."""

    def gram(self, weight: np.ndarray) -> sparse.csr_array:
        """Bᵀ diag(weight) B over flattened coefficients, for B = `expand` and `weight` [y, x]."""
        values = self._products_y @ weight @ self._products_x.T
        return sparse.csr_array((values.ravel(), self.pairs), (self.size, self.size), float)

    def variance(self, covariance: np.ndarray) -> np.ndarray:
        """[y, x]: the variance of a field, from the `covariance` of each of `pairs`."""
        return self._products_y.T @ covariance.reshape(len(self._products_y), -1) @ self._products_x


def _differences(shape: tuple[int, int], *kinds: tuple[int, int, float]) -> sparse.csr_array:
    """A stack of difference operators, each given by its order along y, its order along x and a factor."""
    blocks = [
        factor * sparse.kron(np.diff(np.eye(shape[0]), by_y, axis=0), np.diff(np.eye(shape[1]), by_x, axis=0), "csr")
        for by_y, by_x, factor in kinds
    ]
    return sparse.csr_array(sparse.vstack(blocks))
