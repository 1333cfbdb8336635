"""Scans as they really come: with no mask, with gaps and spikes, and with motion that has no equation."""

import numpy as np
import pytest

from spectrodyn.data.events import Image, Settled
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import ROUGH, Spec
from tests.running import Run, wander


@pytest.mark.parametrize(
    "changes", [{"motion": 2}, {"motion": 5, "angle_deg": 60, "start_s": -3.3}, {"motion": 5, "start_s": 4}], ids=str
)
def test_the_compartments_are_found_without_a_mask(changes):
    run = Run(Spec(duration_s=11, imperfections=ROUGH, **changes), mask=None)
    image = run.of(Image)[-1]
    bright = image.pixels > 0.4 * image.pixels.max()
    assert np.mean(image.mask[bright] == run.scan.mask[bright]) > 0.97
    assert "automatic_mask" in run.notices
    run.assert_terms(percent=1.8)
    assert run.final_error_mm() < 0.065
    assert run.live_error_mm() < 0.15


def test_motion_is_unknown_until_its_compartment_is_found():
    run = Run(Spec(motion=5, start_s=2, duration_s=6), mask=None)
    whole = [state for time_s, state in run.live() if 2.8 < time_s < 3.1]
    assert {(state.quality, state.x_m) for state in whole} == {("unknown", None)}


def test_two_moving_compartments_are_found_without_a_mask():
    run = Run(Spec(motion=5, second=4, duration_s=9), mask=None)
    assert run.of(Settled)[-1].labels == (0, 1, 2)
    found = [{term.powers for term in model.terms} for model in run.models]
    assert sorted(found, key=len) == [set(run.scan.terms_of(2, 0)), set(run.scan.terms)]


def test_an_object_that_moves_as_a_whole_stays_one_compartment():
    run = Run(Spec(motion=5, whole_object=True, angle_deg=20, duration_s=7), mask=None)
    assert run.of(Settled)[-1].labels == (1,)
    run.assert_terms(percent=0.4)
    assert run.final_error_mm() < 0.014


@pytest.mark.parametrize(("motion", "keep", "angle_deg"), [(3, (20, 60), 45), (3, (80, 240), 90), (5, (80, 240), 0)])
def test_gaps_are_bridged_and_marked(motion, keep, angle_deg):
    run = Run(Spec(motion=motion, keep=keep, angle_deg=angle_deg))
    missing = 4 * np.arange(len(run.settled("time_s"))) % keep[1] >= keep[0]
    assert np.array_equal(run.settled("quality") == "gap", missing)
    run.assert_terms(percent=1.2)
    assert run.final_error_mm(where=~missing) < 0.032
    assert run.final_error_mm(where=missing) < 0.052
    assert run.live_error_mm() < 0.11


def test_a_long_gap_is_unknown_and_the_object_is_picked_up_after_it():
    run = Run(Spec(motion=5, keep=(700, 1600), angle_deg=30))
    live = {round(time_s, 1): state for time_s, state in run.live()}
    assert (live[7.5].quality, live[7.5].x_m, live[7.5].forecast[0].x_m) == ("unknown", None, None)
    assert run.live_error_mm(since_s=8.8) < 0.048
    run.assert_terms(percent=0.5)


def test_spikes_are_flagged_and_do_no_harm():
    spikes_s = (0.3, 3.0, 5.1)
    run = Run(Spec(motion=5, spikes_s=spikes_s, duration_s=7))
    suspect_s = run.settled("time_s")[run.settled("quality") == "suspect"]
    assert suspect_s == pytest.approx(spikes_s, abs=0.022)
    live_s = [time_s for time_s, state in run.live() if state.quality != "good" and time_s > 2.3]
    assert live_s == pytest.approx(spikes_s[1:], abs=0.022)
    assert run.final_error_mm() < 0.019
    run.assert_terms(percent=0.6)


def test_signal_that_leaves_the_slice_is_flagged():
    run = Run(Spec(motion=5, signal_loss_s=(5, 5.3), duration_s=8))
    time_s, good = run.settled("time_s"), run.settled("quality") == "good"
    assert not good[(time_s > 5.02) & (time_s < 5.28)].any()
    assert good[(time_s < 4.8) | (time_s > 5.5)].all()
    assert run.final_error_mm(where=good) < 0.016
    assert run.live_error_mm(since_s=3) < 0.11


def test_irregular_motion_is_tracked_and_unexplained():
    run = Run(Spec(motion=wander(seed=1), duration_s=10))
    assert [(model.status, model.terms) for model in run.models] == [("unexplained", ())]
    assert run.final_error_mm() < 0.052
    assert {state.forecast[0].source for _, state in run.live()} == {"linear"}
    ahead = np.array([(t, s.x_m, s.forecast[0].x_m) for t, s in run.live() if 5 < t < 9.5])
    step = run.scan.truth.u_at(ahead[:, 0] + 0.1, 1) - run.scan.truth.u_at(ahead[:, 0], 1)
    assert np.std(ahead[:, 2] - ahead[:, 1] - step) < 0.5 * step.std()


def test_a_surrogate_of_unknown_gain_becomes_a_term():
    run = Run(Spec(motion=2, surrogate=True, duration_s=9), input__surrogates=["respiration"])
    found = {term.name: term.coefficient for term in run.models[0].terms}
    assert found.keys() == {"u", "v", "respiration", "1"}
    assert (found["u"], found["v"]) == pytest.approx((-10, -0.5), rel=0.03)


def test_rival_terms_are_named():
    # On one undamped orbit v² is a function of u, so other terms describe it equally well.
    run = Run(Spec(motion="u'' = -4 u - 1e5 u^3", initial=(0.012, 0), duration_s=8))
    (model,) = run.models
    assert model.status == "provisional"
    assert model.rivals
    assert "rival_terms" in run.notices


def test_a_compartment_without_signal_is_unknown_and_leaves_the_others_alone():
    spec = Spec(motion=5, duration_s=5)
    mask = simulate(spec).mask.copy()
    mask[:3, :3] = 2
    run = Run(spec, mask=mask)
    assert "no_signal" in run.notices
    assert np.isnan(run.settled("position_m")[:, 2]).all()
    assert {state.quality for time_s, state in run.live(2) if time_s > 3} == {"unknown"}
    assert [model.compartment for model in run.models] == [1]
    assert run.final_error_mm() < 0.019


def test_pure_noise_gives_no_numbers():
    run = Run(Spec(snr=0.01, duration_s=3))
    assert np.isnan(run.settled("position_m")).all()
    assert {state.x_m for _, state in run.live()} == {None}
    assert run.models == ()


def test_a_scan_without_noise():
    run = Run(Spec(motion=5, snr=np.inf, duration_s=6), mask=None)
    run.assert_terms(percent=0.1)
    assert set(run.settled("quality")) == {"good"}


def test_motion_that_repeats_with_the_sampling_cycle_is_flagged():
    run = Run(Spec(motion="u'' = -322 u", initial=(0.005, 0), duration_s=8))
    assert "cycle_locked" in run.notices
    assert "good" not in run.settled("quality") or run.final_error_mm() < 0.1
    assert "cycle_locked" not in Run(Spec(motion="u'' = -250 u", initial=(0.005, 0), duration_s=8)).notices


def test_a_wrong_mask_gives_no_confident_answer():
    whole = Run(Spec(motion=5, duration_s=5), mask=np.ones((64, 64), np.uint8), form="transport")
    assert "poor_fit" in whole.notices
    assert "good" not in whole.settled("quality")
    assert all(model.status == "unexplained" for model in whole.models)
