import numpy as np
import pytest

from spectrodyn.intake.columns import Columns


@pytest.mark.parametrize(
    ("nx", "factor", "first", "stop"), [(32, 2, -32, 32), (33, 1.3, -20, 21), (192, 2, -192, 192), (191, 2, -100, 191)]
)
def test_oversampling_is_removed_as_the_direct_sums_do(nx, factor, first, stop):
    positions, x = np.arange(first, stop), (np.arange(nx) - nx // 2) / nx
    samples = (np.random.default_rng(0).normal(size=(3, len(positions), 2)) @ [1, 1j]).astype(np.complex64)
    columns = Columns(positions, factor, nx, True)
    image = samples @ np.exp(2j * np.pi * np.outer(positions / factor, x))
    true = image @ np.exp(-2j * np.pi * np.outer(x, np.arange(*columns.measured) - nx // 2)) / (nx * factor**0.5)
    np.testing.assert_allclose(columns.resample(samples), true, atol=3e-6)
    assert columns.resample(samples).dtype == np.complex64
