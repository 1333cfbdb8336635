import tracemalloc
from collections import deque
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from spectrodyn import InputError
from spectrodyn.data.raw import Acquisition, Flag, Waveform
from spectrodyn.data.signals import Signal
from spectrodyn_simulator import spins
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.sampling import Lines
from spectrodyn_simulator.spec import IDEAL, ROUGH, Spec, Spokes

CLEAN = Spec(snr=np.inf, duration_s=1.408)


def readouts(spec):
    return [item for item in simulate(spec).items() if isinstance(item, Acquisition)]


def samples(spec):
    return np.array([readout.data for readout in readouts(spec)])


def first_image(spec):
    kspace = np.zeros((spec.coils, *spec.matrix), complex)
    for readout in readouts(spec)[: spec.matrix[0]]:
        kspace[:, readout.line] = readout.data
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, (1, 2)), norm="ortho"), (1, 2))


def test_each_readout_is_the_closed_form_transform_at_its_own_time():
    spec = replace(CLEAN, angle_deg=30, start_s=-3, matrix=(48, 65), fov_mm=(320, 400), second=4, second_angle_deg=70)
    truth, (cos, sin) = simulate(spec).truth, spins.unit(30)
    kx = (np.arange(65) - 32) / 0.4
    for slot, readout in enumerate(readouts(spec)):
        ky, expected = (readout.line - 24) / 0.32, 0
        along, across = (kx * cos + ky * sin) / 1000, (ky * cos - kx * sin) / 1000
        for label, slabs in enumerate(spins.slabs(spec)):
            x, y = truth.position_at(truth.time_s[slot], label) if label else (0, 0)
            for slab in slabs:
                length, width = slab.size_mm
                shape = slab.density * length * width * np.sinc(along * length) * np.sinc(across * width)
                expected = expected + shape * np.exp(-2j * np.pi * (across * slab.across_mm + kx * x + ky * y))
        np.testing.assert_allclose(readout.data[0], expected * np.sqrt(48 * 65) / (320 * 400), atol=3e-5)


