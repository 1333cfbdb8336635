import numpy as np
import pytest
from scipy.interpolate import BSpline

from spectrodyn.numerics import spline


@pytest.mark.parametrize("derivative", range(3))
def test_splines_match_scipy(random, derivative):
    knots, at = random.normal(size=(9, 2)), random.uniform(0, 6, 30)
    assert np.allclose(spline.evaluate(knots, at, derivative), BSpline(np.arange(-3, 10), knots, 3)(at, derivative))
