import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Flag
from spectrodyn.intake.intake import Intake
from spectrodyn.settings.root import Settings
from tests.intake.scans import MOVING, Discs, assert_same, changed, codes, header, run


@pytest.mark.parametrize(("lines", "held"), [(np.arange(32), 64), (np.arange(0, 32, 2), 32), (np.arange(64) // 2, 64)])
def test_two_cycles_are_held_and_then_each_readout_leaves_at_once(lines, held):
    intake = Intake(header(), Settings())
    counts = [len(intake.standardise(a)) for a in Discs().scan(np.tile(lines, 4))]
    assert counts == [0] * (held - 1) + [held] + [1] * (len(counts) - held)
    assert intake.finish() == []


def test_later_readouts_never_change_earlier_ones():
    scan = Discs(coils=3).scan()
    assert_same(run(scan[:80])[1], run(scan)[1][:80])


@pytest.mark.parametrize("flag", [Flag.NOISE, Flag.DUMMY, Flag.NAVIGATOR, Flag.PHASE_CORRECTION, Flag.CALIBRATION])
def test_flagged_lines_of_any_shape_are_passed_over(flag):
    scan = Discs().scan()
    junk = Acquisition.build(np.full((5, 7), 1e6), flags=flag, slice=3, kspace_encode_step_1=999)
    assert_same(run([junk, *scan[:10], junk, *scan[10:90], junk, *scan[90:]])[1], run(scan)[1])


def test_calibration_lines_that_are_also_imaging_lines_count():
    both = Flag.CALIBRATION | Flag.CALIBRATION_AND_IMAGING
    assert len(run(changed(a, flags=both) for a in Discs().scan())[1]) == 128


@pytest.mark.parametrize(("setting", "field"), [("slice", "slice"), ("echo", "contrast"), ("set", "set")])
@pytest.mark.parametrize("tick_s", [0.0025, None])
def test_one_of_several_slices_or_echoes_is_picked(setting, field, tick_s):
    scan = Discs(tick_s=tick_s).scan()
    both = [changed(a, a.data * n, scan_counter=2 * i + n, **{field: n}) for i, a in enumerate(scan) for n in (0, 1)]
    intake, readouts = run(both, **{setting: 1})
    assert_same(readouts, run(scan)[1])
    assert intake.reference is both[-1]
    with pytest.raises(InputError, match=f"no imaging readouts of {setting} 2"):
        run(both, **{setting: 2})


@pytest.mark.parametrize(
    ("vendor", "stored_conjugate", "setting"), [("SIEMENS", True, None), ("Siemens", False, False), ("GE", True, True)]
)
def test_the_opposite_fourier_sign_is_undone(vendor, stored_conjugate, setting):
    discs = Discs(MOVING, coils=3)
    noise = Acquisition.build([[1, 0, 0], [0.5j, 1, 0], [0, 0.3, 1]] @ discs.white(200), flags=Flag.NOISE)
    scan = [noise, *discs.scan()]
    stored = [changed(a, a.data.conj()) for a in scan] if stored_conjugate else scan
    intake, readouts = run(stored, header(vendor=vendor), conjugate=setting)
    assert_same(readouts, run(scan)[1])
    assert not codes(intake)


def test_partitions_that_are_stated_but_not_used():
    scan = Discs().scan()
    assert_same(run([changed(a, kspace_encode_step_2=1) for a in scan], header(z=2))[1], run(scan)[1])


@pytest.mark.parametrize("every", [2, 3])
@pytest.mark.parametrize("stamps", ["running", "none"])
def test_zero_filled_lines_are_gaps(every, stamps):
    discs = Discs(MOVING, noise=1e-4, tick_s=None if stamps == "none" else 0.0025)
    scan = discs.scan(np.tile(np.arange(32), 8))
    kept = [i for i in range(256) if i % every != (1 + i // 32) % every]
    intake, readouts = run(a if i in kept else changed(a, 0 * a.data) for i, a in enumerate(scan))
    np.testing.assert_allclose([r.time_s for r in readouts], 0.0055 * np.array(kept), atol=1e-9)
    assert discs.mismatch(intake, readouts) < 0.0003
    assert intake.ambiguous == (stamps == "none")
    assert codes(intake) - {"zero_lines_time"} == {"zero_lines"}


def test_zero_filled_lines_without_a_stamp_of_their_own_took_no_time():
    scan = Discs().scan(np.tile(np.arange(0, 32, 2), 8))
    zeros = [changed(a, 0 * a.data, kspace_encode_step_1=a.line + 1, acquisition_time_stamp=0) for a in scan]
    items = [
        changed(a, scan_counter=i) for i, a in enumerate(a for pair in zip(scan, zeros, strict=True) for a in pair)
    ]
    intake, readouts = run(items)
    assert_same(readouts, run(scan)[1])
    assert codes(intake) == {"zero_lines"}


SMALL = Discs(nx=8, ny=8, coils=2).scan()
SHORTS = ("center_sample", "discard_pre", "discard_post", "kspace_encode_step_1", "repetition")
CHANGES = st.one_of(
    st.dictionaries(st.sampled_from(SHORTS), st.integers(0, 12) | st.integers(0, 2**16 - 1)),
    st.dictionaries(st.sampled_from(["flags", "scan_counter", "acquisition_time_stamp"]), st.integers(0, 2**32 - 1)),
    st.fixed_dictionaries({"sample_time_us": st.floats(width=32)}),
    st.builds(lambda n, value: {"data": np.full((2, n), value)}, st.integers(0, 20), st.floats(width=32)),
)


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.integers(0, 31), st.integers(1, 32), CHANGES), max_size=3),
    st.integers(1, 20),
    st.integers(1, 20),
)
def test_any_readouts_give_uniform_ones_or_an_input_error(edits, nx, ny):
    scan = list(SMALL)
    for start, count, change in edits:
        scan[start : start + count] = [changed(a, **change) for a in scan[start : start + count]]
    for head in (header((8, 8)), header((nx, ny), (8, 8))):
        with contextlib.suppress(InputError):
            intake, readouts = run(scan, head)
            grid = intake.grid
            assert (np.diff([readout.slot for readout in readouts]) > 0).all()
            for readout in readouts:
                assert abs(readout.time_s / grid.line_spacing_s - readout.slot) <= 0.5 + 1e-6
                assert 0 <= readout.line < grid.shape[0]
                assert (readout.samples.shape, readout.samples.dtype) == ((grid.coils, grid.shape[1]), np.complex64)
                assert np.isfinite(readout.samples).all()
