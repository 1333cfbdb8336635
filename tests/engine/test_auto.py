"""The choice of form on scans that are large enough to be screened."""

import pytest

from benchmarks.bodies import random_spec, track
from spectrodyn.data.events import Displacement, FormChosen, Notice
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.breathing import Breathing
from spectrodyn_simulator.spec import Spec
from tests.running import Run
from tests.trackers.warp.bodies import body


def test_a_large_phantom_stays_in_the_transport_form_and_no_bin_is_published_late():
    run = Run(Spec(motion=3, matrix=(96, 96), tr_ms=4, duration_s=7), mask=None)
    live = [event.bin for event in run.of(Displacement)]
    assert [event.form for event in run.of(FormChosen)] == ["transport"]
    assert live == list(range(live[0], live[-1] + 1))
    assert 2 < run.of(Displacement)[0].time_s < 4.5
    assert run.final_error_mm() < 0.03
    assert run.live_error_mm(since_s=5) < 0.1


def test_a_large_body_goes_to_the_warp_form_before_anything_is_published():
    run = body(settings={"form": "auto", "warp.matrix": 48}, matrix=(96, 96), tr_ms=4, duration_s=4.5)
    assert [event.form for event in run.of(FormChosen)] == ["transport", "warp"]
    assert run.events.index(run.of(FormChosen)[1]) < run.events.index(run.of(Displacement)[0])
    assert run.of(Displacement)[0].time_s < 3.5


@pytest.mark.parametrize(("seed", "duration_s"), [(20, 5.5), (33, 3.3)], ids=["in a linear order", "for two bins"])
def test_a_body_that_passes_for_a_translation_is_not_good_far_from_the_truth(seed, duration_s):
    run = track(simulate_body(random_spec(seed, duration_s), Breathing()), Settings())
    assert not run.live.misleading(3.0).any()


def test_a_mask_that_was_found_is_announced_only_once_it_holds():
    run = Run(Spec(motion=3, duration_s=7), mask=None)
    (place,) = [i for i, event in enumerate(run.events) if isinstance(event, Notice) and event.code == "automatic_mask"]
    assert [event for event in run.events[:place] if isinstance(event, Displacement)][-1].compartments[
        1
    ].quality == "good"
    late = track(simulate_body(random_spec(20, 9), Breathing()), Settings())
    assert late.of(FormChosen)[-1].form == "warp" and "automatic_mask" not in late.notices
