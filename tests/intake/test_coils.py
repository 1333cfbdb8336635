import numpy as np
import pytest

from spectrodyn.data.raw import Acquisition, Flag
from tests.intake.scans import Discs, changed, header, run, still, swing


def noise_power(scan, clean, head=None, **settings):
    """The covariance of the noise in the output: later readouts are repeated with and without it."""
    _, readouts = run([*scan, *(changed(a, scan_counter=0) for a in clean)], head, timing="order", **settings)
    samples = np.array([readout.samples for readout in readouts])
    noise = np.moveaxis(samples[: len(scan)] - samples[len(scan) :], 1, 0).reshape(samples.shape[1], -1)
    return noise @ noise.conj().T / noise.shape[1]


def pair(**options):
    return Discs(**options).scan(), Discs(**(options | {"noise": 0.0})).scan()


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("oversampling", [1, 2])
def test_noise_has_unit_variance_at_any_scale(scale, oversampling):
    scans = [[changed(a, a.data * scale) for a in scan] for scan in pair(oversampling=oversampling)]
    assert noise_power(*scans, header((32 * oversampling, 32), (32, 32))).real == pytest.approx(1, rel=0.2)


def test_motion_and_a_spike_are_not_taken_for_noise():
    parts = ((-0.2, -0.1, 0.25, 1.0, still), (0.1, 0.25, 0.15, 1.0, swing(0.05, 2)))
    scans = pair(parts=parts, nx=64, ny=64)
    for scan in scans:
        scan[64] = changed(scan[64], scan[64].data + 50 * (np.arange(64) == 9))
    assert noise_power(*scans, header((64, 64))).real == pytest.approx(1, rel=0.2)


def test_noise_free_data_get_a_finite_scale():
    _, readouts = run(Discs(noise=0.0).scan())
    assert np.sqrt(np.mean([np.abs(readout.samples) ** 2 for readout in readouts])) == pytest.approx(1000, rel=0.01)


@pytest.mark.parametrize("noise_gain", [None, 1.0, 30.0])
def test_correlated_coils_are_whitened_and_compressed(noise_gain):
    random = np.random.default_rng(2)
    coupling = np.diag(random.uniform(0.3, 3, 32)) @ (np.eye(32) + 0.1 * random.normal(size=(32, 32, 2)) @ [1, 1j])
    scan, clean = ([changed(a, coupling @ a.data) for a in scan] for scan in pair(coils=32, nx=48, ny=48))
    lines = []
    if noise_gain:
        lines = [Acquisition.build(noise_gain * coupling @ Discs(coils=32).white(5000), flags=Flag.NOISE)]
    head = header((48, 48))
    _, readouts = run([*lines, *scan, *clean], head, timing="order")
    samples = np.array([readout.samples for readout in readouts])
    noise = np.moveaxis(samples[:192] - samples[192:], 1, 0).reshape(samples.shape[1], -1)
    np.testing.assert_allclose(noise @ noise.conj().T / noise.shape[1], np.eye(3), atol=0.15)  # three discs: rank 3
    whole = sum(np.sum(np.abs(a.data) ** 2) for a in Discs(coils=32, nx=48, ny=48, noise=0.0).scan()) / 0.02**2
    assert np.sum(np.abs(samples[192:]) ** 2) == pytest.approx(whole, rel=0.15)
    assert run(scan, head, virtual_coils=2)[0].grid.coils == 2


def test_noise_lines_are_scaled_to_the_imaging_bandwidth():
    discs = Discs()
    line = Acquisition.build(discs.white(20000) * 1.1 / 2, flags=Flag.NOISE, sample_time_us=40)
    scan = discs.scan(dwell_us=10)
    gain = run([line, *scan])[1][0].samples / scan[0].data
    np.testing.assert_allclose(gain, 1 / (1.1 * 0.02), rtol=0.01)


def test_dead_and_doubled_coils_and_foreign_noise_lines_do_no_harm():
    scan = [changed(a, a.data * [[1], [0], [1]]) for a in Discs().scan()]
    foreign = [
        Acquisition.build(np.full((coils, 99), value), flags=Flag.NOISE) for coils, value in ((2, 1), (3, np.nan))
    ]
    intake, readouts = run([*foreign, *scan])
    assert intake.grid.coils == 1
    np.testing.assert_allclose(np.abs(readouts[9].samples), np.abs(run(Discs().scan())[1][9].samples), rtol=0.01)
