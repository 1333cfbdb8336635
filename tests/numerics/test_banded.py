import numpy as np

from spectrodyn.numerics import banded
from tests.arrays import dense


def test_band_routines_match_dense_algebra(random):
    band = random.normal(size=(20, 5)) * (np.arange(20)[:, None] + np.arange(5) < 20)
    band[:, 0] = 12
    matrix, border, corner, rhs = dense(band), random.normal(size=(20, 4)), 30 * np.eye(3), random.normal(size=3)
    assert np.allclose(banded.multiply(band, border[:, 3].copy()), matrix @ border[:, 3])
    whole = np.block([[matrix, border[:, :3]], [border[:, :3].T, corner]])
    expected = np.linalg.solve(whole, np.append(border[:, 3], rhs))
    vector = border[:, 3].copy()
    system = banded.Bordered(band, border.copy(), corner, rhs)
    solved = np.linalg.solve(system.schur, system.rhs)
    assert np.allclose(np.append(system.band_part(solved), solved), expected)
    banded.solve(system.upper, vector)
    assert np.allclose(vector, np.linalg.solve(matrix, border[:, 3]))
    assert np.allclose(dense(banded.inverse_band(system.upper)), np.linalg.inv(matrix) * (matrix != 0))
