"""The product in vector registers against numpy's, at sizes that fill, overlap and miss its tiles."""

import numpy as np
import pytest

from spectrodyn.numerics.matmul import band_of, matmul


@pytest.mark.parametrize("rows", [1, 4, 7, 32])
@pytest.mark.parametrize("columns", [5, 16, 29, 64])
@pytest.mark.parametrize("banded", [False, True])
def test_the_product_is_numpys_and_nothing_beside_it_is_written(rows, columns, banded):
    random = np.random.default_rng(rows * columns)
    left, right = (random.normal(size=shape).astype(np.float32) for shape in ((rows, 23), (23, columns)))
    if banded:
        left *= abs(np.linspace(0, 22, rows)[:, None] - np.arange(23)) < 3
    padded = np.full((rows + 2, columns), np.nan, np.float32)
    matmul(left, right, padded[1:-1], band_of(left) if banded else None)
    np.testing.assert_allclose(padded[1:-1], left @ right, atol=1e-5)
    assert np.isnan(padded[[0, -1]]).all()


def test_a_band_covers_rows_that_are_out_of_order():
    matrix = np.array([[0, 0, 1, 1, 0], [0, 1, 0, 0, 0], [0, 0, 0, 1, 1]])
    assert band_of(matrix).tolist() == [[1, 4], [1, 4], [3, 5]]
