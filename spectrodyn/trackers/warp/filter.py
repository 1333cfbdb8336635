"""The live path: with the model held, each bin is one step of an iterated extended Kalman filter on (q, q̇)."""

import math
from dataclasses import dataclass

import numpy as np

from spectrodyn.data.signals import Drive, DriveSnapshot
from spectrodyn.numerics.jit import kernel
from spectrodyn.trackers.warp.data_term import frame_misfit
from spectrodyn.trackers.warp.feedback import Feedback
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.model import WarpModel

STEPS = 4
"""The most linearisations of one bin."""
_LINEAR_PX = 0.3  # a step this small needs no other
_REACH_PX = 1.0  # and none is larger than this
_COAST_FRAMES = 12.0  # the time constant with which q̇ fades where there are no data: a quarter of a second
_SURPRISE = 40.0  # χ² of an innovation that the process noise does not account for


@kernel
def _coasting(noise: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The transition of [q, q̇] over `step` frames, and what a white acceleration of spectral density `noise` adds."""
    size = len(noise)
    kept = np.exp(-max(abs(step) - 1, 0.0) / _COAST_FRAMES)
    transition = np.eye(2 * size)
    for i in range(size):
        transition[i, size + i] = step if abs(step) <= 1 else np.sign(step) * (1 + _COAST_FRAMES * (1 - kept))
        transition[size + i, size + i] = kept
    spread = np.zeros((2 * size, 2 * size))
    spread[:size, :size] += noise * abs(step) ** 3 / 3
    spread[:size, size:] += noise * step * abs(step) / 2
    spread[size:, :size] += noise * step * abs(step) / 2
    spread[size:, size:] += noise * abs(step)
    return transition, spread


@kernel
def _correct(
    mean: np.ndarray, covariance: np.ndarray, q: np.ndarray, normal: np.ndarray, descent: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The posterior, given H's quadratic about `q`, and the χ² of the innovation."""
    size = len(q)
    reach, own = np.ascontiguousarray(covariance[:, :size]), np.ascontiguousarray(covariance[:size, :size])
    inverse = np.linalg.inv(np.eye(size) + normal @ own)
    innovation = inverse @ (descent + normal @ (q - mean[:size]))
    spread = covariance - reach @ (inverse @ normal) @ reach.T
    return mean + reach @ innovation, (spread + spread.T) / 2, innovation @ own @ innovation


@dataclass(frozen=True)
class State:
    """What the filter knows at one time."""

    time_s: float
    mean: np.ndarray
    """q, and then q̇ per frame."""
    covariance: np.ndarray

    @property
    def q(self) -> np.ndarray:
        return self.mean[: len(self.mean) // 2]


class Filter:
    """It holds no state of its own, so a job and the live path can share one."""

    def __init__(
        self,
        model: WarpModel,
        precision: np.ndarray,
        frame_s: float,
        feedback: tuple[Feedback, ...] = (),
        drive: Drive | None = None,
    ) -> None:
        self.model, self.frame_s, self.noise = model, frame_s, np.linalg.inv(precision)
        self._feedback, self._drive = feedback, drive or DriveSnapshot(None, {})

    def start(self, time_s: float, q: np.ndarray, variance: np.ndarray) -> State:
        """At rest at q, with the covariance `variance`."""
        covariance = np.kron(np.diag([1.0, 0.0]), variance) + np.kron(np.diag([1.0, _COAST_FRAMES]), self.noise)
        return State(time_s, np.append(q, np.zeros(len(q))), covariance)

    def predict(self, state: State, time_s: float) -> State:
        if time_s == state.time_s:
            return state
        transition, noise = _coasting(self.noise, (time_s - state.time_s) / self.frame_s)
        mean, span_s = transition @ state.mean, (state.time_s, time_s)
        for law in self._feedback:
            mean, transition, noise = law.corrected(mean, transition, noise, state.mean, self._drive, span_s)
        return State(time_s, mean, transition @ state.covariance @ transition.T + noise)

    def step(self, state: State, frame: Frames, steps: int = STEPS) -> tuple[State, float]:
        """The state after one frame, and the misfit that it leaves, NaN without readouts. Time may run backwards."""
        prior = self.predict(state, float(frame.time_s[0]))
        if not frame.present.any():
            return prior, np.nan
        q, spread, rate = prior.q, prior.covariance, prior.mean[None, len(prior.q) :] / self.frame_s
        for _ in range(steps):
            data = self.model.linearise(q[None], frame, rate)
            normal, descent = data.normal[0], data.descent[0]
            if not math.isfinite(sum(normal.ravel().tolist()) + sum(descent.tolist())):
                return prior, np.inf
            mean, covariance, surprise = _correct(prior.mean, spread, q, normal, descent)
            if surprise > _SURPRISE:
                spread = spread * (surprise / _SURPRISE)
                mean, covariance, _ = _correct(prior.mean, spread, q, normal, descent)
            change = mean[: len(q)] - q
            size_px = math.hypot(*(change * self.model.peak_px).tolist())
            q = q + change / max(size_px / _REACH_PX, 1.0)
            if size_px < _LINEAR_PX:
                break
        else:
            mean = np.append(q, prior.mean[len(q) :] if size_px > _REACH_PX else mean[len(q) :])
        return State(prior.time_s, mean, covariance), frame_misfit(data.misfit, frame.present).item()
