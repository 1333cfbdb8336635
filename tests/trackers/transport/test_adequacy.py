"""No value is good, and no model is given, unless translation explains the k-space."""

import numpy as np
import pytest

from spectrodyn.data.events import Notice
from spectrodyn.data.models import Models
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.breathing import Breathing
from spectrodyn_simulator.spec import ROUGH, Spec
from tests.running import Run

SMALL = {"matrix": (32, 32), "tr_ms": 11}


@pytest.mark.parametrize(("mask", "breathing"), [(None, Breathing()), ("true", Breathing(heartbeat_mm=0))])
def test_a_breathing_body_is_never_good_and_is_named_within_seconds(mask, breathing):
    run = Run(simulate_body(Spec(duration_s=3.6, seed=1, **SMALL), breathing), mask, form="transport")
    warned = next(i for i, event in enumerate(run.events) if isinstance(event, Notice) and event.code == "poor_fit")
    assert not next(event for event in run.events[warned:] if isinstance(event, Models)).final
    assert "good" not in run.settled("quality")
    assert all(abs(state.x_m) < 4 * state.sigma_x_m for _, state in run.live() if state.quality == "good")
    assert {model.status for model in run.models} <= {"unexplained"}


def test_a_deformation_that_hardly_raises_the_residual_is_found_by_following_the_motion():
    scan = simulate_body(Spec(duration_s=4.6, seed=1, snr=20, **SMALL), Breathing(heartbeat_mm=0, through_plane=0))
    assert "poor_fit" in Run(scan, form="transport").notices


def test_a_breath_hold_is_good_until_the_body_deforms():
    scan = simulate_body(Spec(duration_s=6.6, **SMALL), Breathing(hold_s=3, heartbeat_mm=0))
    run = Run(scan, form="transport")
    assert {state.quality for time_s, state in run.live() if time_s < 3} == {"good"}
    assert "good" not in {state.quality for time_s, state in run.live() if time_s > 3.5}
    assert "poor_fit" in run.notices


def test_what_a_scanner_adds_is_no_deformation_even_without_noise_to_hide_it():
    run = Run(Spec(duration_s=4, coils=4, snr=300, angle_deg=90, imperfections=ROUGH, **SMALL), form="transport")
    assert "poor_fit" not in run.notices and set(run.settled("quality")) == {"good"}


def test_without_a_mask_a_parts_first_millimetre_is_not_given_to_the_whole_object():
    run = Run(Spec(motion="u'' = -4 u + v", initial=(0, 2e-4), start_s=2.5, duration_s=6.5), mask=None)
    rows = np.array([(time_s, state.x_m) for time_s, state in run.live() if state.quality == "good"])
    assert np.abs(rows[:, 1] - run.scan.truth.u_at(rows[:, 0])).max() < 8e-4
