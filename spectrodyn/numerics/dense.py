"""Small dense matrices, for which LAPACK's overhead or scipy's import would outweigh the work."""

import numpy as np

from spectrodyn.numerics.jit import kernel

_RIDGE = 1e-11  # of a Gram matrix's diagonal: above its rounding, so that dependent columns leave an inverse


def eliminate(gram: np.ndarray, count: int) -> np.ndarray:
    """The Gram matrix that is left once its first `count` columns are fitted."""
    return gram[count:, count:] - gram[count:, :count] @ inverse(gram[:count, :count]) @ gram[:count, count:]


@kernel
def _invert(matrix: np.ndarray) -> None:
    """Overwrite `matrix` with its inverse, by Gauss-Jordan elimination."""
    size = len(matrix)
    for j in range(size):
        matrix[j, j] += _RIDGE * max(matrix[j, j], 1e-200)
    for j in range(size):
        scale, matrix[j, j] = 1 / matrix[j, j], 1.0
        for k in range(size):
            matrix[j, k] *= scale
        for i in range(size):
            if i != j:
                lead, matrix[i, j] = matrix[i, j], 0.0
                for k in range(size):
                    matrix[i, k] -= lead * matrix[j, k]


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a Gram matrix whose columns may differ greatly in scale, or be nearly dependent."""
    _invert(result := matrix.copy())
    return result


def block_diag(*blocks: np.ndarray) -> np.ndarray:
    """The matrix with these square blocks along its diagonal."""
    matrix, stop = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        start, stop = stop, stop + len(block)
        matrix[start:stop, start:stop] = block
    return matrix
