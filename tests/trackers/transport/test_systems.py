"""Coupled laws through the transport form, and its error bars on a scanner that is not ideal."""

import numpy as np
import pytest

from spectrodyn.data.models import Models
from spectrodyn_simulator.spec import ROUGH, Spec
from tests.running import Run

SMALL = {"matrix": (32, 32), "duration_s": 8}


@pytest.mark.parametrize("planar", [False, True])
def test_a_system_is_found_and_makes_the_forecasts(planar):
    equations = ("u1'' = -22 u1 + 9 u2 - 0.3 v1", "u2'' = 9 u1 - 30 u2 - 0.3 v2")
    run = Run(Spec(system=equations, planar=planar, angle_deg=20, **SMALL))
    systems = run.of(Models)[-1].systems
    found = sorted(2 * np.pi * mode.frequency_hz for system in systems for mode in system.modes)
    assert found == pytest.approx(np.sqrt(np.linalg.eigvalsh([[22, 9], [9, 30]])), rel=2e-3)
    assert [len(equation.terms) for system in systems for equation in system.equations] == [2 if planar else 3] * 2
    assert len(run.models) == 2 * planar and {system.status for system in systems} == {"stable"}
    live = [(time_s, state.forecast[-1]) for time_s, state in run.live() if 6.6 < time_s < 7.5]
    true = run.scan.truth.position_at(np.array([time_s + 0.4 for time_s, _ in live]))
    assert {ahead.source for _, ahead in live} == {"model"}
    assert np.std([(ahead.x_m, ahead.y_m) for _, ahead in live] - true, axis=0).max() < 1.3e-4


def test_the_stated_gradient_nonlinearity_is_in_the_error_bars():
    spec = Spec(motion=5, whole_object=True, imperfections=ROUGH, **SMALL)
    errors = []
    for stated in (0.0, ROUGH.gradient_nonlinearity):
        run = Run(spec, discovery__gradient_nonlinearity=stated)
        (cubic,) = (term for term in run.models[0].terms if term.name == "u^3")
        error = run.settled("position_m")[:, -1, 0] - run.scan.truth.u_at(run.settled("time_s"))
        ratios = np.abs(error - error[:16].mean()) / run.settled("sigma_m")[:, -1, 0]
        errors.append((abs(cubic.coefficient - run.scan.terms[3, 0]) / cubic.std, np.median(ratios)))
    assert min(errors[0]) > 5 and all(0.7 < error < 1.96 for error in errors[1])
