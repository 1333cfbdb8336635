"""The penalty form in the sliding window, through the engine."""

import numpy as np
import pytest

from spectrodyn.data.events import Displacement, Image, Notice, Settled
from spectrodyn.trackers.protocol import Effort
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.spec import Spec
from tests.trackers.penalty import scans
from tests.trackers.penalty.scans import error_mm, final_models, of_type, run, settings, settled, small_scan, terms_of

WINDOW = settings("realtime")


@pytest.fixture(scope="module")
def tracked():
    scan = small_scan(motion=3, angle_deg=30)
    return scan, run(scan, WINDOW)


def test_it_tracks_and_finds_the_equation(tracked):
    scan, events = tracked
    live = of_type(events, Displacement)
    positions = np.array([(event.compartments[1].x_m, event.compartments[1].y_m) for event in live])
    assert error_mm(scan, np.array([event.time_s for event in live]), positions) < 0.4
    assert error_mm(scan, settled(events, "time_s"), settled(events, "position_m")[:, 1]) < 0.3
    (model,) = final_models(events)
    assert terms_of(model) == pytest.approx(scan.terms, rel=0.1)
    assert all(term.std is None for term in model.terms)


def test_every_bin_is_published_and_then_settled_once(tracked):
    published, next_settled = [], 0
    for event in tracked[1]:
        if isinstance(event, Displacement):
            assert event.bin >= next_settled
            published.append(event.bin)
        elif isinstance(event, Settled):
            assert event.first_bin == next_settled
            next_settled += len(event.time_s)
    assert (published, next_settled) == (list(range(31, 640)), 640)
    assert len(of_type(tracked[1], Image)) == 141


def test_a_scan_cut_short_has_the_same_live_values(tracked):
    early = of_type(run(small_scan(motion=3, angle_deg=30, duration_s=2.97), WINDOW), Displacement)
    assert len(early) == 135 - 31  # it ends in the middle of a cycle, and its last bins are live too
    assert early == of_type(tracked[1], Displacement)[: len(early)]


def test_a_long_gap_is_unknown_and_the_motion_is_picked_up_again():
    scan = small_scan(motion=2, duration_s=9, keep=(400, 500))
    events = run(scan, WINDOW)
    quality, time_s, position_m = (settled(events, name) for name in ("quality", "time_s", "position_m"))
    assert quality[200:283].tolist() == ["gap"] * 8 + ["unknown"] * 42 + ["suspect"] * 32 + ["good"]
    assert np.isnan(position_m[208:250]).all()
    assert {event.compartments[1].x_m for event in of_type(events, Displacement) if 208 <= event.bin < 250} == {None}
    assert error_mm(scan, time_s[quality == "good"], position_m[quality == "good", 1]) < 0.5


def test_under_load_it_leaves_out_images_but_no_bin():
    readouts, _ = scans.deforming_spins(lambda x, y: (1, 0), lambda time_s: 0.002 * time_s, 128)
    events = scans.track(readouts, settings("realtime", basis="affine"), effort=Effort.FEWER_SWEEPS)
    assert not of_type(events, Image)
    assert [event.bin for event in of_type(events, Displacement)] == list(range(31, 64))
    assert np.median(settled(events, "velocity_m_s")[:, 0, 0]) == pytest.approx(0.002, rel=0.1)


def test_a_body_that_its_compartments_cannot_describe_is_suspect_and_warns():
    events = run(simulate_body(Spec(matrix=(32, 32), tr_ms=11, duration_s=4, seed=1, snr=100)), WINDOW)
    assert "contradicted" in {notice.code for notice in of_type(events, Notice)}
    assert np.mean(settled(events, "quality") == "good") < 0.3
    assert {model.status for model in final_models(events)} <= {"unexplained"}


def test_motion_seen_only_between_long_gaps_is_unexplained():
    (model,) = final_models(run(small_scan(motion=1, start_s=-5, duration_s=4, keep=(40, 60)), WINDOW))
    assert model.status == "unexplained"