def test_the_scanners_fields_stay_in_place_while_the_piston_moves():
    spec = replace(CLEAN, imperfections=replace(ROUGH, transient=False), coils=3, matrix=(16, 16))
    slab, shift = spins.Slab(17, (76, 19), 1.0, 1.0), 0.0123
    lines = Lines(replace(spec, line_order="linear"))
    made = spins.MovingSlab(spec, lines, slab, spins.unit(0)).readouts(next(lines.blocks(16)), np.full(16, shift))[11]
    steps = (np.arange(400) + 0.5) / 400 - 0.5
    x, y = (axis.ravel() for axis in np.meshgrid(shift + 0.076 * steps, 0.017 + 0.019 * steps[2::5]))
    squeeze = 1 - 0.015 * (x**2 + y**2) / 0.1**2
    waves = np.exp(-2j * np.pi * (np.outer(x * squeeze, np.arange(-8, 8)) + 3 * (y * squeeze)[:, None]) / 0.32)
    expected = spins.receive_fields(spec, x, y) @ waves / len(x) * 76 * 19 / 20**2 / 16
    np.testing.assert_allclose(made, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("dynamic", [1, 2, 3, 4, 5])
def test_a_dynamic_obeys_its_terms_with_the_published_amplitude(dynamic):
    scan = simulate(Spec(motion=dynamic))
    u, v, step = scan.truth.u_m[:, 0], scan.truth.v_m_s[:, 0], 0.0055
    expected = sum(value * u**i * v**j for (i, j), value in scan.terms.items()) + scan.truth.forcing_m_s2
    np.testing.assert_allclose(np.diff(u, 2) / step**2, expected[1:-1], atol=3e-3 * np.abs(expected).max())
    assert 0.010 <= np.abs(u).max() <= 0.015
    assert scan.forced == (dynamic <= 3)


@pytest.mark.parametrize("spec", [CLEAN, replace(CLEAN, coils=4, matrix=(48, 96), fov_mm=(240, 300))])
def test_water_is_one_and_the_noise_is_one_over_the_snr(spec):
    spec = replace(spec, motion="still")
    clean, noisy = first_image(spec), first_image(replace(spec, snr=20, scale=1e-6))
    assert np.median(np.linalg.norm(clean, axis=0)[8:20, spec.matrix[1] // 2]) == pytest.approx(1, abs=0.04)
    assert np.std(1e6 * noisy - clean) == pytest.approx(1 / 20, rel=0.03)


@pytest.mark.parametrize("angle", [0, 45, 90, -120])
def test_the_mask_holds_what_moves(angle):
    spec = replace(CLEAN, motion="0", second="0", angle_deg=angle)
    moved = replace(spec, initial=(0.015, 0))
    change = np.abs(first_image(moved) - first_image(spec))[0] > 0.3
    mask = simulate(spec).mask
    assert change.sum() > 20 and set(mask[change]) == {1}
    assert np.abs(first_image(spec))[0][mask == 2].sum() == pytest.approx(0.95 * 64 * 36 / 25, rel=0.15)


def test_a_short_scan_is_the_start_of_a_long_one_and_the_seed_decides_the_noise():
    spec = Spec(duration_s=2.0, imperfections=ROUGH, line_order="random")
    long = samples(spec)
    np.testing.assert_array_equal(samples(replace(spec, duration_s=1.1)), long[:200])
    assert not np.array_equal(samples(replace(spec, seed=1)), long)


def test_line_orders():
    lines = {
        order: [each.line for each in readouts(replace(CLEAN, line_order=order))]
        for order in ("paper", "linear", "random")
    }
    assert lines["paper"][:6] == [0, 16, 32, 48, 1, 17] and lines["paper"][:64] == lines["paper"][64:128]
    assert lines["linear"][:64] == sorted(lines["random"][64:128]) == list(range(64))
    assert lines["random"][:64] != lines["random"][64:128]


def test_gaps_drop_readouts_but_keep_the_clock():
    spec = replace(CLEAN, keep=(20, 60))
    measured = simulate(spec).truth.measured
    assert [each.time_stamp for each in readouts(spec)] == [
        each.time_stamp for each in np.array(readouts(CLEAN))[measured]
    ]
    assert simulate(spec).count == measured.sum() == 96


def test_late_start_mid_motion_and_a_change():
    plain = simulate(Spec()).truth
    late, early = simulate(Spec(start_s=2.2)).truth, simulate(Spec(start_s=-2.2)).truth
    assert np.ptp(late.u_m[:400]) == 0
    np.testing.assert_allclose(late.u_m[400:], plain.u_m[:-400], atol=1e-7)
    np.testing.assert_allclose(early.u_m[:-400], plain.u_m[400:], atol=1e-7)
    scan = simulate(Spec(change=(5.5, "u'' = -4 u")))
    u, v, after = plain.u_m[1000, 0], plain.v_m_s[1000, 0], plain.time_s[1000:] - 5.5
    np.testing.assert_allclose(scan.truth.u_m[1000:, 0], u * np.cos(2 * after) + v / 2 * np.sin(2 * after), atol=1e-7)
    assert (len(scan.terms_of(1, 5.0)), scan.terms) == (4, {(1, 0): -4})


def test_the_forcing_waveform_is_the_true_forcing_and_never_comes_early():
    scan, times, counts = simulate(replace(CLEAN, motion=3)), [], []
    items = list(scan.items())
    start = items[0].time_stamp
    for index, item in enumerate(items):
        if isinstance(item, Waveform):
            ticks = item.time_stamp + np.arange(item.data.shape[1])
            assert item.id == 1024
            assert all(later.time_stamp >= ticks[-1] for later in items[index:] if isinstance(later, Acquisition))
            times += list((ticks - start) * item.dwell_us / 1e6)
            counts += list(item.data[0])
    forcing = np.array(counts) * scan.header.parameters["forcing_scale"] + scan.header.parameters["forcing_offset"]
    np.testing.assert_allclose(np.interp(scan.truth.time_s, times, forcing), scan.truth.forcing_m_s2, atol=1e-6)


@pytest.mark.parametrize("forced", [True, False])
def test_a_surrogate_follows_the_forcing_or_else_the_displacement(forced):
    scan = simulate(replace(CLEAN, motion=2 if forced else 5, surrogate=True, duration_s=4))
    waveforms = [item for item in scan.items() if isinstance(item, Waveform)]
    belt = np.concatenate([item.data[0] for item in waveforms])
    belt = np.interp(scan.truth.time_s, 0.0025 * np.arange(len(belt)), belt)
    assert {item.id for item in waveforms} == {2} and not scan.header.parameters
    assert np.corrcoef(belt, scan.truth.forcing_m_s2 if forced else scan.truth.u_m[:, 0])[0, 1] > 0.9999


def test_phase_errors_and_the_transient():
    still = replace(CLEAN, motion=0, duration_s=14.08)
    ideal = samples(still)[:, 0]
    shaky = samples(replace(still, imperfections=replace(IDEAL, drift_rad_s=0.005, jitter_rad=0.003)))[:, 0]
    time_s, phase = 0.0055 * np.arange(2560), np.angle((shaky * ideal.conj()).sum(axis=1))
    assert np.std(phase - 0.005 * time_s) == pytest.approx(0.003, rel=0.1)
    centre = samples(replace(still, imperfections=replace(IDEAL, transient=True)))[2::64, 0, 32] / ideal[2, 32]
    assert 1.1 < centre[0].real < 1.25 and np.all(np.diff(centre.real[:10]) < 0) and centre[-1] == pytest.approx(1)


def test_spikes_and_signal_loss_touch_only_their_readouts():
    spoilt = samples(replace(CLEAN, spikes_s=(0.11,), signal_loss_s=(0.549, 0.576))) != samples(CLEAN)
    assert np.flatnonzero(spoilt.any(axis=(1, 2))).tolist() == [20, 100, 101, 102, 103, 104]
    assert spoilt[20].sum() == 1


def test_noise_readouts_come_first_with_the_asked_correlation():
    made = readouts(Spec(duration_s=0.1, coils=2, noise_readouts=100, noise_correlation=0.5))
    assert [bool(each.flags & Flag.NOISE) for each in made] == [True] * 100 + [False] * 18
    assert np.corrcoef(np.hstack([each.data for each in made[:100]]))[0, 1] == pytest.approx(0.5, abs=0.04)


def test_a_long_scan_streams_in_flat_memory():
    items = simulate(Spec(motion=1, duration_s=3600, matrix=(16, 16))).items()
    deque(islice(items, 4000), 0)
    tracemalloc.start()
    deque(islice(items, 1000), 0)
    before = tracemalloc.get_traced_memory()[0]
    deque(islice(items, 15000), 0)
    grown = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert grown < 100_000


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"motion": 6}, "no dynamic 6"),
        ({"motion": "u'' = 100 u"}, "passes 0.5 m"),
        ({"motion": "u'' = -u - sign(v)"}, "chatters"),
        ({"motion": Signal(np.arange(5.0), np.zeros(5))}, "lasts only 4 s"),
        ({"snr": float("nan")}, "snr"),
        ({"matrix": (64, 100_000)}, "matrix"),
        ({"keep": (5, 3)}, "kept readouts"),
        ({"change": (20, 1)}, "change"),
        ({"whole_object": True, "second": 1}, "Choose one"),
        ({"system": ("u1'' = -u", "-u2")}, "'u' is unknown"),
        ({"system": ("-u1",)}, "two equations"),
    ],
)
def test_an_impossible_scan_is_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        deque(simulate(Spec(**fields)).items(), 0)


