import tracemalloc

import numpy as np
import pytest

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Waveform
from spectrodyn.data.signals import Signal
from spectrodyn.intake.intake import Intake
from tests.intake.scans import Discs, changed, codes, header, run, settings_with

SCALED = (
    "<userParameters><userParameterDouble><name>forcing_scale</name><value>1e-6</value></userParameterDouble>"
    "<userParameterDouble><name>forcing_offset</name><value>-1</value></userParameterDouble></userParameters>"
)
TIMES = np.linspace(0, 0.69, 50)


def ramp(count, number=1024, tick_s=0.0025, first_stamp=1000):
    """Waveforms of 51 ms whose samples count the microseconds since the scan's start."""
    return [
        Waveform.build(
            1000 * (51 * index + np.arange(51)[None]),
            waveform_id=number,
            sample_time_us=1000,
            time_stamp=(first_stamp + int(0.051 * index / tick_s)) % 34_560_000 if tick_s else 0,
        )
        for index in range(count)
    ]


@pytest.mark.parametrize("tick_s", [0.0025, 0.001, 0.00037, None])
@pytest.mark.parametrize("position", [0, 70, 128])
def test_the_forcing_is_on_the_readouts_clock_whenever_it_arrives(tick_s, position):
    scan = Discs(tick_s=tick_s).scan()
    scan[position:position] = ramp(14, tick_s=tick_s)
    intake, _ = run(scan, header(tail=SCALED))
    np.testing.assert_allclose(intake.drive.forcing(TIMES), TIMES - 1, atol=1e-3 if tick_s == 0.00037 else 1e-9)
    assert ("forcing_unstamped" in codes(intake)) == (tick_s is None)


def test_waveforms_across_midnight_and_before_the_first_readout():
    start = 34_560_000 - 100
    scan = [changed(a, acquisition_time_stamp=a.time_stamp % 34_560_000) for a in Discs().scan(first_stamp=start)]
    intake, _ = run([*scan, *ramp(20, first_stamp=start - 40)], header(tail=SCALED))
    np.testing.assert_allclose(intake.drive.forcing(TIMES), TIMES + 0.1 - 1, atol=1e-9)


def test_surrogates_are_those_that_the_setting_names():
    items = [*ramp(14, 0), *ramp(14, 2), *ramp(14, 2000), *Discs().scan()]
    assert run(items)[0].drive.surrogates(TIMES) == {}
    intake, _ = run(items, surrogates="respiration, 2000, pulse")
    signals = intake.drive.surrogates(TIMES)
    assert list(signals) == ["respiration", "waveform2000"]
    np.testing.assert_allclose(signals["respiration"], 1e6 * TIMES, atol=1e-3)
    assert intake.drive.forcing(TIMES) is None
    assert codes(intake) == {"pulse_missing"}


@pytest.mark.parametrize(
    ("waveforms", "tail", "code"),
    [
        (ramp(14), "", "forcing_unscaled"),
        ([], SCALED, "forcing_missing"),
        (ramp(2), SCALED, "forcing_stopped"),
        (ramp(1) + ramp(14)[12:], SCALED, "forcing_hole"),
        (ramp(14) + ramp(1, first_stamp=9_000_000), SCALED, "forcing_misplaced"),
    ],
)
def test_a_forcing_waveform_that_does_not_serve_is_told(waveforms, tail, code):
    assert codes(run([*Discs().scan(), *waveforms], header(tail=tail))[0]) == {code}


def test_a_csv_replaces_the_waveform_and_must_cover_the_scan():
    items, head = [*ramp(14), *Discs().scan()], header(tail=SCALED)
    intake, _ = run(items, head, Signal(np.array([0, 0.69]), np.array([0, 6.9])))
    np.testing.assert_allclose(intake.drive.forcing(TIMES), 10 * TIMES)
    for span, message in (((0, 0.5), "ends at 0.5 s"), ((0.3, 9), "starts at 0.3 s")):
        with pytest.raises(InputError, match=message):
            run(items, head, Signal(np.array(span), np.zeros(2)))


def test_memory_is_bounded_while_the_recent_past_stays():
    intake = Intake(header(tail=SCALED), settings_with(limits_gap_s=4000))
    for acquisition in Discs().scan():
        intake.standardise(acquisition)
    tracemalloc.start()
    for second in range(3600):
        samples = np.full((1, 400), second)
        intake.standardise(
            Waveform.build(samples, waveform_id=1024, sample_time_us=2500, time_stamp=1000 + 400 * second)
        )
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert size < 2e6  # the whole hour would take 23 MB
    np.testing.assert_allclose(intake.drive.forcing(np.array([3481.5, 3599.5])), np.array([3481, 3599]) * 1e-6 - 1)


def described(name, kind="other", inside=""):
    fields = f"<waveformName>{name}</waveformName><waveformType>{kind}</waveformType>{inside}"
    return f"<waveformInformation>{fields}</waveformInformation>"


@pytest.mark.parametrize(
    ("number", "tail", "settings"),
    [
        (3, SCALED, {"forcing_waveform": 3}),
        (3, SCALED, {"forcing_waveform": "3"}),
        (3, "", {"forcing_waveform": "external1", "forcing_scale": 1e-6, "forcing_offset": -1}),
        (2, SCALED + described("Belt", "respiratory"), {"forcing_waveform": "belt"}),
        (1025, described("Other") + described("Piston", inside=SCALED), {"forcing_waveform": "Piston"}),
        (2000, SCALED + described("Forcing", inside="<waveformId>2000</waveformId>"), {}),
        (1024, SCALED.replace("1e-6", "0.000000"), {"forcing_scale": 1e-6}),
    ],
)
def test_any_waveform_can_be_the_forcing(number, tail, settings):
    others = [Waveform(w.head, 0 * w.data) for w in ramp(14, 1024 if number != 1024 else 0)]
    intake, _ = run([*others, *ramp(14, number), *Discs().scan()], header(tail=tail), **settings)
    np.testing.assert_allclose(intake.drive.forcing(TIMES), TIMES - 1, atol=1e-9)
    assert not codes(intake)


def test_a_forcing_waveform_without_a_usable_scale_or_name():
    items = [*ramp(14), *Discs().scan()]
    intake, _ = run(items, header(tail=SCALED.replace("1e-6", "0.000000")))
    assert intake.drive.forcing(TIMES) is None
    assert codes(intake) == {"forcing_scale_zero"} and intake.ambiguous
    intake, _ = run(items, forcing_waveform=1024)
    assert list(intake.drive.surrogates(TIMES)) == ["waveform1024"] and codes(intake) == {"forcing_unscaled"}
    with pytest.raises(InputError, match="no waveform with the name"):
        run(items, forcing_waveform="piston")
    with pytest.raises(InputError, match="forcing_channel"):
        run(items, header(tail=SCALED), forcing_channel=1)


@pytest.mark.parametrize(
    ("step", "rows", "doubted"),
    [(5.5, 200, True), (0.1, 7000, True), (5500, 200, True), (1, 700, True), (0.01, 90000, False), (600, 5, False)],
)
def test_times_in_another_unit_than_the_heading_says(step, rows, doubted):
    intake, _ = run(Discs().scan(), None, Signal(step * np.arange(rows), np.zeros(rows)))
    assert intake.ambiguous == doubted == ("forcing_time_unit" in codes(intake))
