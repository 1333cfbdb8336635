"""Targets in the forms whose fields are fixed."""

import numpy as np
import pytest
from scipy.ndimage import binary_erosion

from spectrodyn.data.events import Basis, Displacement, FormChosen, Settled
from spectrodyn.data.targets import Points, Regions
from spectrodyn.operators.tissue import tissue_displacement
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec
from tests.running import Run

SPEC = Spec(motion=3, duration_s=4.4, matrix=(32, 32))


def _pixel(inside):
    pixels = np.argwhere(inside)
    return pixels[len(pixels) // 2, ::-1]


def _run(spec=SPEC, **settings):
    """With a point in the block, one in the still part, and one on the edge between them."""
    scan = simulate(spec)
    size = np.array(scan.mask.shape[::-1])
    edge = _pixel(scan.mask[:-1] != scan.mask[1:]) + np.array([0, 0.5])
    pixels = np.array([_pixel(binary_erosion(scan.mask == 1, iterations=3)), _pixel(scan.mask == 0), edge])
    pixel_m = np.array(scan.header.recon.fov_mm[:2]) / 1e3 / size
    return Run(spec, targets=Points(("block", "still", "edge"), (pixels - size // 2) * pixel_m), **settings), pixels


@pytest.mark.parametrize(
    ("settings", "form", "limit_mm"), [({}, "transport", 0.05), ({"form": "penalty"}, "penalty", 0.8)]
)
def test_a_point_moves_with_its_compartment_from_its_mean_in_the_first_700_ms(settings, form, limit_mm):
    run, _ = _run(**settings)
    time_s, final = run.settled("time_s"), np.concatenate([block.targets.position_m for block in run.of(Settled)])
    truth = run.scan.truth.position_at(time_s, 1)
    truth -= truth[time_s < 0.7].mean(axis=0)
    assert [event.form for event in run.of(FormChosen)] == [form]
    assert 1e3 * np.sqrt(np.mean((final[:, 0] - truth) ** 2)) < limit_mm
    assert 1e3 * np.sqrt(np.mean(final[:, 1] ** 2)) < limit_mm
    last = run.of(Displacement)[-1]
    assert [target.quality for target in last.targets] == ["good", "good", "suspect"]
    assert 1e3 * abs(last.targets[0].x_m - truth[last.bin, 0]) < 3 * limit_mm


def test_the_basis_and_the_coordinates_give_the_targets():
    run, pixels = _run()
    (basis,), last = run.of(Basis), run.of(Displacement)[-1]
    assert run.events.index(basis) < run.events.index(run.of(Displacement)[0])
    expected = tissue_displacement(basis, np.array(last.coordinates), pixels)
    np.testing.assert_allclose([(target.x_m, target.y_m) for target in last.targets], expected, atol=1e-9)


def test_a_region_is_the_mean_over_its_pixels():
    mask = simulate(SPEC).mask
    last = Run(SPEC, targets=Regions(np.full_like(mask, 7))).of(Displacement)[-1]
    (region,), (still, block) = last.targets, last.compartments
    assert region.name == "7"
    assert region.vx_m_s == pytest.approx(mask.mean() * block.vx_m_s + (1 - mask.mean()) * still.vx_m_s)
