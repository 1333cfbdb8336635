import numpy as np
import pytest

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Flag
from spectrodyn.formats.header import parse_header
from tests.intake.scans import Discs, changed, codes, header, run, still, xml

OVERSAMPLED = header((64, 32), (32, 32))


def remove_oversampling(acquisition):
    """What Gadgetron's RemoveROOversampling does."""
    count = acquisition.data.shape[1]
    profile = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(acquisition.data, 1), norm="ortho"), 1)
    profile = profile[:, count // 4 : count // 4 + count // 2]
    data = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(profile, 1), norm="ortho"), 1)
    return changed(
        acquisition, data, center_sample=acquisition.centre_sample // 2, discard_pre=acquisition.discard_pre // 2
    )


def asymmetric(acquisition):
    return changed(acquisition, acquisition.data[:, 16:], center_sample=16)


def padded(acquisition):
    """What Gadgetron's AsymmetricEcho makes of that."""
    return changed(acquisition, acquisition.data * (np.arange(64) >= 16), discard_pre=16)


@pytest.mark.parametrize(("nx", "ny"), [(32, 32), (33, 31), (48, 20), (21, 40)])
@pytest.mark.parametrize("oversampling", [1, 2])
def test_any_matrix(nx, ny, oversampling):
    discs = Discs(nx=nx, ny=ny, oversampling=oversampling, noise=1e-4)
    intake, readouts = run(discs.scan(), header((nx * oversampling, ny), (nx, ny)))
    assert (intake.grid.shape, intake.grid.measured, intake.grid.pixel_m) == (
        (ny, nx),
        (0, nx),
        pytest.approx((5e-3,) * 2),
    )
    assert discs.mismatch(intake, readouts) < 0.017
    assert len(readouts) == 4 * ny
    assert not codes(intake)


@pytest.mark.parametrize(
    "chain",
    [
        (remove_oversampling,),
        (asymmetric,),
        (padded,),
        (padded, lambda acquisition: changed(acquisition, discard_pre=0)),
        (padded, remove_oversampling),
        (asymmetric, remove_oversampling),
    ],
)
@pytest.mark.parametrize("dwell_us", [0, 10])
def test_gadgets_before_us(chain, dwell_us):
    discs = Discs(oversampling=2, noise=1e-4)
    scan = discs.scan(dwell_us=dwell_us)
    for step in chain:
        scan = list(map(step, scan))
    intake, readouts = run(scan, OVERSAMPLED)
    assert intake.grid.measured == (0 if chain == (remove_oversampling,) else 10, 32)
    assert intake.grid.pixel_m == pytest.approx((5e-3, 5e-3))
    assert not readouts[0].samples[:, : intake.grid.measured[0]].any()
    assert discs.mismatch(intake, readouts) < 0.015


def test_an_interpolated_philips_matrix_is_not_taken_for_removed_oversampling():
    discs = Discs(oversampling=2, noise=1e-4)
    intake, readouts = run(discs.scan(dwell_us=0), header((128, 64), (64, 64), pixel_mm=2.5, last=31, centre=16))
    assert (intake.grid.shape, intake.grid.measured) == ((64, 64), (18, 46))
    assert discs.mismatch(intake, readouts) < 0.004
    assert codes(intake) == {"oversampling_assumed"}


def test_removed_oversampling_around_a_narrow_object_without_a_dwell_time():
    discs = Discs(((0.03, 0.1, 0.15, 1.0, still),), oversampling=2, noise=1e-4)
    intake, readouts = run(map(remove_oversampling, discs.scan(dwell_us=0)), OVERSAMPLED)
    assert intake.grid.measured == (0, 32)
    assert discs.mismatch(intake, readouts) < 0.005


def test_oversampling_that_the_header_omits():
    discs = Discs(oversampling=2, noise=1e-4)
    intake, readouts = run(discs.scan())
    assert discs.mismatch(intake, readouts) < 0.015
    assert codes(intake) == {"oversampling_assumed"}


def discards(acquisition):
    data = np.pad(acquisition.data, ((0, 0), (3, 5)), constant_values=np.nan)
    return changed(acquisition, data, discard_pre=3, discard_post=5, center_sample=19)


def reversal(centre):
    return lambda a: changed(a, a.data[:, ::-1], flags=Flag.REVERSE, center_sample=centre) if a.scan_counter % 3 else a


