"""Coils that stay put shrink the motion by 1 to 2 % unless they are in the model."""

import pytest

from spectrodyn_simulator.spec import Spec
from tests.running import Run


@pytest.mark.parametrize("changes", [{"line_order": "linear", "angle_deg": 60}, {"whole_object": True}], ids=str)
def test_they_bias_neither_the_motion_nor_its_equation(changes):
    run = Run(Spec(coils=4, duration_s=6, **changes))
    run.assert_terms(percent=1)
    assert run.final_error_mm() < 0.022
