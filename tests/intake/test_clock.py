import numpy as np
import pytest

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Flag
from tests.intake.scans import Discs, changed, codes, header, run


def slots(readouts):
    return [readout.slot for readout in readouts]


@pytest.mark.parametrize("tick_ms", [None, 0.001, 0.1, 0.37, 1.0, 2.5, 3.3, 5.5, 10.0, 1000.0])
def test_any_tick_or_none_snaps_to_the_line_spacing(tick_ms):
    discs = Discs(tick_s=tick_ms and tick_ms / 1e3)
    _, readouts = run(discs.scan(discs.order(20)))
    assert slots(readouts) == list(range(640))
    np.testing.assert_allclose([readout.time_s for readout in readouts], np.arange(640) * 0.0055, atol=1e-9)


@pytest.mark.parametrize(("tr_ms", "tick_ms"), [(5.5, 2.5), (3.0, 2.5), (5.5, 1.0), (4.1, 0.37)])
@pytest.mark.parametrize("pattern", ["blocks", "scattered"])
@pytest.mark.parametrize("renumbered", [False, True])
def test_stamps_show_gaps(tr_ms, tick_ms, pattern, renumbered):
    discs = Discs(spacing_s=tr_ms / 1e3, tick_s=tick_ms / 1e3)
    scan = discs.scan(discs.order(16))
    kept = [i for i in range(512) if (i % 60 < 20 if pattern == "blocks" else i % 37 not in (11, 25, 26))]
    items = [changed(scan[i], scan_counter=n if renumbered else i) for n, i in enumerate(kept)]
    _, readouts = run(items, header(tr_ms=tr_ms))
    assert slots(readouts) == kept
    np.testing.assert_allclose([readout.time_s for readout in readouts], np.array(kept) * tr_ms / 1e3, atol=1e-9)


@pytest.mark.parametrize(
    ("period", "tick_s"), [(34_560_000, 0.0025), (86_400_000, 0.001), (2**16, 0.0025), (2**32, 1e-6)]
)
@pytest.mark.parametrize("wrap_at", [10, 100])
def test_stamps_wrap(period, tick_s, wrap_at):
    scan = Discs(tick_s=tick_s).scan(first_stamp=0)
    start = period - scan[wrap_at].time_stamp + 1
    _, readouts = run(changed(a, acquisition_time_stamp=(a.time_stamp + start) % period) for a in scan)
    assert slots(readouts) == list(range(128))


def test_a_pause_between_slots_keeps_its_true_length():
    scan = Discs(tick_s=1e-4).scan()
    _, readouts = run(scan[:100] + [changed(a, acquisition_time_stamp=a.time_stamp + 1234) for a in scan[100:]])
    assert readouts[-1].time_s == pytest.approx(127 * 0.0055 + 0.1234, abs=4e-4)
    assert abs(readouts[-1].time_s / 0.0055 - readouts[-1].slot) <= 0.5


@pytest.mark.parametrize("true_ms", [5.496, 5.504])
def test_a_rounded_tr_does_not_accumulate(true_ms):
    discs = Discs(nx=8, ny=8, spacing_s=true_ms / 1e3)
    _, readouts = run(discs.scan(discs.order(400)), header((8, 8)))
    times, steps = np.array([readout.time_s for readout in readouts]), np.diff(slots(readouts))
    assert steps.min() == 1
    assert np.count_nonzero(steps > 1) <= 3
    assert np.abs(times / 0.0055 - slots(readouts)).max() <= 0.5
    assert times[-1] == pytest.approx(3199 * true_ms / 1e3, rel=1e-3)


@pytest.mark.parametrize("tick_s", [0.0025, None])
def test_echo_spacing_overrules_a_frames_tr(tick_s):
    head = header(tr_ms=219.64, sequence="<echo_spacing>3.23</echo_spacing>")
    intake, readouts = run(Discs(spacing_s=0.00323, tick_s=tick_s).scan(), head)
    assert intake.grid.line_spacing_s == pytest.approx(0.00323)
    assert slots(readouts) == list(range(128))
    assert not codes(intake)