def stored_reversal(a):
    path = np.stack([np.arange(32.0), np.full(32, a.line)], axis=1)
    return changed(a, a.data[:, ::-1], path[::-1]) if a.scan_counter % 2 else changed(a, trajectory=path)


@pytest.mark.parametrize(
    "oddity", [discards, reversal(15), reversal(16), stored_reversal, lambda a: changed(a, center_sample=0)]
)
def test_oddities_of_a_readout_leave_no_trace(oddity):
    scan = Discs().scan()
    for clean, odd in zip(run(scan)[1], run(map(oddity, scan))[1], strict=True):
        np.testing.assert_allclose(odd.samples, clean.samples, rtol=1e-6)


@pytest.mark.parametrize("encoded_lines", [32, 22])
def test_partial_fourier(encoded_lines):
    discs = Discs(noise=1e-4)
    scan = [changed(a, kspace_encode_step_1=a.line - 10) for a in discs.scan(np.tile(np.arange(10, 32), 4))]
    text = xml(centre=6, last=21).replace(b"<y>32</y>", b"<y>%d</y>" % encoded_lines, 1)
    intake, readouts = run(scan, parse_header(text))
    assert intake.grid.shape == (32, 32)
    assert discs.mismatch(intake, readouts) < 0.0003


@pytest.mark.parametrize("stated", [0, 15, 17, 24])
def test_a_wrong_centre_line_is_corrected_and_told(stated):
    discs = Discs(noise=1e-4)
    intake, readouts = run(discs.scan(), header(centre=stated))
    assert discs.mismatch(intake, readouts) < 0.0003
    assert codes(intake) == {"centre_line"}


@pytest.mark.parametrize("stated", [12, 15, 18])
def test_a_wrong_centre_sample_is_corrected_and_told(stated):
    discs = Discs(noise=1e-4)
    scan = [changed(a, center_sample=stated) for a in discs.scan()]
    intake, readouts = run(scan)
    assert discs.mismatch(intake, readouts) < 0.0003
    assert codes(intake) == {"centre_sample"}
    assert not codes(run(scan, centre_sample=16)[0])


def test_a_right_centre_survives_a_spike_and_its_own_absence():
    scan = [a for i, a in enumerate(Discs().scan()) if i > 70 or a.line != 16]
    scan[5] = changed(scan[5], scan[5].data + 1000 * (np.arange(32) == 3))
    intake, readouts = run(scan)
    assert [readout.line for readout in readouts] == [a.line for a in scan]
    assert not codes(intake)


def test_a_line_pushed_out_of_the_matrix_is_left_out_and_told():
    intake, readouts = run(Discs().scan(), centre_line=17)
    assert len(readouts) == 124
    assert codes(intake) == {"line_outside"}


def test_phase_oversampling_stays_on_the_grid_and_is_cropped_for_display():
    intake, _ = run(Discs(ny=40).scan(), header((32, 40), (32, 32)))
    mask = np.zeros((32, 32), np.uint8)
    mask[16, 5] = mask[0, 31] = 2
    on_grid = intake.mask_on_grid(mask)
    assert np.argwhere(on_grid).tolist() == [[4, 31], [20, 5]]
    np.testing.assert_array_equal(intake.display(on_grid), mask)
    assert intake.display_fov_m == pytest.approx((0.16, 0.16))
    with pytest.raises(InputError, match=r"40 × 32.*32 × 32"):
        intake.mask_on_grid(on_grid)


def test_display_interpolates_to_a_finer_reconstruction():
    text = xml().replace(b"<reconSpace><matrixSize><x>32</x><y>32", b"<reconSpace><matrixSize><x>64</x><y>64")
    intake, _ = run(Discs().scan(), parse_header(text))
    shown = intake.display(np.tile(np.arange(32, dtype=np.float32), (32, 1)))
    np.testing.assert_allclose(shown[10, :63], np.arange(63) / 2)


@pytest.mark.parametrize("pixel_mm", [0, 0.005])
def test_a_field_of_view_that_is_missing_or_in_metres(pixel_mm):
    scan, head = Discs(ny=24).scan(), header((32, 24), pixel_mm=pixel_mm)
    with pytest.raises(InputError, match="--fov-mm"):
        run(scan, head)
    assert run(scan, head, fov_mm=320)[0].grid.pixel_m == pytest.approx((0.01, 0.01))
    assert run(scan, head, fov_mm=320, phase_fov_mm=120)[0].grid.pixel_m == pytest.approx((0.005, 0.01))
