"""The gauge step: motion that is a function of the line measured is invisible to H.

Each line of ρ̂ can absorb an offset of the state, so alternating the two blocks removes such motion only very slowly.
Only the offsets that vary smoothly along the line order are slow. They join the q block as a few dense unknowns, which
R and the image's ghosts then determine. With a repeating order they are the cycle's harmonics, and no period
need be detected.
"""

from dataclasses import dataclass

import numpy as np

from spectrodyn.numerics import banded
from spectrodyn.numerics.jit import kernel
from spectrodyn.numerics.spline import basis, evaluate
from spectrodyn.trackers.transport.ghosts import Ghosts
from spectrodyn.trackers.transport.lines import GAIN, LOG_GAIN, SHIFT, X, Y
from spectrodyn.trackers.transport.problem import Problem
from spectrodyn.trackers.transport.reference import move_lines

_MOST_MODES = 32  # the step's cost grows with their square, and the plain sweep removes faster patterns by itself
_OFFSET_PX = 1.0  # prior on each mode's amplitude, for those that nothing else determines
_STALE = 8e-4  # of the field of view: a change of the trajectory after which the ghosts' curvature is renewed


def slow_modes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """[line, mode]: the patterns over the lines that change least from one readout to the next, smoothest first.

    Also each one's squared angular frequency, in radians per knot spacing.
    """
    lines, axes = problem.lines, problem.signal.axes
    seen, index, counts = np.unique(lines.line, return_inverse=True, return_counts=True)
    adjacent = np.diff(problem.at) < 1.5
    links = np.zeros((len(seen), len(seen)))
    np.add.at(links, (index[:-1][adjacent], index[1:][adjacent]), 1.0)
    links += links.T
    root = np.sqrt(counts / len(lines))
    laplacian = (np.diag(links.sum(axis=1)) - links) / np.outer(root, root)
    values, vectors = np.linalg.eigh(laplacian + 8 * len(lines) * np.outer(root, root))  # the constant goes last
    count = min(2 * round(0.375 * len(seen) / axes.slots_per_knot), _MOST_MODES, len(seen) - 1)
    modes = np.zeros((len(axes.ky), count))
    modes[seen] = vectors[:, :count] / root[:, None]
    return modes * axes.inner[0][:, None], values[:count] * axes.slots_per_knot**2 / max(adjacent.sum(), 1)


@kernel
def _cross_block(
    at: np.ndarray, line: np.ndarray, normal: np.ndarray, channel: np.ndarray, patterns: np.ndarray, border: np.ndarray
) -> None:
    """Add what couples the knots to the offsets. Offset m is patterns[line, m] in entry channel[m] of the state."""
    size, count = normal.shape[1], len(channel)
    row = np.empty(count)
    for n in range(len(at)):
        first = int(at[n])
        weights = basis(at[n] - first, 0)
        for i in range(size):
            for m in range(count):
                row[m] = normal[n, i, channel[m]] * patterns[line[n], m]
            for j in range(4):
                for m in range(count):
                    border[(first + j) * size + i, m] += weights[j] * row[m]


@kernel
def _sum_by_line(line: np.ndarray, values: np.ndarray, ny: int) -> np.ndarray:
    total = np.zeros((ny, values.shape[1]))
    for n in range(len(line)):
        for i in range(values.shape[1]):
            total[line[n], i] += values[n, i]
    return total


