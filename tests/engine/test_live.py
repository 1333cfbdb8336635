"""What a subscriber gets: causality, model feedback and forecasts."""

import numpy as np
import pytest

from benchmarks.calibration import autoregressive_error
from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Displacement, Image, Settled
from spectrodyn.data.models import Models
from spectrodyn.engine.engine import Engine, run_inline
from spectrodyn.settings.root import Settings
from spectrodyn.trackers.protocol import Effort
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec
from tests.running import Run, published


@pytest.mark.parametrize("motion", [3, 5])
def test_cutting_a_scan_short_leaves_the_earlier_live_values_unchanged(motion):
    short = Run(Spec(motion=motion, duration_s=1300 * 0.0055)).of(Displacement)
    assert any(state.forecast[0].source == "model" for state in short[-1].compartments)
    assert short == published(motion).of(Displacement)[: len(short)]


def test_model_feedback_lowers_the_live_error():
    without = Run(Spec(motion=5), discovery__feedback=False)
    assert published(5).live_error_mm() < 0.6 * without.live_error_mm()


def test_a_model_is_dropped_when_the_dynamics_change_and_the_new_one_is_found():
    run = Run(Spec(motion=4, change=(7, 5)))
    trusted = {round(time_s, 1): state.forecast[0].source == "model" for time_s, state in run.live()}
    assert (trusted[6.8], trusted[7.4], trusted[13.0]) == (True, False, True)
    assert 7 < run.assert_terms(percent=3).since_s < 9
    assert "dynamics_changed" in run.notices
    assert run.final_error_mm() < 0.1
    assert run.live_error_mm(since_s=6) < 0.25


@pytest.mark.parametrize("motion", [4, 5])
def test_the_model_forecasts_better_than_an_autoregression(motion):
    run = published(motion)
    time_s, states = np.array([t for t, _ in run.live()]), [state for _, state in run.live()]
    assert [forecast.horizon_s for forecast in states[0].forecast] == [0.1, 0.2, 0.4]
    x, ahead = np.array([(state.x_m, state.forecast[2].x_m) for state in states]).T
    truth = run.scan.truth.u_at(time_s + 0.4, 1) + np.median(x - run.scan.truth.u_at(time_s, 1))
    bins = np.flatnonzero((time_s < 13.6) & [state.forecast[2].source == "model" for state in states])
    assert len(bins) > 300
    assert np.sqrt(np.mean((ahead - truth)[bins] ** 2)) < 0.5 * autoregressive_error(x, truth, bins[::10], 0.4 / 0.022)


def test_intervals_hold_the_truth_about_as_often_as_they_claim():
    held = {"final": [], "live": [], "forecast": []}
    for run in (published(motion, seed) for motion in range(1, 6) for seed in range(2)):
        error = run.settled("position_m")[:, 1, 0] - run.scan.truth.u_at(run.settled("time_s"), 1)
        held["final"] += list(np.abs(error - error.mean()) < 1.96 * run.settled("sigma_m")[:, 1, 0])
        for time_s, state in run.live()[60:-20]:
            now, ahead = run.scan.truth.u_at(np.array([time_s, time_s + 0.2]), 1) + error.mean()
            held["live"].append(abs(state.x_m - now) < 1.96 * state.sigma_x_m)
            held["forecast"].append(abs(state.forecast[1].x_m - ahead) < 1.96 * state.forecast[1].sigma_x_m)
    assert all(0.9 <= np.mean(values) <= 0.99 for values in held.values()), {k: np.mean(v) for k, v in held.items()}


def _engine(**spec):
    scan = simulate(Spec(motion=5, **spec))
    return scan, Engine(scan.header, Settings(), mask=scan.mask)


def test_displacements_do_not_wait_for_a_job():
    scan, engine = _engine(duration_s=4.4)
    events, jobs = [], []
    for item in scan.items():
        events += engine.receive(item) + engine.rest()
        jobs += filter(None, [engine.take_job()])
    assert len(jobs) == 1
    assert [event.bin for event in events if isinstance(event, Displacement)] == list(range(31, 200))
    assert not any(isinstance(event, Models) for event in events)


def test_when_a_job_is_run_makes_no_difference_until_it_is_due():
    scan, engine = _engine(duration_s=5.5)
    events, waiting = [], None
    for item in scan.items():
        if waiting is not None and engine.job_due:
            engine.deliver(waiting())
            waiting = None
        events += engine.receive(item) + engine.rest()
        waiting = waiting or engine.take_job()
    live = [event for event in events if isinstance(event, Displacement)]
    assert live == published(5).of(Displacement)[: len(live)]


def test_less_effort_sheds_images_then_readouts_and_recovers():
    scan, engine = _engine(duration_s=8.8)
    efforts = {3: Effort.NO_IMAGES, 4: Effort.FEWER_SWEEPS, 5: Effort.NO_READOUTS}
    events = []
    for item in scan.items():
        engine.effort = efforts.get(int(engine.time_s), Effort.FULL)
        events += run_inline(engine, item)
    events += engine.finish()
    assert not [event for event in events if isinstance(event, Image) and 3.1 < event.time_s < 6]
    quality = {round(e.time_s, 1): e.compartments[1].quality for e in events if isinstance(e, Displacement)}
    assert (quality[4.5], quality[5.5], quality[6.5]) == ("good", "unknown", "good")
    assert sum(len(event.time_s) for event in events if isinstance(event, Settled)) == 400


def test_a_scan_shorter_than_start_up_is_refused():
    with pytest.raises(InputError, match="too short"):
        Run(Spec(duration_s=0.6))


def test_the_transport_form_refuses_a_basis():
    with pytest.raises(InputError, match="penalty"):
        Engine(simulate(Spec()).header, Settings(), basis=np.ones((1, 2, 64, 64)))
