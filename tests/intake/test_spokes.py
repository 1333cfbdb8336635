import numpy as np
import pytest

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Flag
from spectrodyn.formats.summary import summarise
from spectrodyn.settings.root import Settings
from tests.formats.files import write_hdf5
from tests.intake.scans import MOVING, Discs, changed, codes, header, run, still, xml

GOLDEN = 180 / ((1 + 5**0.5) / 2 + np.arange(8))
RADIAL = header((64, 32), (32, 32), trajectory="radial")
K = (np.arange(64) - 32) / 2
"""Cycles per field of view."""
N = np.arange(300)


def spokes(degrees, counters=N, *, discs=None, k=K, unit=None, delay=0.0, third=None):
    """`unit` is a cycle per field of view in the stored trajectory's unit, and `delay` is in such cycles."""
    discs, scan = discs or Discs(MOVING), []
    for slot, (angle, counter) in enumerate(zip(np.radians(degrees), counters, strict=False)):
        path = np.outer(k, [np.cos(angle), np.sin(angle)])
        true = path + delay * np.array([np.cos(angle), 0.4 * np.sin(angle)])
        stored = unit * path if unit else np.empty((0, 0))
        scan.append(
            Acquisition.build(
                discs.signal(*true.T, slot * 0.0055) + discs.white(len(k)),
                stored if third is None else np.column_stack([stored, third(slot)]),
                center_sample=np.abs(k).argmin(),
                kspace_encode_step_1=counter,
                scan_counter=slot,
                acquisition_time_stamp=1000 + int(slot * 2.2 + 1e-6),
            )
        )
    return scan


def angle_error(readouts, degrees):
    return np.abs(np.exp(1j * np.array([r.angle_rad for r in readouts])) - np.exp(1j * np.radians(degrees))).max()


def mismatch(intake, readouts):
    radii, discs = 32 * np.array(intake.grid.spoke_radii), Discs(MOVING)
    true = np.array(
        [discs.signal(radii * np.cos(r.angle_rad), radii * np.sin(r.angle_rad), r.time_s) for r in readouts]
    )
    found = np.array([r.samples for r in readouts])
    return np.linalg.norm(found / np.linalg.norm(found) - true / np.linalg.norm(true))


@pytest.mark.parametrize("unit", [1 / 32, 1, 2, 2 * np.pi / 32, 1 / 0.16])
@pytest.mark.parametrize("third", [None, lambda _: np.abs(K), lambda _: 0 * K])
def test_a_stored_trajectory_in_any_usual_unit(unit, third):
    intake, readouts = run(spokes(-GOLDEN[0] * N[:130] + 20, unit=unit, third=third), RADIAL)
    assert (intake.grid.shape, intake.grid.pixel_m, intake.grid.measured) == ((32, 32), (0.005, 0.005), (0, 64))
    np.testing.assert_allclose(intake.grid.spoke_radii, K / 32, atol=1e-6)
    assert mismatch(intake, readouts) < 0.025
    assert not codes(intake)


@pytest.mark.parametrize("unit", [None, 1])
@pytest.mark.parametrize(
    ("k", "head"),
    [
        (K[20:], RADIAL),
        (K[::2], RADIAL),
        (K[::2], header(trajectory="goldenangle")),
        (K, header(trajectory="radial")),
        (K, header((64, 5000), (32, 32), trajectory="radial")),
        (K, header((64, 32), (32, 32))),
        (K, header((64, 32), (32, 32), trajectory="other")),
    ],
)
def test_asymmetric_or_plain_spokes_under_any_header(k, head, unit):
    intake, readouts = run(spokes(GOLDEN[0] * N[:130], k=k, unit=unit), head)
    assert intake.grid.shape == (32, 32)
    np.testing.assert_allclose(intake.grid.spoke_radii, k / 32, atol=1e-6)
    assert mismatch(intake, readouts) < 0.025


@pytest.mark.parametrize("flags", [0, Flag.REVERSE])
def test_spokes_that_are_stored_backwards(flags):
    scan = spokes(GOLDEN[0] * N[:130], unit=1)
    scan[1::3] = [changed(a, a.data[:, ::-1], a.trajectory[::-1], flags=flags) for a in scan[1::3]]
    assert mismatch(*run(scan, RADIAL)) < 0.025