@pytest.mark.parametrize("tr_ms", [None, 219.64])
def test_without_a_usable_tr_the_assumed_tick_is_told(tr_ms):
    discs = Discs()
    intake, readouts = run(discs.scan(discs.order(30)), header(tr_ms=tr_ms))
    np.testing.assert_allclose([readout.time_s for readout in readouts], np.arange(960) * 0.0055, atol=0.002)
    assert codes(intake) == {"tick_assumed"}


def test_settings_overrule_the_header():
    assert run(Discs().scan(), tr_ms=7.0)[1][-1].time_s == pytest.approx(127 * 0.007)
    intake, _ = run(Discs(tick_s=0.0005).scan(), header(tr_ms=None), tick_ms=0.5)
    assert intake.grid.line_spacing_s == pytest.approx(0.0055)


def test_conversion_times_are_not_taken_for_gaps():
    scan = Discs().scan()
    stamps = np.cumsum(np.random.default_rng(1).geometric(0.1, len(scan)))
    intake, readouts = run(changed(a, acquisition_time_stamp=s) for a, s in zip(scan, stamps, strict=True))
    assert slots(readouts) == list(range(128))
    assert codes(intake) == {"stamps_unused", "stamps_disagree"}


def test_a_counter_that_jumps_and_wraps_with_no_line_missing_is_no_gap():
    scan = Discs(tick_s=None).scan()
    intake, readouts = run(changed(a, scan_counter=(65500 + i + i // 32) % 2**16) for i, a in enumerate(scan))
    assert slots(readouts) == list(range(128))
    assert not codes(intake)


@pytest.mark.parametrize("lost", [range(100, 103), range(40, 47), range(100, 132)])
def test_the_counter_and_the_line_order_together_show_a_gap(lost):
    discs = Discs(tick_s=None)
    _, readouts = run(a for i, a in enumerate(discs.scan(discs.order(6))) if i not in lost)
    assert slots(readouts) == [i for i in range(192) if i not in lost]


def test_doubtful_gaps_are_told_and_a_setting_decides():
    discs = Discs(tick_s=None)
    scan = discs.scan(np.concatenate([discs.random.permutation(32) for _ in range(4)]))
    del scan[100:105]
    assert codes(run(scan)[0]) == {"counter_jumps"}
    assert run(scan, timing="counter")[1][-1].slot == 127
    uncounted = [changed(a, scan_counter=0) for i, a in enumerate(discs.scan()) if i != 100]
    assert codes(run(uncounted)[0]) == {"order_broken"}


def test_without_stamps_a_dummy_line_takes_a_slot_and_a_navigator_none():
    scan = Discs(tick_s=None).scan()
    scan[100] = changed(scan[100], flags=Flag.DUMMY)
    scan.insert(80, changed(scan[80], flags=Flag.NAVIGATOR))
    assert slots(run(scan)[1]) == [i for i in range(128) if i != 100]


@pytest.mark.parametrize(
    ("jump", "settings", "message"),
    [(400 * 601, {}, "limits.gap_s"), (-500, {}, "go back"), (4000, {"limits_scan_hours": 0.001}, "limits.scan_hours")],
)
def test_senseless_times_are_refused(jump, settings, message):
    scan = Discs().scan()
    scan[100:] = [changed(a, acquisition_time_stamp=a.time_stamp + jump) for a in scan[100:]]
    with pytest.raises(InputError, match=message):
        run(scan, **settings)
    assert slots(run(scan, timing="order")[1]) == list(range(128))


def test_no_timing_at_all_names_the_flag():
    with pytest.raises(InputError, match="--tr-ms"):
        run(Discs(tick_s=None).scan(), header(tr_ms=None))
