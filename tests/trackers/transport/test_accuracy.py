import numpy as np
import pytest

from spectrodyn.data.events import Displacement, Image, Settled
from spectrodyn.data.models import Models
from spectrodyn_simulator.spec import ROUGH, Spec
from tests.running import Run, published


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("motion", range(1, 6))
def test_the_five_dynamics(motion, seed):
    run = published(motion, seed)
    model = run.assert_terms(percent=0.5)
    assert run.final_error_mm() < 0.018
    assert run.live_error_mm() < 0.04
    assert model.forced == (motion <= 3)
    assert all(0 < term.std < 0.02 * abs(term.coefficient) for term in model.terms)
    assert set(run.settled("quality")) == {"good"}


def test_the_origin_is_where_the_equation_has_its_zero():
    run = published(5)
    (model,) = run.models
    u = run.settled("position_m")[:, 1] @ model.direction - model.origin_m
    assert abs(model.origin_m) > 2e-4
    assert np.abs(u - run.scan.truth.u_at(run.settled("time_s"), 1)).max() < 1e-4


def test_of_two_equilibria_the_origin_is_the_one_that_the_motion_circles():
    run = Run(Spec(motion="u'' = -10 u - 500 u^2 + 1.5 v - 3000 v^3", start_s=-3, duration_s=9))
    run.assert_terms(percent=3)


def test_every_bin_is_live_once_started_and_settles_once():
    run = published(5)
    assert [event.bin for event in run.of(Displacement)] == list(range(31, 640))
    assert np.allclose(run.settled("time_s"), (4 * np.arange(640) + 1.5) * 0.0055)
    assert [event.final for event in run.of(Models)].count(True) == 1


def test_images_show_the_piston_where_it_is():
    run = published(5)
    images = run.of(Image)[20:]
    band = [image.pixels * (image.pixels > 0.3 * image.pixels.max()) * (run.scan.mask == 1) for image in images]
    centre_m = [0.005 * (pixels.sum(axis=0) @ np.arange(64)) / pixels.sum() for pixels in band]
    assert np.std(centre_m - run.scan.truth.u_at(np.array([image.time_s for image in images]), 1)) < 1e-3


@pytest.mark.parametrize(("angle_deg", "start_s"), [(0, -3.7), (45, -3.3), (90, -3.3)])
def test_a_scan_that_starts_in_mid_motion(angle_deg, start_s):
    run = Run(Spec(motion=5, angle_deg=angle_deg, start_s=start_s, duration_s=9, imperfections=ROUGH))
    run.assert_terms(percent=2)
    assert run.final_error_mm() < 0.06
    assert run.live_error_mm(since_s=4.5) < 0.07


def test_forcing_decides_the_direction():
    run = Run(Spec(motion=2, angle_deg=200, duration_s=8))
    assert np.dot(run.assert_terms(percent=0.2).direction, run.scan.direction) > 0.999


def test_without_forcing_the_larger_component_is_positive():
    run = Run(Spec(motion=5, angle_deg=200, duration_s=6))
    assert np.dot(run.assert_terms(percent=0.5).direction, run.scan.direction) < -0.999


@pytest.mark.parametrize(
    "changes",
    [
        {"matrix": (45, 63), "fov_mm": (260, 320), "angle_deg": 70},
        {"line_order": "random", "scale": 1e-9},
        {"line_order": "linear", "scale": 1e9},
        {"coils": 8, "tr_ms": 3.0, "matrix": (96, 96)},
    ],
    ids=str,
)
def test_other_protocols(changes):
    run = Run(Spec(motion=5, duration_s=7, **changes))
    run.assert_terms(percent=1)
    assert run.final_error_mm() < 0.028


@pytest.mark.parametrize("lines_per_bin", [1, 7])
def test_other_bin_sizes(lines_per_bin):
    run = Run(Spec(motion=5, duration_s=5.5), lines_per_bin=lines_per_bin)
    assert len(run.settled("time_s")) == -(-1000 // lines_per_bin)
    assert run.live_error_mm(since_s=4.8) < 0.04
    run.assert_terms(percent=0.5)


def test_two_compartments_that_move_differently():
    run = Run(Spec(motion=3, second=5, second_angle_deg=70))
    assert run.assert_terms(percent=0.5, label=1).forced
    assert not run.assert_terms(percent=0.5, label=2).forced
    assert max(run.final_error_mm(1), run.final_error_mm(2)) < 0.028


def test_no_model_when_nothing_moves():
    run = Run(Spec(motion=0, duration_s=6, imperfections=ROUGH))
    assert all(event.models == () for event in run.of(Models))
    assert run.final_error_mm() < 0.052


def test_the_library_is_a_setting():
    motion = "u'' = -10 u - 2e9 u^5"
    spec = Spec(motion=motion, initial=(0.012, 0), duration_s=8)
    Run(spec, discovery__library=[[1, 0], [0, 1], [3, 0], [5, 0]]).assert_terms(percent=1.5)


def test_a_long_scan_settles_in_blocks_and_keeps_its_zero():
    run = Run(Spec(motion=5, duration_s=20, angle_deg=30), discovery__history_s=5)
    blocks = run.of(Settled)
    assert len(blocks) > 10
    assert [block.first_bin for block in blocks] == np.cumsum([0] + [len(b.time_s) for b in blocks[:-1]]).tolist()
    assert run.final_error_mm() < 0.02
