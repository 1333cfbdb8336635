"""The steps of which a job is made. Each takes a history and gives a better one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from spectrodyn.operators.warp import CONTRAST, MOTION
from spectrodyn.trackers.warp import trajectory
from spectrodyn.trackers.warp.data_term import Linearised
from spectrodyn.trackers.warp.filter import Filter
from spectrodyn.trackers.warp.fit import Fit, History
from spectrodyn.trackers.warp.follower import Follower, landmarks_of
from spectrodyn.trackers.warp.model import GAINS


class Smoothed(NamedTuple):
    """A history after its q block."""

    history: History
    covariance: np.ndarray
    """Of q: [frame, coordinate, coordinate]."""
    data: Linearised


def q_block(history: History, rounds: int = 2, timed: bool = False) -> Smoothed:
    """One Gauss-Newton step for q with the model held. If `timed`, each readout counts at its own time."""
    model, frames = history.model, history.frames
    data = model.linearise(history.q, frames, np.gradient(history.q, frames.time_s, axis=0) if timed else None)
    q, covariance, precision = trajectory.smooth(history.q, data, frames.index, history.precision, rounds)
    size_px = np.linalg.norm((q - history.q) * model.peak_px, axis=1, keepdims=True)
    q = history.q + (q - history.q) / np.maximum(size_px, 1)
    return Smoothed(replace(history, q=q, precision=precision), covariance, data)


def gauged(history: History) -> History:
    """The history without the part of q that repeats with the sampling."""
    frames, size = history.frames, history.frames.keys.shape[1]
    period = history.model.sampling.cycle(frames.keys[frames.present], frames.slots[frames.present])
    if period is None or period < 2.5 * size:
        return history
    shares = trajectory.Smoothness.of(history.precision, history.q, frames.index).shares
    return replace(history, q=trajectory.without_cycle(history.q, frames.index, shares, period / size))


def descended(history: History, fit: Fit, passes: int) -> History:
    """The history after the q block, and `passes` of the joint fit."""
    history, _, data = q_block(history)
    return normalised(fit.descend(gauged(history), data.normal, passes))


def follower_from(history: History, frame: int) -> Follower:
    """It starts at one of the history's frames."""
    filter = Filter(history.model, history.precision, history.frames.step_s)
    state = filter.start(float(history.frames.time_s[frame]), history.q[frame], 0.01 * np.eye(history.q.shape[1]))
    return Follower(filter, landmarks_of(history.q), state)


def refiltered(history: History) -> History:
    """q from the filter, run backwards from the newest frame. Unlike a fit, it can leave a wrong minimum."""
    q, _ = follower_from(history, -1).run(history.frames[::-1])
    return replace(history, q=q[::-1])


def normalised(history: History) -> History:
    """The same signal, with a mean gain of 1, maps of unit size, QᵀQ = I a frame, and the modes in order of motion."""
    model, q = history.model, history.q.copy()
    gain = 1 + q[:, :GAINS].mean(axis=0) @ [1, 1j]
    turn = np.array([[(1 / gain).real, (1 / gain).imag], [-(1 / gain).imag, (1 / gain).real]])
    q[:, :GAINS] = (q[:, :GAINS] - q[:, :GAINS].mean(axis=0)) @ turn
    modes, power = model.modes.copy(), model.magnitude**2
    modes[:, CONTRAST] = np.einsum("pars,ab->pbrs", modes[:, CONTRAST], turn)
    size = np.sqrt(power.sum() / (power / (model.maps**2).sum(axis=(0, 1)).clip(1e-6)).sum())
    mix = np.eye(q.shape[1])
    if len(modes):
        motion = (model.fields[GAINS:, MOTION] * np.sqrt(model.magnitude)).reshape(len(modes), -1)
        spread = q[:, GAINS:].T @ q[:, GAINS:] / len(q) + 1e-9 * np.eye(len(modes))
        mix[GAINS:, GAINS:] = scipy.linalg.eigh(spread @ (motion @ motion.T) @ spread, spread)[1][:, ::-1]
    unmix = np.linalg.inv(mix)
    model = replace(
        model,
        reference=(model.reference * gain * size).astype(np.complex64),
        coils=model.coils / np.float32(size),
        modes=np.tensordot(unmix[GAINS:, GAINS:], modes, 1).astype(np.float32),
    )
    return History(history.frames, model, q @ mix, unmix @ history.precision @ unmix.T)


def without_mode(history: History, mode: int) -> History:
    """mode: counted from the end, so it is negative."""
    kept = np.delete(np.arange(history.q.shape[1]), mode)
    model, variance = history.model, np.linalg.inv(history.precision)[np.ix_(kept, kept)]
    model = replace(model, modes=np.delete(model.modes, mode, axis=0))
    return History(history.frames, model, history.q[:, kept], np.linalg.inv(variance))
