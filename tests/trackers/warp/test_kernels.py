"""The warp form's small kernels against plain numpy."""

import numpy as np
import pytest

from spectrodyn.trackers.warp.data_term import frame_misfit, misfits
from spectrodyn.trackers.warp.probes import Followed
from tests.arrays import complex_noise


def test_a_misfit_is_the_residuals_power_over_its_usual_value():
    random = np.random.default_rng(0)
    rings, usual = random.integers(5, size=(2, 4, 32)), random.uniform(1, 9, 5)
    residual = np.exp(1j * np.angle(complex_noise(random, (2, 4, 3, 32)))) * np.sqrt(usual[rings])[:, :, None]
    residual[1, 2] *= 4
    misfit = misfits(residual.astype(np.complex64), rings, random.random(5, np.float32), usual)
    np.testing.assert_allclose(misfit, [[1, 1, 1, 1], [1, 1, 16, 1]], rtol=1e-5)
    assert frame_misfit(misfit, np.array([[False] * 4, [True] * 4])) == pytest.approx([np.nan, 2], nan_ok=True)


def test_a_live_row_holds_the_motion_its_rate_and_its_forecasts_with_their_sigmas():
    random = np.random.default_rng(1)
    at = Followed(random.normal(size=(1, 5, 2)), random.random((1, 5, 2)), random.normal(size=(1, 5, 3, 2)))
    changes, roots = random.normal(size=(3, 3)), random.normal(size=(3, 3, 3))
    covariances = roots @ roots.swapaxes(1, 2)
    moved, spread = at.moved(changes), at.spread(covariances)
    expected = [at.position_m[0], moved[0], np.sqrt(2 * at.variance_m2[0] + spread[0])]
    for horizon in (1, 2):
        expected += [at.position_m[0] + moved[horizon], np.sqrt(at.variance_m2[0] + spread[horizon])]
    rows = at.live_rows(2.0, changes[0], covariances[0], changes[1:], covariances[1:])
    np.testing.assert_allclose(rows, np.hstack(expected))
