"""The blocks of the warp form's job, each on a small model whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

from spectrodyn.data.grid import Grid
from spectrodyn.operators.cartesian import Cartesian
from spectrodyn.operators.sampling import RINGS
from spectrodyn.operators.splines import SplineGrid
from spectrodyn.operators.tissue import tissue_displacement
from spectrodyn.operators.warp import Warp
from spectrodyn.settings.warp import WarpSettings
from spectrodyn.trackers.warp import learning, merging, rounds, trajectory
from spectrodyn.trackers.warp.anatomy import anatomy_of
from spectrodyn.trackers.warp.fit import Fit, History
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.keyframes import bounded
from spectrodyn.trackers.warp.model import WarpModel
from spectrodyn.trackers.warp.probes import Probe, Probes
from spectrodyn.trackers.warp.shift import best_shift_px
from tests.operators.test_warp import normal, smooth_kspace

SHAPE, PIXEL_M, FRAME_S = (16, 16), (0.005, 0.004), 0.022
SETTINGS = WarpSettings(intervals=3)


def history_of(count=64, noise=1.0):
    """Two modes and two coils, with four lines a frame."""
    splines = SplineGrid(SHAPE, PIXEL_M, 3)
    coils = 0.1 * normal(1, 2, 2, *splines.shape)
    coils[:, 0] += 0.7
    modes = normal(2, 2, 4, *splines.shape) * np.array([0.6, 0.6, 0.02, 0.02], np.float32)[:, None, None]
    sampling, ones = Cartesian(Grid(SHAPE, PIXEL_M, (0, 16), 2, FRAME_S / 4), SHAPE), np.ones(RINGS, np.float32)
    model = WarpModel(Warp(SHAPE, splines), sampling, 300 * smooth_kspace(0, SHAPE), coils, modes, 2 * ones, ones)
    index = np.arange(count)
    q = np.column_stack([0.02 * np.sin(index / 30), 0.03 + 0 * index, np.sin(index / 9), 0.5 * np.cos(index / 7)])
    keys = index[:, None] % 4 + 4.0 * np.arange(4)
    samples = model.predict(q, keys) + (noise / 2**0.5 * normal(3, count, 4, 2, 32)).view(np.complex64)
    time_s = FRAME_S * index
    frames = Frames(index, time_s, samples, keys, keys >= 0, time_s[:, None] + FRAME_S / 4 * (np.arange(4) - 1.5))
    return History(frames, model, q, np.diag([1e8, 1e8, 1e4, 1e4]))


def test_the_gradient_of_the_whole_cost_matches_finite_differences_in_every_block():
    history = history_of(noise=5.0)
    model, fit = history.model, Fit(history, np.ones((64, 4)), SETTINGS)
    blocks = [model.reference, model.coils, model.modes, history.q]
    point = fit._pack(*blocks)
    gradient = fit.evaluate(point)[1]
    owner = np.repeat(np.arange(4), [2 * blocks[0].size, *(each.size for each in blocks[1:])])
    for block, size in enumerate([1.0, 1e-3, 3e-3, 1e-3]):
        step = gradient * (owner == block)
        step *= size / np.abs(step).max()
        change = (fit.evaluate(point + step)[0] - fit.evaluate(point - step)[0]) / 2
        assert change == pytest.approx(gradient @ step, rel=0.005), block


def test_the_q_block_returns_to_the_truth_within_its_own_covariance():
    truth = history_of()
    start = replace(truth, q=truth.q + np.array([0.01, -0.01, 0.1, -0.1]))
    found, covariance, _ = rounds.q_block(rounds.q_block(start).history)
    scores = (found.q - truth.q)[:, 2:] / np.sqrt(covariance.diagonal(axis1=1, axis2=2))[:, 2:]
    assert 0.75 < np.sqrt(np.mean(scores**2)) < 1.2


def test_each_readout_is_predicted_for_its_own_time():
    history = history_of(noise=0.0)
    frames, rate = history.frames, np.array([[0, 0, 5.0, -3.0]] * 64)
    late_s = frames.readout_s - frames.time_s[:, None]
    each = [history.model.predict(history.q + rate * late_s[:, [n]], frames.keys[:, [n]]) for n in range(4)]
    frames = replace(frames, samples=np.concatenate(each, axis=1))
    timed, untimed = (history.model.linearise(history.q, frames, given).misfit.mean() for given in (rate, None))
    assert timed < 0.005 * untimed


def test_the_gauge_step_removes_what_repeats_with_the_sampling():
    index = np.arange(160)
    smooth = np.sin(index / 20)[:, None]
    ripple = 0.1 * np.cos(2 * np.pi * index / 16 + 1)[:, None] + 0.05 * np.sin(6 * np.pi * index / 16)[:, None]
    np.testing.assert_allclose(trajectory.without_cycle(smooth + ripple, index, np.ones(158), 16), smooth, atol=1e-3)


def test_normalising_leaves_the_signal_as_it_is():
    history = history_of()
    new = rounds.normalised(history)
    before, after = (each.model.predict(each.q, each.frames.keys) for each in (history, new))
    assert np.linalg.norm(after - before) < 1e-5 * np.linalg.norm(before)
    np.testing.assert_allclose(new.q[:, 2:].T @ new.q[:, 2:] / 64, np.eye(2), atol=1e-6)
    np.testing.assert_allclose(new.q[:, :2].mean(axis=0), 0, atol=1e-12)


def test_merged_frames_keep_every_readout_and_give_q_back():
    history = history_of()[np.r_[1:30, 41:64]]
    coarse = merging.merged(history, 3)
    np.testing.assert_array_equal(coarse.frames.slots[coarse.frames.present], history.frames.slots.ravel())
    np.testing.assert_array_equal(
        coarse.frames.samples[coarse.frames.present], history.frames.samples.reshape(-1, 2, 16)
    )
    np.testing.assert_allclose(merging.unmerged(coarse, 3, history.frames, history.q).q, history.q, atol=1e-5)


def test_a_round_that_explains_held_out_readouts_worse_is_rejected(monkeypatch):
    truth = history_of()
    worse = replace(truth, model=replace(truth.model, modes=0.9 * truth.model.modes[::-1]))
    for old, new in ((truth, worse), (worse, truth)):
        monkeypatch.setattr(learning, "improved", lambda history, *_, new=new: replace(new, frames=history.frames))
        kept = learning.renewed(old, 20, SETTINGS, refilter=False)
        assert kept.model is truth.model
        assert kept.frames.present.all()


def test_a_shift_of_everything_is_found_by_correlation():
    history = history_of()
    kx, ky = history.model.sampling.positions(history.frames.keys)
    still = history.model.predict(0 * history.q, history.frames.keys)
    frames = replace(history.frames, samples=still * np.exp(-2j * np.pi * (2.5 * kx - 1.25 * ky))[:, :, None])
    np.testing.assert_array_equal(best_shift_px(history.model, np.zeros(4), frames), [2.5, -1.25])


def test_a_bounded_history_keeps_the_start_and_a_rare_state():
    history = history_of(2000)
    history.q[500:510, 2] = 6
    kept = bounded(history, 40.0).frames
    assert {*range(32), *range(500, 510), *range(1819, 2000)} <= set(kept.index.tolist())
    assert len(kept) <= 32 + 96 + 181


def test_probes_follow_the_tissue_as_a_subscriber_would_and_give_its_derivative():
    history = history_of()
    anatomy, points = anatomy_of(history, PIXEL_M, 0, np.ones((2, *SHAPE))), np.array([[4.3, 6.1], [9.6, 10.2]])
    probes, q_m = Probes(anatomy, [Probe.mean(points[:1]), Probe.mean(points)]), history.q[40:41, 2:] * anatomy.scale_m
    at, expected = probes.follow(q_m), tissue_displacement(anatomy.basis, q_m[0], points)
    np.testing.assert_allclose(at.position_m[0], [expected[0], expected.mean(axis=0)], atol=1e-9)
    step = np.array([[1e-5, -2e-5]])
    np.testing.assert_allclose(at.moved(step), probes.follow(q_m + step).position_m - at.position_m, atol=1e-6)