def test_a_coupled_system_swings_in_its_normal_modes():
    scan = simulate(Spec(system=("u1'' = -13 u1 + 9 u2", "u2'' + 13 u2 = 9 u1"), start_s=1.65, duration_s=5))
    time_s = np.maximum(scan.truth.time_s - 1.65, 0)
    together, opposed = 0.004 * np.cos(2 * time_s), 0.004 * np.cos(np.sqrt(22) * time_s)
    np.testing.assert_allclose(scan.truth.u_m, np.c_[together + opposed, together - opposed], atol=1e-8)
    assert scan.system_terms == [{"u1": -13, "u2": 9}, {"u1": 9, "u2": -13}] and scan.mask.max() == 2


@pytest.mark.parametrize("spokes", [None, Spokes(delays=(0.5, -0.2, 0.3), stored="radians", echo_fraction=0.75)])
def test_a_piston_that_moves_in_a_plane_shifts_each_line_or_spoke_by_its_true_position(spokes):
    system = ("u1'' = -10 u1", "u2'' = -49 u2 + 30 u1")
    spec = replace(CLEAN, system=system, planar=True, whole_object=True, angle_deg=30, matrix=(16, 16), spokes=spokes)
    truth, (cos, sin) = simulate(spec).truth, spins.unit(30)
    for slot, readout in enumerate(readouts(spec)):
        k = np.c_[np.arange(-8, 8), np.full(16, readout.line - 8)]
        if spokes:
            along = spins.unit(slot * 111.2461180)
            np.testing.assert_allclose(readout.trajectory, np.outer(np.arange(-8, 16), along) * np.pi / 16, atol=1e-5)
            k = np.outer(np.arange(-8, 16) / 2, along) + along @ np.array([[0.5, 0.3], [0.3, -0.2]])
        along, across = k @ (cos, sin) / 320, k @ (-sin, cos) / 320
        expected = sum(
            slab.density * np.prod(slab.size_mm) * np.exp(-2j * np.pi * across * slab.across_mm)
            * np.sinc(along * slab.size_mm[0]) * np.sinc(across * slab.size_mm[1])
            for slab in spins.slabs(spec)[1]
        ) * np.exp(-2j * np.pi * k @ truth.position_at(truth.time_s[slot]) / 0.32)  # fmt: skip
        np.testing.assert_allclose(readout.data[0], expected * 16 / 320**2, atol=1e-4)
    assert np.ptp(truth.u_m[:, 1]) > 0.005
