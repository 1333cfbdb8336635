import numpy as np
import pytest

from spectrodyn.data.errors import InputError
from tests.intake.scans import Discs, changed, codes, header, run


def stamped(tick_ms, pause_ms=0.0, *, frames=8, by_frame=False):
    """A scan with lines 5.5 ms apart and a pause after each frame, and its true times."""
    discs, index = Discs(), np.arange(32 * frames)
    times_ms = 5.5 * index + pause_ms * (index // 32)
    stamps = (
        1000 + np.floor(times_ms[index // 32 * 32 if by_frame else index] / tick_ms + 1e-6) if tick_ms else 0 * index
    )
    scan = [changed(a, acquisition_time_stamp=s) for a, s in zip(discs.scan(discs.order(frames)), stamps, strict=True)]
    return scan, times_ms / 1e3


def error_ms(readouts, times_s):
    return 1e3 * np.abs([readout.time_s for readout in readouts] - times_s).max()


@pytest.mark.parametrize(
    ("vendor", "tr_ms", "tick_ms", "expected"),
    [
        ("Siemens", 5.5, 1.0, {"tick_differs"}),
        ("Siemens", 5.5, 0.001, {"tick_differs"}),
        ("Siemens", 176, 1.0, {"tick_differs"}),
        ("Siemens", 22, 2.5, set()),
        ("Siemens", 44, 2.5, set()),
        ("", 176, 2.5, set()),
        ("", 176, 0.1, set()),
        ("", 5.5, 10, set()),
        ("", 0.0055, 1.0, set()),
        ("", 5500, 2.5, set()),
    ],
)
def test_two_sources_that_agree_give_the_time_beyond_doubt(vendor, tr_ms, tick_ms, expected):
    scan, times_s = stamped(tick_ms)
    intake, readouts = run(scan, header(vendor=vendor, tr_ms=tr_ms))
    assert error_ms(readouts, times_s) < 1e-6
    assert codes(intake) == expected and not intake.ambiguous


@pytest.mark.parametrize(
    ("vendor", "tr_ms", "tick_ms", "code"),
    [
        ("", 22, 2.5, "tick_assumed"),
        ("", 5, 2.5, "tick_assumed"),
        ("", None, 1.0, "tick_assumed"),
        ("", None, 0.001, "tick_assumed"),
        ("", 5.5, 0.37, "tick_assumed"),
        ("Siemens", 8, 2.5, "tick_assumed"),
        ("", 176, None, "long_tr"),
        ("", 0.0055, None, "short_tr"),
    ],
)
def test_the_likeliest_time_is_taken_with_a_doubt_that_the_flag_settles(vendor, tr_ms, tick_ms, code):
    (scan, times_s), head = stamped(tick_ms), header(vendor=vendor, tr_ms=tr_ms)
    intake, readouts = run(scan, head)
    assert error_ms(readouts, times_s) < 2.5
    assert codes(intake) == {code} and intake.ambiguous
    intake, readouts = run(scan, head, tr_ms=5.5)
    assert error_ms(readouts, times_s) < 1e-6 and not intake.ambiguous


@pytest.mark.parametrize("pause_ms", [3.0, 20.0, 55.0, 400.0])
@pytest.mark.parametrize("tr_of", ["line", "frame"])
def test_pauses_between_frames(pause_ms, tr_of):
    scan, times_s = stamped(2.5, pause_ms, frames=16)
    intake, readouts = run(scan, header(tr_ms=5.5 if tr_of == "line" else 176 + pause_ms))
    assert error_ms(readouts, times_s) < 3  # the first line after a pause is known to a tick
    assert 1e3 * np.std([readout.time_s for readout in readouts] - times_s) < 0.6
    assert not codes(intake)


@pytest.mark.parametrize(("tick_ms", "by_frame"), [(100, False), (1000, False), (2.5, True)])
@pytest.mark.parametrize(("pause_ms", "tr_ms"), [(0, 5.5), (30, 5.5), (0, 11)])
def test_coarse_stamps_check_the_line_count(tick_ms, by_frame, pause_ms, tr_ms):
    intake, _ = run(stamped(tick_ms, pause_ms, frames=14, by_frame=by_frame)[0], header(tr_ms=tr_ms))
    assert ("stamps_disagree" in codes(intake)) == intake.ambiguous == ((pause_ms, tr_ms) != (0, 5.5))


def test_lines_that_come_early_again_and_again_are_named():
    scan = Discs(spacing_s=0.011, tick_s=1e-4).scan()
    scan = [changed(a, acquisition_time_stamp=a.time_stamp - 100 * (i >= 100)) for i, a in enumerate(scan)]
    assert codes(run(scan, header(tr_ms=11))[0]) == {"stamps_drift"}


def test_a_given_tr_that_the_stamps_and_the_header_both_contradict():
    intake, _ = run(stamped(2.5)[0], tr_ms=7)
    assert codes(intake) == {"tr_contradicted"} and intake.ambiguous
    assert not codes(run(stamped(2.5)[0], tr_ms=7, timing="order")[0])


def test_fields_that_are_text_are_named_and_the_flags_stand_in():
    head = header(tr_ms="shortest", sequence="<echo_spacing>n/a</echo_spacing>")
    scan, times_s = stamped(None)
    with pytest.raises(InputError, match=r"TR that is a number.*--tr-ms"):
        run(scan, head)
    intake, readouts = run(scan, head, tr_ms=5.5)
    assert error_ms(readouts, times_s) < 1e-6 and not intake.ambiguous
    assert "sequenceParameters/TR" in intake.notices()[0].text


def test_readouts_that_arrive_sorted_by_line_are_refused_by_name():
    with pytest.raises(InputError, match="sorted by line"):
        run(sorted(stamped(None)[0], key=lambda acquisition: acquisition.line))


@pytest.mark.parametrize("tr_ms", [3.0, 5.5])
def test_regular_gaps_do_not_bias_the_rate(tr_ms):
    discs, kept = Discs(spacing_s=tr_ms / 1e3), [i for i in range(256) if i % 5 < 3]
    scan = discs.scan(discs.order(8))
    intake, readouts = run([scan[i] for i in kept], header(tr_ms=tr_ms))
    assert error_ms(readouts, np.array(kept) * tr_ms / 1e3) < 1e-6 and not codes(intake)
