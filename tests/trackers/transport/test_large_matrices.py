"""With many lines the sampling cycle is as slow as the motion, and a shift spans many pixels."""

import numpy as np
import pytest

from benchmarks.tracking import window_problem
from spectrodyn.trackers.transport.estimates import Vetting
from spectrodyn_simulator.spec import ROUGH, Spec
from tests.running import Run, wander


def confidently_wrong(run):
    """The share of the good live estimates that are off by more than both 0.5 mm and 5 σ."""
    rows = np.array([(t, s.x_m, s.y_m, s.sigma_x_m, s.sigma_y_m) for t, s in run.live() if s.quality == "good"])
    error = rows[:, 1:3] - run.scan.truth.position_at(rows[:, 0], 1)
    return np.mean((np.abs(error - np.median(error, axis=0)) > np.maximum(5 * rows[:, 3:], 5e-4)).any(axis=1))


@pytest.mark.parametrize(
    ("size", "motion", "angle_deg", "start_s", "mask"), [(192, 5, 90, -3, "true"), (128, 1, 120, -2.3, None)]
)
def test_a_start_in_mid_motion_along_the_phase_axis(size, motion, angle_deg, start_s, mask):
    spec = Spec(
        motion=motion, matrix=(size, size), angle_deg=angle_deg, start_s=start_s, duration_s=8, imperfections=ROUGH
    )
    run = Run(spec, mask=mask)
    run.assert_terms(percent=3)
    assert run.final_error_mm() < 0.1
    assert run.live_error_mm() < 0.15
    assert confidently_wrong(run) < 0.1


def test_a_wide_mask_puts_no_false_oscillation_into_motion_without_a_model():
    run = Run(Spec(motion=wander(seed=4), matrix=(128, 128), angle_deg=60, duration_s=10))
    assert [model.status for model in run.models] == ["unexplained"]
    error = run.settled("position_m")[:, 1] - run.scan.truth.position_at(run.settled("time_s"), 1)
    assert np.mean(np.abs(error - error.mean(axis=0)) < 1.96 * run.settled("sigma_m")[:, 1]) > 0.9
    assert run.final_error_mm() < 0.3


def test_a_shift_by_the_field_of_view_is_unknown():
    signal = window_problem(Spec(duration_s=1)).signal
    state = np.array([[[0, 0.1, 0, 0], [0, -0.32, 0, 0]]])
    sigma, _ = Vetting(signal).sigma(state, np.zeros((1, 2, 4, 4)), np.full((1, 2, 2), 1e-8))
    np.testing.assert_allclose(sigma[0], [[1e-4, 1e-4], [np.nan, np.nan]])
    assert np.isnan(state[0]).tolist() == [[False] * 4, [True] * 4]
