"""From a solved problem to what is reported: positions in metres, their covariance, and each bin's quality."""

import numpy as np

from spectrodyn.data.events import Settled
from spectrodyn.numerics import banded, spline
from spectrodyn.numerics.jit import kernel
from spectrodyn.numerics.spline import basis
from spectrodyn.trackers.progress import Bins
from spectrodyn.trackers.quality import DOUBTFUL_SHARE, LOST_SHARE, judge_each
from spectrodyn.trackers.transport.adequacy import contradicts, stretches_fail
from spectrodyn.trackers.transport.lines import POSITION, SHIFT, VELOCITY
from spectrodyn.trackers.transport.problem import Problem, SignalModel

_EXTRAPOLATION = 2.0  # a deformation that went unseen is at most this much larger at a shift that is still trusted
_STILL_SIGMAS = 4.0  # a shift within this many standard deviations is no sign of motion


@kernel
def kinematics(
    knots: np.ndarray, inverse: np.ndarray, at: np.ndarray, pixel_m: np.ndarray, knot_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """(x, y, vx, vy) in SI units [time, C, 4], and their covariance [time, C, 4, 4].

    knots: [knot, C, 4]. inverse: the band of their covariance, from `banded.inverse_band`.
    """
    parts = knots.shape[1]
    state, covariance = np.zeros((len(at), parts, 4)), np.zeros((len(at), parts, 4, 4))
    weights = np.empty((4, 4))
    for n in range(len(at)):
        first = min(max(int(at[n]), 0), len(knots) - 4)
        values, rates = basis(at[n] - first, 0), basis(at[n] - first, 1)
        for j in range(4):
            for axis in range(2):
                weights[axis, j], weights[2 + axis, j] = values[j] * pixel_m[axis], rates[j] * pixel_m[axis] / knot_s
        for c in range(parts):
            for a in range(4):
                for j in range(4):
                    state[n, c, a] += weights[a, j] * knots[first + j, c, a % 2]
                    row = ((first + j) * parts + c) * 4 + a % 2
                    for b in range(4):
                        for k in range(4):
                            column = ((first + k) * parts + c) * 4 + b % 2
                            entry = inverse[min(row, column), abs(row - column)]
                            covariance[n, c, a, b] += weights[a, j] * weights[b, k] * entry
    return state, covariance


def estimate(problem: Problem, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`kinematics` at increasing times."""
    axes = problem.signal.axes
    first = min(max(int(axes.at(time_s.item(0), problem.first_knot)), 0), len(problem.knots) - 4)
    inverse = banded.inverse_band(problem.cholesky[first * problem.knots[0].size :])
    return kinematics(
        problem.knots[first:], inverse, axes.at(time_s, problem.first_knot + first), axes.pixel_m, axes.knot_s
    )


@kernel
def _vet(
    state: np.ndarray,
    covariance: np.ndarray,
    variance: np.ndarray,
    exact: np.ndarray,
    shift_error: np.ndarray,
    most_m: np.ndarray,
    most_sigma_m: float,
    mean_m: np.ndarray,
    reach_m: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """See `Vetting.sigma`."""
    sigma, beyond = np.empty(variance.shape), np.zeros(len(state), np.bool_)
    for n in range(len(state)):
        for c in range(len(exact)):
            known = True
            for a in range(2):
                distorted = shift_error[c, a, 0] * state[n, c, 0] + shift_error[c, a, 1] * state[n, c, 1]
                sigma[n, c, a] = np.sqrt(abs(covariance[n, c, a, a]) + variance[n, c, a] + exact[c, a] + distorted**2)
                known &= abs(state[n, c, a]) < most_m[c, a] and sigma[n, c, a] < most_sigma_m
            for a in range(2):
                beyond[n] |= (
                    known and abs(state[n, c, a] - mean_m[c, a]) > reach_m[c, a] + _STILL_SIGMAS * sigma[n, c, a]
                )
            if not known:
                state[n, c], sigma[n, c] = np.nan, np.nan
    return sigma, beyond


class Vetting:
    """What one signal model says of the estimates that are made with it."""

    def __init__(self, signal: SignalModel) -> None:
        self.signal, pixel_m, zeros = signal, signal.axes.pixel_m, np.zeros((len(signal.visible), 2))
        exact = zeros.copy()  # the q block takes a trusted law's coefficients as exact, and the gradients too
        for ode, members in signal.prior.systems.items():
            exact[members] = ode.path_variance.reshape(-1, 2)
        shift_error = np.zeros((len(zeros), 2, 2)) if signal.shift_error is None else signal.shift_error
        # A shift by the field of view leaves k-space as it is, so one beyond half of it is an alias.
        most_m = signal.visible[:, None] * signal.axes.half_fov_m
        tested_m = signal.mean_px * pixel_m, zeros + _EXTRAPOLATION * signal.tested_px * pixel_m
        self._limits = (exact, shift_error, most_m, signal.settings.unknown_sigma_m, *tested_m)

    def sigma(self, state: np.ndarray, covariance: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """σ [time, C, (x, y)] of `kinematics` with a further `variance`, and whether the estimates at each time may be
        wrong although their own readouts agree with them.

        What is not worth reporting becomes NaN, in `state` too.
        """
        sigma, beyond = _vet(state, covariance, variance, *self._limits)
        return sigma, beyond if self.signal.explained and not self.signal.locked else np.ones_like(beyond)


def _unmodelled(signal: SignalModel) -> np.ndarray:
    return np.array([[ode is None] for ode in signal.prior.odes])


def unseen_variance(signal: SignalModel, reach_s2: np.ndarray) -> np.ndarray:
    """[time, C, (x, y)] in m²: the error of bridging without a model, where a steady ü would cause ü · `reach_s2`.

    The smoothness prior takes ü as random from knot to knot, and alone would be far too sure across a gap.
    """
    axes = signal.axes
    acceleration2 = (
        np.einsum("cii->ci", np.linalg.inv(signal.prior.precision[:, 0])) * (axes.pixel_m / axes.knot_s**2) ** 2
    )
    return reach_s2[:, None, None] ** 2 * acceleration2 * _unmodelled(signal)


def settle(problem: Problem, bins: Bins, line_variance: np.ndarray) -> Settled:
    """The final estimates of `bins`, whose edges count the problem's readouts."""
    signal, axes, lines = problem.signal, problem.signal.axes, problem.lines
    state, covariance = estimate(problem, bins.time_s)
    starts, stops = bins.edges[:-1], bins.edges[1:]
    gauge = line_variance[lines.line[np.minimum((starts + stops) // 2, len(lines) - 1)]]
    gauge *= axes.pixel_m**2 * _unmodelled(signal)  # a model cannot follow the gauge
    before_s, after_s = lines.time_s[np.maximum(starts - 1, 0)], lines.time_s[np.minimum(stops, len(lines) - 1)]
    unseen = unseen_variance(signal, (bins.time_s - before_s) * (after_s - bins.time_s) / 2 * (starts == stops))
    sigma, beyond = Vetting(signal).sigma(state, covariance, gauge + unseen)
    second_derivative = spline.evaluate(problem.knots, axes.at(bins.time_s, problem.first_knot), 2)
    acceleration = second_derivative[..., SHIFT] * axes.pixel_m / axes.knot_s**2

    flagged = np.concatenate([[0], np.cumsum(contradicts(lines, signal))])
    residual = np.concatenate([[0], np.cumsum(lines.residual)])
    low, high = np.maximum(starts - len(axes.ky) // 2, 0), np.minimum(stops + len(axes.ky) // 2, len(lines))
    shares = (flagged[high] - flagged[low]) / np.maximum(high - low, 1)
    shares = np.maximum(shares, np.median(shares))  # a model that mostly fails is not right where it happens to fit
    counts = stops - starts
    doubted = (flagged[stops] > flagged[starts]) | stretches_fail(problem, low, high) | beyond
    quality = judge_each(counts > 0, doubted | (shares > DOUBTFUL_SHARE), shares > LOST_SHARE)
    unknown = np.isnan(sigma[..., 0]) | (quality == "unknown")[:, None]
    state[unknown] = sigma[unknown] = acceleration[unknown] = np.nan
    misfit = np.where(counts > 0, residual[stops] - residual[starts], np.nan) / np.maximum(counts, 1) / signal.noise
    motion, labels = (state[..., POSITION], sigma, state[..., VELOCITY], acceleration), signal.compartments.labels
    return Settled(bins.first, labels, bins.time_s, *motion, tuple(quality.tolist()), misfit, bins.forcing_m_s2)
