from dataclasses import replace

import numpy as np
import pytest

from spectrodyn import InputError
from spectrodyn.data.raw import Acquisition
from spectrodyn_simulator import spins
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.breathing import Breathing
from spectrodyn_simulator.gel import Waves, simulate_gel
from spectrodyn_simulator.spec import Spec, Spokes
from spectrodyn_simulator.tissue import State, TissueScan

SMALL = Spec(matrix=(32, 32), duration_s=1.4, snr=np.inf, angle_deg=25, seed=2)


def readouts(scan):
    return [item for item in scan.items() if isinstance(item, Acquisition)]


class Bead:
    """A Gaussian that is carried along and stretched, so that its k-space has a closed form."""

    targets, awkward = {"bead": 20 - 10j}, {}

    def inside(self, z, edge):
        return np.ones(np.shape(z))

    def wall(self, z, edge):
        return np.zeros(z.shape)

    def layers(self, axis, edge):
        return np.exp(-0.5 * np.abs(axis + 1j * axis[:, None] - (20 - 10j)) ** 2 / 12**2)[..., None]

    def fields(self, z):
        return np.stack([np.full(z.shape, 1 + 0.5j), z / 100], axis=-1)

    def state(self, time_s):
        amplitudes = np.c_[9 * np.sin(4 * time_s), 8 * np.sin(3 * time_s)]
        return State(amplitudes, np.ones((len(time_s), 1)), 3j * time_s)


@pytest.mark.parametrize("spokes", [None, Spokes(delays=(0.4, -0.3, 0.2), stored="cycles")])
def test_each_readout_shows_the_tissue_where_the_truth_has_it(spokes):
    scan = TissueScan(replace(SMALL, spokes=spokes), Bead())
    time_s = 0.0055 * np.arange(scan.count)
    state, turn = Bead().state(time_s), complex(*spins.unit(25)) / 1000
    scale = 1 / (1 - state.amplitudes[:, 1] / 100)
    centre = ((20 - 10j + (1 + 0.5j) * state.amplitudes[:, 0]) * scale + state.shift) * turn
    for readout, at, width in zip(readouts(scan), centre, 0.012 * scale, strict=True):
        if spokes:
            k = (readout.trajectory + readout.trajectory[34] @ np.array([[0.4, 0.2], [0.2, -0.3]])) @ [1, 1j] / 0.32
        else:
            k = (np.arange(-16, 16) + 1j * (readout.line - 16)) / 0.32
        expected = np.exp(-2 * (np.pi * width * np.abs(k)) ** 2 - 2j * np.pi * (k * np.conj(at)).real)
        peak = 2 * np.pi * width**2 / 0.01**2 / 32
        np.testing.assert_allclose(readout.data[0] / peak, expected, atol=3e-3)
    start = np.interp(np.arange(0.0005, 0.7, 0.001), time_s, centre).mean()
    moved = scan.displacement_at(time_s, (start.real, start.imag)) @ [1, 1j]
    np.testing.assert_allclose(moved, centre - start, atol=2e-6)


def test_organs_deform_and_slide_along_a_still_wall():
    scan = simulate_body(replace(SMALL, angle_deg=0, duration_s=20), Breathing(depth_mm=15))
    edge = np.array(scan.awkward_m["sliding_edge"])
    places = [scan.targets_m["liver_dome"], scan.targets_m["kidney"], edge, edge * 1.08]
    dome, kidney, inner, outer = np.ptp(scan.displacement_at(np.arange(0, 20, 0.05), places)[..., 0], axis=0)
    assert 0.012 < dome < 0.02 and 0.4 < kidney / dome < 0.85
    assert inner > 0.008 and outer == 0


def test_the_seed_decides_the_anatomy_and_a_short_scan_is_the_start_of_a_long_one():
    short, long, other = (
        np.array([readout.data for readout in readouts(simulate_body(replace(SMALL, **fields)))])
        for fields in ({"duration_s": 0.55}, {}, {"duration_s": 0.55, "seed": 3})
    )
    np.testing.assert_array_equal(short, long[:100])
    assert np.linalg.norm(other - short) > 0.1 * np.linalg.norm(short)


def test_a_sigh_a_cough_and_a_shift_happen_when_asked():
    spec, time_s = replace(SMALL, angle_deg=0, duration_s=20), np.arange(0, 20, 0.02)
    calm = Breathing(period_s=4, irregularity=0, heartbeat_mm=0)

    def liver(**events):
        scan = simulate_body(spec, replace(calm, **events))
        return scan.displacement_at(time_s, scan.targets_m["liver"])

    plain, sigh, cough, shift = liver(), liver(sigh_s=8), liver(cough_s=8), liver(shift_s=8)
    for changed in (sigh, cough, shift):
        np.testing.assert_allclose(changed[:400], plain[:400], atol=1e-8)
    assert np.ptp(sigh[:, 0]) / np.ptp(plain[:, 0]) == pytest.approx(2, abs=0.2)
    assert np.abs(cough - plain)[400:450].max() > 0.004 and np.abs(cough - plain)[470:].max() < 1e-8
    np.testing.assert_allclose((shift - plain)[430:] - (0.004, 0.006), 0, atol=1e-8)


def test_the_gel_obeys_its_wave_equation():
    gel = simulate_gel(SMALL, Waves(speed_m_s=0.25, viscosity_m2_s=5e-4)).subject
    around = 31 - 17j + np.array([0, 1, -1, 1j, -1j]) / 10
    u = gel.state(1 + 1e-3 * np.arange(-1, 2)).amplitudes @ gel.fields(around).T
    laplacian = (u[:, 1:].sum(axis=1) - 4 * u[:, 0]) / 1e-4**2
    expected = 0.25**2 * laplacian[1] + 5e-4 * (laplacian[2] - laplacian[0]) / 2e-3
    assert np.diff(u[:, 0], 2)[0] / 1e-3**2 == pytest.approx(expected, rel=1e-4)


def test_the_targets_and_their_truth_are_written_beside_the_scan(tmp_path):
    scan = simulate_body(replace(SMALL, duration_s=0.2))
    scan.write(tmp_path / "a.h5")
    targets = np.genfromtxt(tmp_path / "a_targets.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    truth = np.genfromtxt(tmp_path / "a_truth.csv", delimiter=",", names=True)
    for name, x_mm, y_mm in targets:
        expected = scan.displacement_at(truth["time_s"], (x_mm / 1000, y_mm / 1000))
        np.testing.assert_allclose(np.c_[truth[f"{name}_x_m"], truth[f"{name}_y_m"]], expected, atol=1e-8)
    assert targets["name"].tolist() == [target.name for target in scan.targets()]


def test_impossible_breathing_is_refused():
    with pytest.raises(InputError, match="depth_mm"):
        Breathing(depth_mm=float("nan"))
