"""The shedding rule, on a made-up clock."""

import pytest

from spectrodyn.settings.service import ServiceSettings
from spectrodyn.trackers.protocol import Effort
from spectrodyn_server.pace import Pace

TR_S = 0.005


def run(cost_s, *, speed=1.0, readouts=4000, start_up=0, **settings):
    """A sender at `speed` times a scanner's pace, and a tracker whose readouts cost `cost_s(index, effort)`."""
    pace, now, idle_at, history = Pace(ServiceSettings(**settings)), 0.0, None, []
    for index in range(readouts):
        if (arrival := index * TR_S / speed) >= now:
            now = idle_at = arrival
        now += cost_s(index, pace.effort)
        pace.update(now, index * TR_S, idle_at, started=index > start_up)
        history.append((pace.effort, pace.lag_s, now - arrival))
    return tuple(zip(*history, strict=True))


@pytest.mark.parametrize("speed", [0.1, 1, 10, 1e9])
def test_nothing_is_shed_while_the_tracker_outruns_a_scanner(speed):
    efforts, lags, _ = run(lambda *_: TR_S / 2, speed=speed)
    assert set(efforts) == {Effort.FULL} and max(lags) < TR_S


def test_images_go_first_then_sweeps_then_readouts_and_the_lag_stays_bounded():
    efforts, lags, true_lags = run(lambda _, effort: TR_S * (0.1 if effort == Effort.NO_READOUTS else 2))
    assert list(dict.fromkeys(efforts)) == sorted(Effort, reverse=True)
    assert max(true_lags) < ServiceSettings().shed_readouts_s + 0.1
    assert lags[-1] == pytest.approx(true_lags[-1], abs=3 * TR_S)


def test_no_more_is_shed_than_needed():
    efforts, _, _ = run(lambda _, effort: TR_S * (1.5 if effort == Effort.FULL else 0.8))
    assert set(efforts) == {Effort.FULL, Effort.NO_IMAGES}


def test_full_effort_returns_after_the_overload():
    efforts, lags, _ = run(lambda index, _: 1.0 if index == 100 else TR_S / 5)
    assert min(efforts) == Effort.FEWER_SWEEPS
    assert efforts[-1] == Effort.FULL and lags[-1] < TR_S


def test_start_up_is_lag_but_not_overload():
    efforts, lags, _ = run(lambda index, _: 3.0 if index == 100 else TR_S / 5, start_up=100)
    assert set(efforts) == {Effort.FULL} and max(lags) == pytest.approx(3.0)


def test_a_sender_that_can_wait_gets_full_effort():
    efforts, _, _ = run(lambda *_: 2 * TR_S, keep_pace=False)
    assert set(efforts) == {Effort.FULL}
