import numpy as np
import pytest

from tests.intake.scans import AXIAL, MOVING, OBLIQUE, Discs, assert_same, changed, codes, header, run
from tests.intake.test_spokes import GOLDEN, RADIAL, K, N, angle_error, spokes

CENTRE = np.array([-60.0, 10.0, 25.0])
X, Y, Z = map(np.array, OBLIQUE.values())
SCAN = [changed(a, position=CENTRE, **OBLIQUE) for a in Discs(MOVING).scan()]


def moved(acquisition, kx, ky):
    """With the field of view 8 mm further along x and 5 mm back along y. k is in cycles per 160 mm."""
    data = acquisition.data * np.exp(2j * np.pi * (8 * kx - 5 * ky) / 160)
    return changed(acquisition, data, position=CENTRE + 8 * X - 5 * Y)


def test_a_field_of_view_that_moves_in_a_doubly_oblique_slice_is_put_back():
    scan = SCAN[:90] + [moved(a, np.arange(32) - 16, a.line - 16) for a in SCAN[90:]]
    intake, readouts = run(scan)
    assert_same(readouts, run(SCAN)[1], 1e-5)
    assert codes(intake) == {"fov_moves"} and intake.ambiguous
    np.testing.assert_allclose(intake.orientation.centre_m, CENTRE / 1e3)
    np.testing.assert_allclose(intake.orientation.axes, [X, Y, Z], atol=1e-7)
    np.testing.assert_array_equal(intake.reference.fields["position"], CENTRE)
    assert not codes(run(scan, follow_position=True)[0])


def test_the_same_for_spokes():
    angles = np.radians(GOLDEN[0] * N[:150])
    clean = [changed(a, position=CENTRE, **OBLIQUE) for a in spokes(np.degrees(angles), unit=1)]
    scan = [moved(a, K * np.cos(angles[i]), K * np.sin(angles[i])) if i > 135 else a for i, a in enumerate(clean)]
    assert_same(run(scan, RADIAL)[1], run(clean, RADIAL)[1], 1e-5)


def test_headers_that_change_alone_can_be_ignored():
    intake, readouts = run(SCAN[:90] + [changed(a, position=CENTRE + 8 * X) for a in SCAN[90:]], follow_position=False)
    assert_same(readouts, run(SCAN)[1])
    assert not codes(intake)


@pytest.mark.parametrize(
    "change", [{"position": CENTRE + 2 * Z}, {"patient_table_position": (0, 0, 3)}, {"read_dir": Y, "phase_dir": -X}]
)
def test_a_move_that_cannot_be_undone_is_named(change):
    intake, _ = run(SCAN[:90] + [changed(a, **change) for a in SCAN[90:]])
    assert codes(intake) == {"slice_moves"} and intake.ambiguous


@pytest.mark.parametrize("other", [{"position": CENTRE + 8 * Z}, AXIAL])
@pytest.mark.parametrize("tr_ms", [5.5, 11])
def test_two_slices_on_one_counter(other, tr_ms):
    discs = Discs(MOVING, noise=1e-4)
    both = [changed(a, position=CENTRE, **OBLIQUE) for a in discs.scan(np.repeat(discs.order(4), 2))]
    both[1::2] = [changed(a, **other) for a in both[1::2]]
    intake, readouts = run(both, header(tr_ms=tr_ms))
    np.testing.assert_allclose([r.time_s for r in readouts], 0.011 * np.arange(128))
    assert discs.mismatch(intake, readouts) < 0.0003
    assert codes(intake) == {"several_positions"} and intake.ambiguous
    intake, readouts = run(both, header(tr_ms=tr_ms), position=1)
    assert (intake.reference, len(readouts), codes(intake)) == (both[-1], 128, set())


@pytest.mark.parametrize(
    "directions", [{}, OBLIQUE | {"phase_dir": X}, OBLIQUE | {"read_dir": 2 * X}, OBLIQUE | {"read_dir": [np.nan] * 3}]
)
def test_directions_that_are_missing_or_senseless_leave_the_orientation_unknown(directions):
    intake, _ = run(changed(a, position=CENTRE, **directions) for a in Discs().scan())
    assert intake.orientation is None
    assert "unknown" in intake.facts()["orientation"]


def test_spokes_are_oriented_unless_their_angles_come_from_the_data():
    def placed(unit):
        return [changed(a, **OBLIQUE) for a in spokes(GOLDEN[0] * N[:130], unit=unit)]

    assert run(placed(1), RADIAL)[0].orientation.x_axis == pytest.approx(X)
    assert run(placed(None), RADIAL)[0].orientation is None
    assert run(placed(None), RADIAL, spoke_step_deg=float(GOLDEN[0]))[0].orientation.y_axis == pytest.approx(Y)


def test_spokes_that_are_made_by_turning_the_directions():
    degrees = 37.0 * N[:140]
    turns = zip(spokes(degrees), np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), strict=True)
    scan = [changed(a, read_dir=c * X + s * Y, phase_dir=c * Y - s * X, slice_dir=Z) for a, c, s in turns]
    intake, readouts = run(scan, RADIAL)
    assert angle_error(readouts, degrees) < 1e-6
    assert intake.orientation.x_axis == pytest.approx(X) and not codes(intake)