RULES = {
    "golden": (GOLDEN[0] * N, N),
    "the other way round": (GOLDEN[1] * N, N),
    "tiny": (GOLDEN[6] * N, N),
    "over a whole turn": (2 * GOLDEN[1] * N, N),
    "within half a turn": (GOLDEN[0] * N % 180, N),
    "no counter": (GOLDEN[0] * N, 0 * N),
    "on through a counter that restarts": (GOLDEN[0] * N, N % 21),
    "with a counter that restarts": (GOLDEN[0] * (N % 50), N % 50),
    "on through a late restart": (GOLDEN[0] * N, N % 200),
    "with a late restart": (GOLDEN[0] * (N % 200), N % 200),
    "even": (180 / 40 * (N % 40), N % 40),
    "even over a turn": (360 / 25 * N, N % 25),
    "even and few": (360 / 17 * N, N % 17),
    "even and interleaved": (180 / 48 * (N * 7 % 48), N * 7 % 48),
    "even with no counter": (180 / 45 * N, 0 * N),
    "even and many": (180 / 140 * (N % 140), N % 140),
}


@pytest.mark.parametrize("rule", RULES)
def test_angles_are_found_despite_motion_and_delays(rule):
    intake, readouts = run(spokes(*RULES[rule], discs=Discs(MOVING, coils=2, noise=0.05), delay=0.4), RADIAL)
    assert angle_error(readouts, RULES[rule][0]) < 1e-6
    assert codes(intake) == {"spoke_angles_found"}


def test_lost_spokes_keep_their_angles():
    kept = np.delete(N, np.s_[200:207])
    scan = spokes(GOLDEN[0] * N, 0 * N)
    assert angle_error(run([scan[i] for i in kept], RADIAL)[1], GOLDEN[0] * kept) < 1e-6


@pytest.mark.parametrize(
    ("step", "parts"),
    [(GOLDEN[0], ((0, 0, 0.3, 1, still),)), (97.0, MOVING), (50.3, MOVING), (GOLDEN[6] + 0.08, MOVING)],
)
def test_angles_that_the_data_do_not_show_are_asked_for(step, parts):
    scan = spokes(30 - step * N[:200], discs=Discs(parts))
    with pytest.raises(InputError, match=r"radial.*input\.spoke_step_deg"):
        run(scan, RADIAL)
    intake, readouts = run(scan, RADIAL, spoke_step_deg=-float(step), spoke_start_deg=30)
    assert angle_error(readouts, 30 - step * N[:200]) < 1e-6
    assert not codes(intake)


def test_frames_that_are_each_turned_a_little_are_not_taken_for_plain_ones():
    with pytest.raises(InputError, match="Store the trajectory"):
        run(spokes(360 / 17 * (N % 17 + N // 17 % 5 / 5), N % 17), RADIAL)


def test_a_stated_step_that_the_data_contradict():
    intake, _ = run(spokes(GOLDEN[0] * N[:130]), RADIAL, spoke_step_deg=68.754)
    assert intake.ambiguous and codes(intake) == {"spoke_angles_differ"}


@pytest.mark.parametrize(("k", "limit"), [(K, 0.08), (K[20:], 0.08), (K[::2], 0.42)])
def test_the_noise_is_made_white_and_one_without_repeats(k, limit):
    mix = np.array([[1, 0.5j, 0], [0, 2, 0.4], [0, 0, 0.7]])
    scans = [spokes(GOLDEN[0] * N, discs=Discs(MOVING, coils=3, noise=noise), k=k, unit=1) for noise in (0.02, 0)]
    scan = [changed(a, mix @ a.data) for a in scans[0][:128]]
    scan += [changed(a, mix @ (a.data - b.data)) for a, b in zip(*scans, strict=True)][128:]
    noise = np.concatenate([r.samples for r in run(scan, RADIAL)[1][128:]], axis=1)
    np.testing.assert_allclose(noise @ noise.conj().T / noise.shape[1], np.eye(3), atol=limit)


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        (lambda: spokes(GOLDEN[0] * N, unit=1, third=lambda slot: K * np.cos(slot)), "3D"),
        (lambda: spokes(GOLDEN[0] * N, unit=1, third=lambda slot: 0 * K + slot % 4), "3D"),
        (lambda: spokes(GOLDEN[0] * N, unit=1, k=K + K**3 / 500), "unevenly"),
        (lambda: spokes(GOLDEN[0] * N, unit=0.37), "no usual unit"),
        (lambda: spokes(GOLDEN[0] * N[:60], unit=1), "too short"),
        (lambda: [changed(a, None, a.trajectory + a.line % 8) for a in spokes(N // 8 * 30, unit=1)], "PROPELLER"),
    ],
)
def test_what_is_not_2d_radial_is_named(scan, message):
    with pytest.raises(InputError, match=message):
        run(scan(), RADIAL)


def test_inspect_describes_the_spokes(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", xml((64, 32), (32, 32), trajectory="radial"), spokes(GOLDEN[0] * N, unit=1))
    facts = summarise(path, Settings()).facts
    assert facts["angles"] == "steps of 111.246°, stored in cycles per field of view"
    assert facts["spokes"] == "64 samples from -0.500 to 0.484 cycles a pixel, oversampled 2 times"
