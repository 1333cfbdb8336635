"""The simulator's body through the whole engine."""

import numpy as np
import pytest

from benchmarks.bodies import track
from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Basis, Displacement, FormChosen, GradientDelays, Image, Settled
from spectrodyn.data.models import Models
from spectrodyn.data.raw import Acquisition
from spectrodyn.operators.tissue import tissue_displacement
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.spec import Spec, Spokes
from tests.trackers.warp.bodies import body, usual


def test_a_breathing_body_goes_to_the_warp_form_and_is_tracked_without_a_mask():
    run = usual()
    assert [event.form for event in run.of(FormChosen)] == ["transport", "warp"]
    assert run.final.rms_mm() < 0.16
    assert run.live.rms_mm() < 0.19
    assert np.abs(run.final.error_mm.mean(axis=0)).max() < 0.15
    assert run.first_good_s < 4.5
    assert (run.final.quality == "good").all()
    assert (run.live.quality[run.live.time_s > run.first_good_s] == "good").all()
    assert not run.notices


def test_every_bin_is_published_and_settles_once():
    run = usual()
    live = [event.bin for event in run.of(Displacement)]
    assert live == list(range(live[0], live[-1] + 1))
    assert [block.first_bin + i for block in run.of(Settled) for i in range(len(block.time_s))] == [
        *range(live[-1] + 1)
    ]


def test_breathing_gets_no_stable_law():
    assert not [
        law for event in usual().of(Models) for law in (*event.models, *event.systems) if law.status == "stable"
    ]
    assert usual().of(Models)[-1].pde is None


def test_sigmas_are_about_the_error_and_large_without_texture_and_on_a_sliding_edge():
    run = usual()
    sigma_mm = dict(zip(run.points.names, np.median(run.all_final.sigma_mm, axis=0), strict=True))
    assert 1.0 < np.median(run.final.sigma_mm) / run.final.rms_mm() < 1.8
    assert sigma_mm["sliding_edge"] > 3.3 * sigma_mm["liver"]
    assert sigma_mm["no_texture"] > 1.15 * sigma_mm["liver"]
    assert run.all_live.misleading(0.5).mean() < 0.01


def test_each_bins_basis_came_before_it_and_gives_its_targets():
    run, bases, checked = usual(), {}, set()
    for event in run.events:
        if isinstance(event, Basis):
            assert event.id not in bases
            bases[event.id] = event
        elif isinstance(event, Displacement) and event.targets[0].quality == "good" and event.basis_id not in checked:
            checked.add(event.basis_id)
            points_px = np.vstack(
                [target.points_px for target in run.scan.targets(run.scan.targets_m | run.scan.awkward_m)]
            )
            expected = tissue_displacement(bases[event.basis_id], np.array(event.coordinates), points_px)
            np.testing.assert_allclose([(s.x_m, s.y_m) for s in event.targets], expected, atol=1e-8)
    assert len(checked) >= 3


def test_without_a_mask_compartment_1_is_the_tissue_that_moves():
    still, moving = np.concatenate([block.position_m for block in usual().of(Settled)]).std(axis=0)[:, 0]
    assert moving > 0.002 > 5 * still


def test_the_images_move_with_the_tissue():
    run = usual()
    images = [image for image in run.of(Image) if image.time_s > run.first_good_s]
    pixels = np.array([image.pixels.ravel() for image in images])
    main = np.linalg.svd(pixels - pixels.mean(axis=0), full_matrices=False)[0][:, 0]
    truth = run.scan.displacement_at(np.array([image.time_s for image in images]), run.points.positions_m)[:, 0, 0]
    assert abs(np.corrcoef(main, truth)[0, 1]) > 0.98


def test_cutting_a_scan_short_leaves_the_earlier_live_values_unchanged():
    short = body(settings={"form": "auto"}, duration_s=6.6).of(Displacement)
    assert short[-1].targets[0].quality == "good"
    assert short == usual().of(Displacement)[: len(short)]


def test_a_shift_of_the_whole_body_is_unknown_until_it_has_been_learnt():
    run = body({"shift_s": 5, "shift_mm": (8, 10)}, duration_s=11)
    live = run.live
    assert (live.quality[(live.time_s > 5.6) & (live.time_s < 6.2)] == "unknown").all()
    assert (live.quality[live.time_s > 8] == "good").all()
    assert live.rms_mm() < 0.35
    assert run.final.rms_mm() < 0.23
    assert np.abs(run.final.error_mm.mean(axis=0)).max() < 0.3


def test_breathing_that_begins_late_changes_the_form_without_a_jump():
    run = body({"hold_s": 5, "heartbeat_mm": 0}, {"form": "auto"}, duration_s=12)
    assert [event.form for event in run.of(FormChosen)] == ["transport", "warp"]
    assert run.first_good_s < 2.5
    assert (run.live.quality[-50:] == "good").all()
    assert not run.live.misleading(0.8).any()


def test_a_short_gap_is_bridged_a_long_one_is_unknown_and_spikes_do_no_harm():
    short, long = body(keep=(500, 600), spikes_s=(5.2, 6.0)), body(keep=(900, 1400), duration_s=10)
    assert np.mean(short.final.quality == "gap") == pytest.approx(200 * 0.0055 / 9, abs=0.01)
    assert np.mean(short.final.quality == "suspect") < 0.01
    bridged = short.final.quality == "gap"
    assert np.mean(np.linalg.norm(short.final.error_mm, axis=2)[bridged] < 3 * short.final.sigma_mm[bridged]) > 0.95
    assert (long.final.quality[(long.final.time_s > 5.1) & (long.final.time_s < 7.6)] == "unknown").all()
    assert max(short.live.rms_mm(), long.live.rms_mm()) < 0.19


