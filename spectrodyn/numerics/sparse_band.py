"""A sparse, banded, positive definite matrix, factorised by the kernels of `banded.py`."""

from functools import cached_property

import numpy as np
from scipy import sparse

from spectrodyn.numerics import banded


class BandFactor:
    """A = UᵀU, which is worked out when it is first used."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self._matrix = matrix

    @cached_property
    def upper(self) -> np.ndarray:
        entries = sparse.coo_array(self._matrix)
        kept = entries.col >= entries.row
        row, offset = entries.row[kept], (entries.col - entries.row)[kept]
        band = np.zeros((entries.shape[0], offset.max() + 1))
        band[row, offset] = entries.data[kept]
        banded.factor(band)
        return band

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """A⁻¹ applied to each of `rows` [any, n]."""
        result = np.array(rows, float, order="C")
        for row in result:
            banded.solve(self.upper, row)
        return result

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """U⁻ᵀ applied to each of `columns` [n, any]."""
        result = np.array(columns, float, order="C")
        banded.forward(self.upper, result)
        return result

    def inverse_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries of A⁻¹ that lie within the band."""
        return banded.inverse_band(self.upper)[np.minimum(rows, columns), np.abs(rows - columns)]
