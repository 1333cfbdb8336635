import numpy as np
import scipy.linalg

from spectrodyn.numerics.dense import block_diag, eliminate, inverse

COLUMNS = np.random.default_rng(0).normal(size=(40, 6))


def test_the_inverse_does_not_depend_on_the_columns_scales():
    scales, gram = np.geomspace(1e-12, 1e9, 6), COLUMNS.T @ COLUMNS
    outer = np.outer(scales, scales)
    np.testing.assert_allclose(inverse(gram * outer) * outer @ gram, np.eye(6), atol=1e-10)


def test_dependent_and_empty_columns_leave_the_fit_as_it_is():
    columns = np.column_stack([COLUMNS[:, :3], COLUMNS[:, 0], np.zeros(40)])
    fitted = columns @ (inverse(columns.T @ columns) @ (columns.T @ COLUMNS[:, 5]))
    np.testing.assert_allclose(fitted, columns @ np.linalg.lstsq(columns, COLUMNS[:, 5], rcond=None)[0], atol=1e-5)


def test_elimination_leaves_the_gram_matrix_of_the_residuals():
    left = COLUMNS[:, 2:] - COLUMNS[:, :2] @ np.linalg.lstsq(COLUMNS[:, :2], COLUMNS[:, 2:], rcond=None)[0]
    np.testing.assert_allclose(eliminate(COLUMNS.T @ COLUMNS, 2), left.T @ left, atol=1e-9)


def test_blocks_lie_along_the_diagonal():
    blocks = COLUMNS[:2, :2], np.zeros((0, 0)), COLUMNS[3:6, :3]
    np.testing.assert_array_equal(block_diag(*blocks), scipy.linalg.block_diag(*blocks))