def test_the_zero_holds_while_the_history_is_renewed_and_bounded():
    run = body(settings={"form": "warp", "warp.history_s": 4, "lines_per_bin": 9}, duration_s=14)
    assert len(run.of(Settled)) > 5
    assert np.abs(run.final.error_mm[run.final.time_s > 10].mean(axis=0)).max() < 0.2
    assert run.final.rms_mm() < 0.19


def test_spokes_are_tracked_and_their_delays_found():
    run = body(settings={"form": "auto"}, spokes=Spokes(delays=(0.6, -0.3, 0.2)), duration_s=7)
    delays = run.of(GradientDelays)[-1]
    np.testing.assert_allclose([delays.xx, delays.yy, delays.xy], [0.6, -0.3, 0.2], atol=0.003)
    assert max(run.final.rms_mm(), run.live.rms_mm()) < 0.2


@pytest.mark.parametrize(
    ("spokes", "limit"),
    [
        (Spokes(step_deg=23.63, delays=(-2, -2.2, 0)), 0.01),
        (Spokes(step_deg=180 / 49, repeat=49, delays=(-0.8, 0.5, 0)), 0.25),
    ],
)
def test_large_delays_and_those_of_half_a_circle_are_found(spokes, limit):
    delays = body(spokes=spokes, matrix=(32, 32), duration_s=4).of(GradientDelays)[-1]
    np.testing.assert_allclose([delays.xx, delays.yy, delays.xy], spokes.delays, atol=limit)


def test_too_few_angles_give_large_sigmas():
    run = body(spokes=Spokes(step_deg=360 * 7 / 32, repeat=32), matrix=(32, 32), duration_s=5)
    assert np.median(run.final.sigma_mm) > 0.7 * run.final.rms_mm() > 0.5
    assert run.final.misleading(1.0).mean() < 0.02


def test_a_scan_finer_than_the_models_grid_gives_images_on_its_own():
    run = body(settings={"form": "warp", "warp.matrix": 48}, matrix=(56, 64), fov_mm=(280, 320), duration_s=5.5)
    assert run.of(Basis)[-1].fields.shape[2:] == (42, 48)
    assert run.of(Image)[-1].pixels.shape == (56, 64)
    assert run.final.rms_mm() < 0.25


def _altered(change):
    """A small scan, with each readout's samples replaced by change(its number, its samples)."""
    scan = simulate_body(Spec(seed=1, duration_s=6, matrix=(32, 32)))
    items = [item for item in scan.items() if isinstance(item, Acquisition)]
    for number, item in enumerate(items):
        item.data = change(number, item.data).astype(np.complex64)
    scan.items = lambda: items
    return track(scan, Settings(form="warp"))


def test_a_signal_that_vanishes_is_unknown():
    run = _altered(lambda number, data: data * (1 if number < 900 else 0.01))
    assert (run.final.quality[run.final.time_s < 4.5] == "good").all()
    assert all((each.quality[each.time_s > 5.3] == "unknown").all() for each in (run.final, run.live))


def test_readouts_that_no_motion_explains_give_a_warning_and_nothing_good():
    random = np.random.default_rng(0)
    run = _altered(lambda _, data: data * np.exp(random.uniform(0, 3) * 1j))
    assert "poor_fit" in run.notices
    assert "good" not in {*run.final.quality.ravel(), *run.live.quality.ravel()}


@pytest.mark.parametrize(
    ("spec", "form", "words"),
    [({"duration_s": 1.0}, "warp", "too short"), ({"duration_s": 2, "spokes": Spokes()}, "transport", "radial")],
)
def test_what_a_form_cannot_take_is_refused_by_name(spec, form, words):
    with pytest.raises(InputError, match=words):
        body(settings={"form": form}, **spec)


def test_a_body_that_does_not_move_is_found_at_rest():
    run = body({"depth_mm": 0, "heartbeat_mm": 0}, matrix=(32, 32), duration_s=5.5)
    assert (run.live.quality[-20:] == "good").all()
    assert max(run.final.rms_mm(), run.live.rms_mm()) < 0.27


def test_frames_that_never_follow_each_other_are_tracked():
    assert body(keep=(3, 8), matrix=(32, 32), duration_s=6).final.rms_mm() < 0.7


def test_no_value_is_good_until_the_model_has_seen_enough_cycles():
    run = body(settings={"form": "warp", "warp.matrix": 32}, matrix=(96, 96), duration_s=7)
    first_s = run.live.time_s[(run.live.quality != "unknown").any(axis=1)][0]
    good_s = run.live.time_s[(run.live.quality == "good").any(axis=1)][0]
    assert first_s < 4 and 4.6 < good_s < 6 and "poor_fit" not in run.notices
    short = body(settings={"form": "warp", "warp.matrix": 32}, matrix=(96, 96), duration_s=2.8)
    assert "poor_fit" in short.notices and "good" not in short.final.quality


def test_more_threads_give_the_same_numbers():
    one, three = (body(settings={"form": "warp", "warp.threads": n}, duration_s=2.5).final for n in (1, 3))
    assert np.isfinite(one.error_mm).all() and np.array_equal(one.error_mm, three.error_mm)
