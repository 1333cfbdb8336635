"""Scans of 128×128 and more, whose sampling cycle is long beside the motion."""

import numpy as np
import pytest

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
