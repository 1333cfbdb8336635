import numpy as np
import pytest

from tests.intake.scans import MOVING, Discs, assert_same, changed, codes, run, still
from tests.intake.test_phase import N, phased


def test_alternation_in_a_linear_order_shifts_the_image_by_half():
    scan = Discs(((0.1, 0.05, 0.25, 1.0, still),)).scan(np.tile(np.arange(32), 4))
    assert not codes(run(scan)[0])
    assert codes(run(phased(scan, 180 * N))[0]) == {"half_shifted"}
    assert_same(run(phased(scan, 180 * N), phase_step_deg=180)[1], run(scan)[1], 1e-5)


@pytest.mark.parametrize(("gain", "expected"), [(1, set()), (0.6, {"unlike_repeats"}), (1j**0.5, {"unlike_repeats"})])
def test_two_echoes_on_one_counter_differ_from_two_averages(gain, expected):
    discs = Discs(MOVING)
    scan = discs.scan(np.repeat(discs.order(3), 2))
    assert codes(run(changed(a, a.data * gain ** (i % 2)) for i, a in enumerate(scan))[0]) == expected


@pytest.mark.parametrize("order", [Discs().order(4), np.tile(np.arange(32), 4)])
def test_lines_that_are_reversed_without_their_flag_are_named(order):
    intake, _ = run(changed(a, a.data[:, :: (-1) ** i]) for i, a in enumerate(Discs(MOVING).scan(order)))
    assert "bipolar_lines" in codes(intake) and intake.ambiguous
