"""Laws in the warp form, from small scans."""

import numpy as np
import pytest

from spectrodyn.data.events import Displacement, Notice
from spectrodyn.data.models import Models
from spectrodyn.data.targets import Points
from spectrodyn.engine.engine import Engine, run_inline
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.breathing import Breathing
from spectrodyn_simulator.gel import Waves, simulate_gel
from spectrodyn_simulator.spec import Spec, Spokes
from tests.running import Run

SMALL = {"matrix": (32, 32), "duration_s": 9}


def events_of(scan):
    points = Points(tuple(scan.targets_m), np.array([*scan.targets_m.values()]))
    engine = Engine(scan.header, Settings(form="warp"), targets=points)
    return [event for item in scan.items() for event in run_inline(engine, item)] + engine.finish()


def test_a_gel_gives_its_modes_and_its_wave_equation_which_then_make_the_forecasts():
    scan = simulate_gel(Spec(seed=1, **SMALL), Waves(speed_m_s=0.3, viscosity_m2_s=4e-4, amplitude_mm=6))
    events = events_of(scan)
    last = [event for event in events if isinstance(event, Models)][-1]
    found = sorted(mode.frequency_hz for system in last.systems for mode in system.modes)
    assert found == pytest.approx(scan.subject.frequencies_hz, rel=0.003)
    terms = {term.name: term.coefficient for term in last.pde.terms}
    assert terms == pytest.approx({"laplacian_u": 0.09, "laplacian_v": 4e-4}, rel=0.06)
    assert (last.pde.status, last.pde.wave_speed_m_s) == ("stable", pytest.approx(0.3, rel=0.03))
    live = [(e.time_s, e.targets[0]) for e in events if isinstance(e, Displacement) and 8 < e.time_s < 8.6]
    assert {state.forecast[-1].source for _, state in live} == {"model"}
    true = scan.displacement_at(np.array([time_s + 0.4 for time_s, _ in live]), scan.targets_m[live[0][1].name])
    assert np.std([(s.forecast[-1].x_m, s.forecast[-1].y_m) for _, s in live] - true, axis=0).max() < 9e-5


def test_breathing_has_no_law():
    events = events_of(simulate_body(Spec(seed=2, **SMALL), Breathing()))
    runs = [event for event in events if isinstance(event, Models)]
    assert {system.status for system in runs[-1].systems} == {"unexplained"}
    assert all(run.pde is None and all(system.status == "unexplained" for system in run.systems) for run in runs)
    assert not [event.code for event in events if isinstance(event, Notice)]


def test_a_phantom_on_spokes_gives_its_compartments_equation():
    run = Run(
        Spec(motion=3, angle_deg=30, spokes=Spokes(delays=(0.3, -0.2, 0.1)), matrix=(48, 48), duration_s=7), form="warp"
    )
    model = run.assert_terms(percent=3)
    assert model.coordinate is None and model.forced and model.direction == pytest.approx(run.scan.direction, abs=0.02)
    assert run.of(Models)[-1].pde is None
    assert run.final_error_mm() < 0.025
    assert 1e3 * run.settled("position_m")[:, 0].std() < 0.21  # the fields drag the still tank a little
