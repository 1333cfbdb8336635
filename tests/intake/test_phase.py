import numpy as np
import pytest

from tests.intake.scans import MOVING, Discs, assert_same, changed, codes, header, run
from tests.intake.test_spokes import GOLDEN, RADIAL, N, spokes

PATTERNS = {
    "alternating": 180 * N,
    "quarter turns": -90 * N,
    "spoiled by 117°": 117 * N * (N + 1) / 2,
    "spoiled by 50°": -50 * N * (N - 1) / 2,
}


def phased(scan, degrees):
    return [changed(a, a.data * np.exp(1j * np.radians(degrees[a.scan_counter]))) for a in scan]


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("order", ["interleaved", "random", "odd", "spokes"])
def test_a_usual_rf_phase_is_found_and_removed_across_a_gap(pattern, order):
    discs = Discs(MOVING, ny=31 if order == "odd" else 32)
    lines = np.concatenate([discs.random.permutation(32) for _ in range(6)]) if order == "random" else discs.order(6)
    scan, head = (spokes(GOLDEN[0] * N[:180], unit=1), RADIAL) if order == "spokes" else (discs.scan(lines), None)
    head = head or header((32, discs.ny))
    del scan[150:153]
    intake, readouts = run(phased(scan, PATTERNS[pattern]), head)
    assert_same(readouts, run(scan, head)[1], 1e-5)
    assert codes(intake) == {"rf_phase"} and intake.ambiguous


def test_a_stated_phase_is_removed_without_a_doubt():
    scan = Discs(MOVING).scan()
    intake, readouts = run(phased(scan, 33 * N + 7 * N * (N + 1) / 2), phase_step_deg=33, phase_increment_deg=7)
    assert_same(readouts, run(scan)[1], 1e-5)
    assert not codes(intake)


@pytest.mark.parametrize(
    "degrees", [np.random.default_rng(0).uniform(0, 360, 300), 169 * (N + 7) ** 2 / 2, 180 * (N > 70)]
)
def test_any_other_phase_is_named(degrees):
    intake, _ = run(phased(Discs(MOVING).scan(), degrees))
    assert codes(intake) == {"phase_unsteady"} and intake.ambiguous


def test_random_phases_on_spokes_are_named():
    scan = phased(spokes(GOLDEN[0] * N[:130], unit=1), np.random.default_rng(0).uniform(0, 360, 300))
    assert codes(run(scan, RADIAL)[0]) == {"phase_unsteady"}


def test_large_gradient_delays_are_no_rf_phase():
    assert not codes(run(spokes(GOLDEN[0] * N[:130], unit=1, delay=1.5), RADIAL)[0])