@dataclass
class Gauge:
    """The offsets of one problem."""

    modes: np.ndarray
    """[line, mode]"""
    frequency2: np.ndarray
    """[mode]"""
    channel: np.ndarray
    """[offset]: its index in a flattened state."""
    mode: np.ndarray
    """[offset]"""
    system: banded.Bordered | None = None
    curvature: np.ndarray | None = None
    """[offset, offset]: of the penalty on ghosts, as a χ²."""
    moved_px: float = 0.0

    @classmethod
    def of(cls, problem: Problem) -> "Gauge":
        modes, frequency2 = slow_modes(problem)
        count = modes.shape[1]
        pairs = [
            (4 * c + entry, mode)
            for c, label in enumerate(problem.signal.compartments.labels)
            # Blurred readouts leave most lines empty. A gain's offsets could then trade places with its mean.
            for entry in ((X, Y) if problem.blur_px else range(4))
            # Stiffer priors follow only the smoothest patterns.
            for mode in range(count if label and entry in (X, Y) else min(count, 2 * (count // 6) + 2))
        ]
        channel, mode = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return cls(modes, frequency2, channel.copy(), mode.copy())

    @property
    def patterns(self) -> np.ndarray:
        """[line, offset]"""
        return np.ascontiguousarray(self.modes[:, self.mode])

    def _scatter(self, problem: Problem) -> np.ndarray:
        """[offset]: the variance that the motion's own power near a mode's frequency adds.

        R takes q̈ as white, but real motion has most of its power at low frequencies, where the slowest modes are.
        The step leaves no mode in the trajectory's mean over the cycles. How much of one the true motion has shows in
        how it scatters from cycle to cycle. A trusted model accounts for that power, and leaves none.
        """
        cycles = max(len(problem.lines) // len(self.modes), 2)
        accelerations = evaluate(problem.knots, problem.at, 2)
        accelerations[..., GAIN] = 0
        accelerations[:, [ode is not None for ode in problem.signal.prior.odes]] = 0
        parts = zip(
            np.array_split(accelerations.reshape(len(accelerations), -1), cycles),
            np.array_split(self.modes[problem.lines.line], cycles),
            strict=True,
        )
        amplitudes = np.array([acceleration.T @ modes / len(acceleration) for acceleration, modes in parts])
        lowest = (np.pi * problem.signal.axes.slots_per_knot / len(self.modes)) ** 2  # gaps can cut the order apart
        variance = amplitudes.var(axis=0, ddof=1) / cycles / np.maximum(self.frequency2, lowest) ** 2
        return variance[self.channel, self.mode]

    def _ghosts(self, problem: Problem, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The descent [line, 4C] of the penalty on ghosts, and its curvature, which is renewed if it is stale."""
        ghosts, scale = [Ghosts.of(problem, c) for c in range(problem.knots.shape[1])], 2 / problem.signal.noise
        if self.curvature is None or self.moved_px > _STALE * len(patterns):
            self.curvature, self.moved_px = np.zeros((len(self.channel),) * 2), 0.0
            for c, each in enumerate(ghosts):
                own = np.flatnonzero((self.channel // 4 == c) & (self.channel % 4 != LOG_GAIN))
                self.curvature[np.ix_(own, own)] = scale * each.curvature(self.channel[own] % 4, patterns[:, own])
        return scale * np.hstack([each.descent() for each in ghosts]), self.curvature

    def step(self, problem: Problem) -> float:
        """One Gauss-Newton step in the knots and the offsets together. Returns the RMS change of the shifts."""
        signal, line, patterns, channel = problem.signal, problem.lines.line, self.patterns, self.channel
        normal, gradient, weight, _ = data = problem.linearise()
        band, rhs = problem.normal_equations(data)
        normal = normal * weight[:, None, None]
        border = np.zeros((len(rhs), len(channel) + 1))
        border[:, -1] = rhs
        _cross_block(problem.at, line, normal, channel, patterns, border)
        by_line = _sum_by_line(line, normal.reshape(len(line), -1), len(patterns)).reshape(-1, *normal.shape[1:])
        corner = np.einsum("lab,la,lb->ab", by_line[:, channel[:, None], channel], patterns, patterns)
        line_descent, curvature = self._ghosts(problem, patterns)
        line_descent += _sum_by_line(line, gradient * weight[:, None], len(patterns))
        descent = (line_descent[:, channel] * patterns).sum(axis=0)
        corner += curvature + np.eye(len(channel)) / _OFFSET_PX**2
        self.system = system = banded.Bordered(band, border, corner, descent)
        problem.cholesky = system.upper
        if not np.isfinite(system.schur).all():
            return 0.0
        offsets = np.linalg.solve(system.schur, system.rhs)
        step = system.band_part(offsets)
        offsets *= problem.move(step)
        per_line = (patterns * offsets) @ (channel[:, None] == np.arange(normal.shape[1]))
        move_lines(signal.reference, per_line.reshape(len(patterns), -1, 4), signal.axes.ky)
        change_px = float(np.sqrt(np.mean(evaluate(step.reshape(problem.knots.shape), problem.at)[..., SHIFT] ** 2)))
        self.moved_px += change_px
        return change_px

    def covariance(self, problem: Problem) -> np.ndarray:
        """[offset, offset], after the last step. Without one, the prior."""
        if self.system is None or not np.isfinite(self.system.schur).all():
            return np.eye(len(self.mode)) * _OFFSET_PX**2
        covariance = np.linalg.inv(self.system.schur)
        by_prior = np.eye(len(covariance)) - covariance @ self.curvature  # the share of each offset that R decides
        return covariance + by_prior * self._scatter(problem) @ by_prior.T

    def line_variance(self, problem: Problem) -> np.ndarray:
        """[line, C, (x, y)]: the variance in pixel² of the shift that each line of ρ̂ may hold."""
        covariance, patterns, compartments = self.covariance(problem), self.patterns, problem.knots.shape[1]
        variance = np.zeros((len(patterns), 4 * compartments))
        for channel in np.unique(self.channel):
            own = self.channel == channel
            variance[:, channel] = ((patterns[:, own] @ covariance[np.ix_(own, own)]) * patterns[:, own]).sum(axis=1)
        return variance.reshape(len(patterns), compartments, 4)[..., SHIFT]

    def along(self, problem: Problem, compartment: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The patterns [line, mode] of the offsets in `weights` · (x, y), and their covariance."""
        mix = np.zeros((self.modes.shape[1], len(self.mode)))
        for entry in (X, Y):
            own = np.flatnonzero(self.channel == 4 * compartment + entry)
            mix[self.mode[own], own] = weights[entry]
        used = mix.any(axis=1)
        return self.modes[:, used], mix[used] @ self.covariance(problem) @ mix[used].T
