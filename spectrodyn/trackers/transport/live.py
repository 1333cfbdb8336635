"""What the window says of its newest bin."""

import math

import numpy as np

from spectrodyn.data.events import Displacement, Image, Quality
from spectrodyn.data.grid import Bin
from spectrodyn.dynamics.forecaster import Forecaster
from spectrodyn.numerics import spline
from spectrodyn.numerics.fourier import root_sum_of_squares
from spectrodyn.numerics.jit import kernel
from spectrodyn.trackers.progress import Progress
from spectrodyn.trackers.quality import DOUBTFUL_SHARE, LOST_SHARE, judge, live_state
from spectrodyn.trackers.transport.adequacy import contradicts, stretches_fail
from spectrodyn.trackers.transport.estimates import Vetting, estimate, unseen_variance
from spectrodyn.trackers.transport.job import JobState
from spectrodyn.trackers.transport.lines import POSITION
from spectrodyn.trackers.transport.problem import Problem
from spectrodyn.trackers.transport.reference import moved
from spectrodyn.trackers.transport.window import Window

# With a linear line order a sigma is small for a moment in each cycle, and a wrong model can pass in that moment. So
# without a mask, nothing is good for this long after a sigma this large.
_VAGUE_M, _VAGUE_S = 0.0015, 0.5
# Compartments that were fitted to a body pass for a bin or two amid many that are not good. So without a mask, no bin
# is good unless most of those in about this time were too.
_RECENT_S = 0.25


def _quality(bin: Bin, window: Window) -> Quality:
    """Judged by the bin's own readouts, and by those of the last cycle."""
    signal, fresh = window.signal, len(bin.readouts)
    lines, cycle = window.problem.lines, slice(-len(signal.axes.ky), None)
    if not signal.placed and len(lines) > 1:
        # The object is being tracked as a whole, and a part of it may have begun to move.
        beyond = lines.residual[cycle] - signal.settings.model_error**2 * lines.power[cycle]
        typical = (beyond.sum() - beyond.max()) / (len(beyond) - 1)  # without one spike
        if typical > signal.settings.unconfirmed_misfit * signal.noise:
            return "unknown"
    flagged = contradicts(lines, signal)[cycle].tolist()
    ends, share = np.array([len(lines) - len(flagged), len(lines)]), flagged.count(True) / len(flagged)
    doubted = any(flagged[-fresh:]) or window.doubt_px > 1 or stretches_fail(window.problem, ends[:1], ends[1:])[0]
    return judge(fresh > 0, doubted or share > DOUBTFUL_SHARE, share > LOST_SHARE)


@kernel
def _joint(state: np.ndarray, covariance: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions and then the velocities of some compartments, and their covariance."""
    size = 2 * len(members)
    start, spread = np.empty(2 * size), np.zeros((2 * size, 2 * size))
    for place, c in enumerate(members):
        for i in range(4):
            start[i // 2 * size + 2 * place + i % 2] = state[c, i]
            for j in range(4):
                spread[i // 2 * size + 2 * place + i % 2, j // 2 * size + 2 * place + j % 2] = covariance[c, i, j]
    return start, spread


def _by_law(
    time_s: float, window: Window, horizons_s: np.ndarray, state: np.ndarray, covariance: np.ndarray
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """The forecast of each compartment that has a trusted law, from what `estimate` gives."""
    by_law = {}
    for ode, members in window.signal.prior.systems.items():
        start, spread = _joint(state, covariance, np.array(members))
        mean, variance = ode.forecast(start, spread, window.problem.drive, time_s, horizons_s)
        for place, c in enumerate(members if math.isfinite(variance.sum()) else ()):
            own = slice(2 * place, 2 * place + 2)
            by_law[c] = np.ascontiguousarray(mean[:, own]), np.ascontiguousarray(variance[:, own, own])
    return by_law


class Reporter:
    """Gives each bin's live estimate in turn. The forecasts see the forcing up to the bin's time, and no further."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._vague_s = progress, -_VAGUE_S
        self._passed, self._last_s = 0.0, 0.0
        """The fading share of bins that passed their own tests, and the time of the last."""
        self._forecasters: dict[int, Forecaster] = {}
        self._vetting: Vetting | None = None

    def displacement(self, window: Window, job_state: JobState) -> Displacement:
        bin, labels = self._progress.bin, window.signal.compartments.labels
        if labels != tuple(self._forecasters):
            self._forecasters = {label: self._progress.forecaster(2) for label in labels}
        quality = _quality(bin, window) if self._progress.bridged else "unknown"
        state, covariance, sigma, doubted = self._kinematics(bin, window, job_state)
        if quality == "unknown":
            state[:], covariance[:], sigma[:] = np.nan, 0, np.nan
        elif job_state.automatic and bin.readouts and any(each > _VAGUE_M for each in sigma.ravel().tolist()):
            self._vague_s = bin.time_s
        if quality == "good" and (doubted or bin.time_s <= self._vague_s + _VAGUE_S):
            quality = "suspect"
        if job_state.automatic and bin.readouts:
            kept = math.exp((max(self._last_s, bin.time_s - _RECENT_S / 2) - bin.time_s) / _RECENT_S)
            self._passed = kept * self._passed + (1 - kept) * (quality == "good")
            quality = "suspect" if quality == "good" and self._passed < 0.5 else quality
        self._last_s = bin.time_s
        horizons_s = self._forecasters[labels[0]].horizons_s
        by_law, states = _by_law(bin.time_s, window, horizons_s, state, covariance), []
        for c, (label, forecaster) in enumerate(self._forecasters.items()):
            mean, variance = forecaster.update(state[c, POSITION], covariance[c, POSITION, POSITION], by_law.get(c))
            row = state[c].tolist() + sigma[c].tolist()
            for ahead, ((xx, _), (_, yy)) in zip(mean.tolist(), variance.tolist(), strict=True):
                row += (*ahead, abs(xx) ** 0.5, abs(yy) ** 0.5)
            states.append(live_state(label, row, quality, horizons_s.tolist(), "model" if c in by_law else "linear"))
        return Displacement(bin.index, bin.time_s, tuple(states))

    def _kinematics(self, bin: Bin, window: Window, job_state: JobState) -> tuple[np.ndarray, ...]:
        """(x, y, vx, vy) [C, 4], their covariance, σ [C, 2], and whether they are in doubt. NaN is unknown."""
        signal, lines = window.signal, window.problem.lines
        if self._vetting is None or self._vetting.signal is not signal:
            self._vetting = Vetting(signal)
        state, covariance = estimate(window.problem, np.array([bin.time_s]))
        variance = (job_state.line_variance[lines.line.item(-1), None] + window.doubt_px**2) * signal.axes.pixel_m**2
        if not bin.readouts:
            variance += unseen_variance(signal, np.array([(bin.time_s - lines.time_s[-1]) ** 2 / 2]))
        sigma, doubted = self._vetting.sigma(state, covariance, variance)
        return state[0], covariance[0], sigma[0], doubted[0]


def image(problem: Problem, bin: Bin) -> Image:
    """The magnitude of m̂'s inverse transform at one bin."""
    signal, axes = problem.signal, problem.signal.axes
    state = spline.evaluate(problem.knots, np.atleast_1d(axes.at(bin.time_s, problem.first_knot)))[0]
    pixels = root_sum_of_squares(moved(signal.reference, state, axes.ky).sum(axis=0))
    return Image(bin.index, bin.time_s, pixels, signal.compartments.mask, axes.grid.fov_m)
