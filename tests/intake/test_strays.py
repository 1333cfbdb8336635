import numpy as np
import pytest

from tests.intake.scans import MOVING, Discs, assert_same, changed, codes, header, run, still


def with_navigators(discs, scan, every, *, before=False, counter=None, gain=0.7):
    items = []
    for slot, line in enumerate(scan):
        echo = gain * discs.signal(np.arange(32) - 16.0, 0, 0.0055 * slot) + discs.white(32)
        navigator = changed(line, echo, kspace_encode_step_1=line.line if counter is None else counter)
        items += [line] if slot % every != 2 % every else [navigator, line] if before else [line, navigator]
    return [changed(a, scan_counter=i) for i, a in enumerate(items)]


@pytest.mark.parametrize(
    ("every", "options"),
    [(16, {}), (5, {}), (1, {}), (4, {"gain": 1}), (7, {"before": True}), (8, {"counter": 0}), (32, {"counter": 31})],
)
@pytest.mark.parametrize("tick_s", [0.0025, None])
def test_navigators_without_their_flag_are_left_out(every, options, tick_s):
    discs = Discs(MOVING, noise=1e-3, tick_s=tick_s)
    intake, readouts = run(with_navigators(discs, discs.scan(discs.order(6)), every, **options))
    assert [(r.slot, r.line) for r in readouts] == list(enumerate(discs.order(6)))
    assert discs.mismatch(intake, readouts) < 0.003
    assert codes(intake) == {"navigators"} and intake.ambiguous


def test_navigators_that_begin_in_mid_scan():
    discs = Discs(MOVING, noise=1e-3)
    scan = discs.scan(discs.order(6))
    intake, readouts = run(scan[:100] + with_navigators(discs, scan[100:], 16, counter=0))
    assert len(readouts) == 192
    assert discs.mismatch(intake, readouts) < 0.003


def test_readouts_of_another_length_are_left_out():
    scan = Discs().scan()
    items = [b for i, a in enumerate(scan) for b in ([a] if i % 9 else [changed(a, np.ones((1, 20))), a])]
    intake, readouts = run(items)
    assert [r.slot for r in readouts] == list(range(128))
    assert codes(intake) == {"stray_readouts"}


@pytest.mark.parametrize(("count", "counter"), [(3, 0), (40, 0), (3, 16)])
def test_unflagged_noise_lines_before_the_scan_do_not_move_time_zero(count, counter):
    discs = Discs(noise=1e-3)
    scan = discs.scan()
    first = {"kspace_encode_step_1": counter, "acquisition_time_stamp": 600}
    intake, readouts = run([changed(scan[0], discs.white(32), **first) for _ in range(count)] + scan)
    assert [(r.slot, r.line) for r in readouts] == list(enumerate(discs.order(4)))
    assert codes(intake) == {"leading_readouts"}


@pytest.mark.parametrize("radius", [0.05, 0.45])
def test_a_signal_that_grows_or_moves_along_y_has_no_navigators(radius):
    parts = ((0, 0.1, radius, 1.0, lambda t: (0, 0.1 * np.sin(9 * t))), (0, -0.1, radius, 1.0, still))
    discs = Discs(parts, noise=1e-3)
    scan = [changed(a, a.data * (1 + max(i - 64, 0) / 16)) for i, a in enumerate(discs.scan(discs.order(10)))]
    intake, readouts = run(scan, header())
    assert len(readouts) == 320
    assert not codes(intake)


def test_navigators_under_a_number_that_no_image_line_has():
    discs = Discs(MOVING, noise=1e-3)
    lines = np.tile(discs.order(1)[1:], 5)
    intake, readouts = run(with_navigators(discs, discs.scan(lines), 8, counter=0))
    assert [(r.slot, r.line) for r in readouts] == list(enumerate(lines))
    assert len(run(with_navigators(discs, discs.scan(lines), 8, counter=0), find_navigators=False)[1]) == 175
    assert codes(intake) == {"navigators"}


def test_shared_views_count_once():
    scan = Discs(MOVING).scan()
    intake, readouts = run(a for start in range(0, 128, 16) for a in scan[max(start - 8, 0) : start + 16])
    assert_same(readouts, run(scan)[1])
    assert codes(intake) == {"copied_lines"}


@pytest.mark.parametrize("fault", ["spikes at the echo", "signal lost in the first frame"])
def test_faults_that_are_no_navigators(fault):
    scan = Discs(MOVING).scan(np.tile(np.arange(32), 5))
    if fault == "spikes at the echo":
        scan = [changed(a, a.data + 20 * (np.arange(32) == 16)) if i % 47 == 3 else a for i, a in enumerate(scan)]
    else:
        scan[8:24] = [changed(a, 0.01 * a.data) for a in scan[8:24]]
    intake, readouts = run(scan)
    assert len(readouts) == 160 and not intake.ambiguous
