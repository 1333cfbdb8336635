"""Scans of 128×128 and more, whose sampling cycle is long beside the motion."""

import numpy as np
import pytest

from benchmarks.tracking import window_problem
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec
from tests.running import Run


@pytest.mark.parametrize(
    ("spec", "limit_mm"),
    [({"matrix": (128, 128)}, 0.29), ({"matrix": (128, 128), "angle_deg": 70, "tr_ms": 4, "coils": 4}, 0.085)],
    ids=["along the readout", "oblique"],
)
def test_the_focus_holds_the_live_error_down_before_there_is_a_law(spec, limit_mm):
    run = Run(Spec(motion=5, duration_s=3, **spec))
    rows = np.array([(time_s, state.x_m, state.y_m) for time_s, state in run.live()])
    assert 1e3 * np.sqrt((rows[:, 1:] - run.scan.truth.position_at(rows[:, 0])).var(axis=0).sum()) < limit_mm


def test_lines_that_hold_only_noise_do_not_blur_the_final_estimate():
    assert Run(Spec(motion=5, duration_s=5, matrix=(256, 256), tr_ms=3, coils=8)).final_error_mm() < 0.01


def test_the_cold_start_finds_a_large_shift_from_the_middle_of_a_long_readout():
    spec = Spec(motion=5, start_s=-3.3, duration_s=2, matrix=(128, 128))
    scan, problem = simulate(spec), window_problem(spec)
    moved_mm = 1e3 * problem.states()[:, 1, :2] * problem.signal.axes.pixel_m
    assert (moved_mm - 1e3 * scan.truth.position_at(problem.lines.time_s)).std(axis=0).max() < 0.15
