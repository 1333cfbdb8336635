import numpy as np
import pytest

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Flag
from spectrodyn.intake.intake import Intake
from spectrodyn.settings.root import Settings
from tests.intake.scans import Discs, changed, codes, header, run, still, swing


def spiral(line):
    position = np.arange(32) - 16.0
    return (position + 16) / 2 * np.exp(2j * np.pi * (position / 16 + line / 32))


@pytest.mark.parametrize("stored", [False, True])
def test_a_spiral_under_a_cartesian_header(stored):
    discs, scan = Discs(), []
    for a in discs.scan():
        k = spiral(a.line)
        trajectory = np.stack([k.real, k.imag], axis=1) if stored else None
        scan.append(changed(a, discs.signal(k.real, k.imag) + discs.white(32), trajectory))
    with pytest.raises(InputError, match=r"non-Cartesian.*spiral"):
        run(scan)


def test_a_small_object_is_not_taken_for_radial():
    assert run(Discs(((0.1, 0.0, 0.05, 1.0, still),), noise=1e-3).scan())[0].grid.shape == (32, 32)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"trajectory": "spiral"}, "spiral"), ({"trajectory": "epi"}, "EPI")],
)
def test_the_header_alone_refuses(options, message):
    with pytest.raises(InputError, match=message):
        Intake(header(**options), Settings())


def test_a_matrix_past_the_limit_is_refused_before_any_data():
    with pytest.raises(InputError, match=r"limits\.matrix"):
        Intake(header((60000, 60000)), Settings())


@pytest.mark.parametrize("index", [3, 100])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": np.full((1, 32), np.nan)}, "NaN"),
        ({"data": np.full((1, 32), np.inf)}, "infinite"),
        ({"data": np.ones((1, 0))}, "no samples"),
        ({"data": np.ones((2, 32))}, "from 1 to 2 coils"),
        ({"data": np.ones((65, 32))}, r"limits\.coils"),
        ({"data": np.ones((1, 5000))}, r"limits\.matrix"),
        ({"kspace_encode_step_1": 500}, "lines"),
        ({"kspace_encode_step_2": 1}, "3D"),
        ({"slice": 1}, r"several slices.*input\.slice"),
        ({"contrast": 1}, r"several echoes.*input\.echo"),
    ],
)
def test_one_bad_readout(index, change, message):
    scan = Discs().scan()
    scan[index] = changed(scan[index], **change)
    with pytest.raises(InputError, match=message):
        run(scan)


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        (Discs().scan()[:32], "one frame is too short for motion"),
        (Discs().scan()[:50], "too short for motion"),
        ([changed(a, flags=Flag.NOISE) for a in Discs().scan()], "no imaging readouts"),
        ([changed(a, 0 * a.data) for a in Discs().scan()], "only zeros"),
        ([changed(a, kspace_encode_step_1=0) for a in Discs().scan()], "kspace_encode_step_1"),
    ],
)
def test_scans_that_cannot_show_motion(scan, message):
    with pytest.raises(InputError, match=message):
        run(scan)


def moving(seed, amplitude, hertz, second=still, noise=0.02):
    parts = ((-0.15, -0.2, 0.2, 1.0, second), (0.1, 0.22, 0.13, 1.0, swing(amplitude, hertz)))
    return Discs(parts, nx=64, ny=64, noise=noise, tick_s=None, random=np.random.default_rng(seed))


def orders(discs):
    return [discs.order(2), np.concatenate([discs.random.permutation(64) for _ in range(2)])]


@pytest.mark.parametrize(("amplitude", "noise"), [(0, 0.02), (0.01, 0.02), (0, 0.05), (0, 0)])
def test_the_philips_converters_random_shifts_are_named(amplitude, noise):
    discs = moving(1, amplitude, 0.5, noise=noise)
    for order in orders(discs):
        ramps = np.exp(2j * np.pi * np.outer(discs.random.uniform(-0.05, 0.05, 128), np.arange(64) - 32))
        scan = [changed(a, a.data * ramp) for a, ramp in zip(discs.scan(order), ramps, strict=True)]
        with pytest.raises(InputError, match=r"shifted at random.*\.list/\.data"):
            run(scan, header((64, 64)))
        assert run(scan, header((64, 64)), shift_limit=1)[1]


@pytest.mark.parametrize("second", [still, swing(0.05, 4), swing(-0.05, 3)])
@pytest.mark.parametrize("noise", [0, 0.02, 0.2])
def test_fast_motion_is_not_taken_for_random_shifts(second, noise):
    discs = moving(2, 0.05, 4, second, noise)
    for order in orders(discs):
        assert "random_shifts" not in codes(run(discs.scan(order), header((64, 64)))[0])
