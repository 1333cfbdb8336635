"""`paper` and `two-step`, through the engine."""

import numpy as np
import pytest

from spectrodyn.api import reconstruct
from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Convergence, Displacement, Image, Notice
from spectrodyn.data.signals import Signal
from spectrodyn.settings.penalty import PenaltySettings
from tests.trackers.penalty.scans import (
    SHORT,
    error_mm,
    final_models,
    of_type,
    run,
    settings,
    settled,
    small_scan,
    terms_of,
)


@pytest.mark.parametrize(("dynamic", "angle_deg"), [(1, 90), (2, 200), (3, 45), (4, 0)])
def test_algorithm_1_finds_the_terms_and_their_number(dynamic, angle_deg):
    scan = small_scan(motion=dynamic, angle_deg=angle_deg, seed=dynamic)
    events = run(scan, settings() if dynamic == 4 else settings(**SHORT))
    (model,) = final_models(events)
    assert terms_of(model) == pytest.approx(scan.terms, rel=0.1)
    assert model.direction == pytest.approx(scan.direction, abs=0.02)
    time_s, position_m = settled(events, "time_s"), settled(events, "position_m")[:, 1]
    assert error_mm(scan, time_s, position_m) < 0.3
    assert abs(np.mean(position_m @ model.direction - model.origin_m - scan.truth.u_at(time_s))) < 3e-4


def test_two_step_regresses_once_with_the_order_given():
    scan = small_scan(motion=3, coils=2, duration_s=11)
    events = run(scan, settings("two-step", order=2, **SHORT))
    assert terms_of(*final_models(events)) == pytest.approx(scan.terms, rel=0.1)
    (convergence,) = of_type(events, Convergence)
    assert convergence.dynamics[-1] < 0.3 * convergence.dynamics[-2]
    assert not of_type(events, Displacement)


def test_the_result_folder_holds_the_convergence_and_no_uncertainty(tmp_path):
    scan = small_scan(motion=1, duration_s=6)
    path = scan.write(tmp_path / "scan.h5")[0]
    result = reconstruct(path, tmp_path / "out", mask=scan.mask, settings=settings(order=1, **SHORT))
    convergence = result.convergence
    assert len(convergence.data) == len(convergence.motion) == len(convergence.dynamics) == 16
    assert convergence.motion[-1] < 0.5 * convergence.motion[0]
    assert np.isnan(result.tracks[1].sigma_m).all()
    assert [(term.name, term.std) for term in result.models[0].terms] == [("u", None)]
    assert len(result.images()) == 60


def test_each_compartment_gets_its_own_model():
    scan = small_scan(motion=1, second="u'' = -20 u + 0.4 v", duration_s=8, start_s=-3)
    models = final_models(run(scan, settings(**SHORT)))
    assert [(model.compartment, model.forced) for model in models] == [(1, True), (2, False)]
    for model in models:
        assert terms_of(model) == pytest.approx(scan.terms_of(model.compartment), rel=0.1)


def test_nothing_that_moves_means_no_model():
    events = run(small_scan(motion=0, duration_s=3), settings(**SHORT))
    assert final_models(events) == ()
    assert np.median(settled(events, "misfit")) == pytest.approx(1, abs=0.2)
    image = of_type(events, Image)[10]
    assert image.pixels.shape == image.mask.shape == (32, 32)


def test_motion_without_an_equation_is_unexplained():
    time_s = np.arange(0, 9, 0.01)
    trace = sum(0.02 / rate**2 * np.sin(rate * time_s + rate**2) for rate in (2.1, 3.7, 5.9, 8.3))
    (model,) = final_models(run(small_scan(motion=Signal(time_s, trace), duration_s=8), settings(**SHORT)))
    assert (model.status, model.terms) == ("unexplained", ())


def test_gaps_and_spikes_are_marked():
    events = run(small_scan(motion=1, duration_s=4, keep=(200, 210), spikes_s=(1.1,)), settings("two-step", **SHORT))
    quality = settled(events, "quality")
    assert np.flatnonzero(quality == "gap").tolist() == list(range(100, 105))
    assert quality[50] == "suspect"
    assert (quality[110:] == "good").all()


@pytest.mark.parametrize("method", ["paper", "realtime"])
def test_what_cannot_be_solved_is_refused(method):
    with pytest.raises(InputError, match="too short"):
        run(small_scan(duration_s=0.6), settings(method))
    with pytest.raises(InputError, match="needs a mask"):
        run(small_scan(duration_s=2), settings(method), mask=None)
    with pytest.raises(InputError, match="memory_mb"):
        run(small_scan(duration_s=2), settings(method, memory_mb=1))


def test_the_schedule_must_be_in_order():
    with pytest.raises(ValueError, match="prune_from"):
        PenaltySettings(iterations=20)


@pytest.mark.parametrize("method", ["two-step", "realtime"])
def test_a_compartment_without_signal_is_unknown(method):
    scan = small_scan(motion=1, start_s=-4, duration_s=3, snr=30)
    mask = scan.mask.copy()
    mask[:2] = 2
    events = run(scan, settings(method, **SHORT), mask=mask)
    assert np.isnan(settled(events, "position_m")).all(axis=(0, 2)).tolist() == [False, False, True]
    assert [model.compartment for model in final_models(events)] == [1]
    assert "empty_compartment" in [notice.code for notice in of_type(events, Notice)]


def test_a_mask_that_cannot_describe_the_motion_gets_a_warning():
    scan = small_scan(motion=1, start_s=-4, duration_s=2)
    events = run(scan, settings(**SHORT), mask=np.ones_like(scan.mask))
    assert "contradicted" in [notice.code for notice in of_type(events, Notice)]


def test_a_few_bins_are_no_ground_for_a_model():
    (model,) = final_models(run(small_scan(motion=1, start_s=-4, duration_s=0.8), settings(**SHORT)))
    assert model.status == "unexplained"


def test_an_l_curve_that_ends_before_its_corner_gets_a_warning():
    events = run(small_scan(motion=2, start_s=-4, duration_s=4), settings(highest_order=1, **SHORT))
    assert "no_corner" in [notice.code for notice in of_type(events, Notice)]
