import numpy as np
import pytest

from spectrodyn.numerics.fourier import as_field, convolve, to_image, to_kspace
from tests.arrays import close, complex_noise


@pytest.mark.parametrize("shape", [(8, 8), (7, 10)])
def test_convolution_is_a_product_in_the_image_and_self_adjoint(random, shape):
    (left, right), field = complex_noise(random, (2, 3, *shape)), random.normal(size=shape)
    of_left, of_right = np.empty_like(left), np.empty_like(left)
    convolve(left, as_field(field), of_left)
    convolve(right, as_field(field), of_right)
    assert close(of_left, to_kspace(field * to_image(left)), 1e-5)
    assert np.vdot(right, of_left) == pytest.approx(np.vdot(of_right, left), rel=1e-4)
