"""The transport form's two blocks over a run of readouts: the window, or the whole history."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectrodyn.data.signals import Drive
from spectrodyn.dynamics.ode import Ode
from spectrodyn.numerics import banded, spline
from spectrodyn.numerics.jit import kernel
from spectrodyn.numerics.spline import basis
from spectrodyn.settings.tracking import TrackingSettings
from spectrodyn.trackers.transport import data_term, dynamics_term
from spectrodyn.trackers.transport.coils import StationaryCoils
from spectrodyn.trackers.transport.compartments import Compartments
from spectrodyn.trackers.transport.dynamics_term import Prior
from spectrodyn.trackers.transport.lines import SHIFT, Axes, Lines, X, Y
from spectrodyn.trackers.transport.reference import Sums, accumulate, solve_reference, subtract

_STEADY_KNOTS = 0.5  # nearly white. At 4, final errors are up to a fifth larger.
_REACH = (0.75, 0.75, 0.3, 0.5)  # the most that one step may change a readout's state
_FRESH_INTERVALS = 3  # the newest are still a guess, and so is a forcing whose waveform comes late
_PIN = 1e9  # per pixel²
DAMPING = 1e-3  # per pixel²: keeps knots that nothing determines where they are


@kernel
def _move(knots: np.ndarray, step: np.ndarray, at: np.ndarray, reach_px: float) -> tuple[float, float]:
    """Add a fraction of `step` [knot, C, 4] to `knots`. Returns it, and the step's largest shift at the times `at`."""
    largest = np.zeros(4)
    for time in at:
        first = int(time)
        weights = basis(time - first, 0)
        for c in range(step.shape[1]):
            for i in range(4):
                change = 0.0
                for j in range(4):
                    change += weights[j] * step[first + j, c, i]
                largest[i] = max(largest[i], abs(change))
    if not np.isfinite(step.sum()):
        return 0.0, 0.0
    fraction = 1.0
    for i in range(4):
        fraction = min(fraction, max(_REACH[i], reach_px * (i < 2)) / largest[i])
    knots += fraction * step
    return fraction, max(largest[0], largest[1])


@kernel
def _weights(residual: np.ndarray, line: np.ndarray, limit: float, by_line: np.ndarray, scale: float) -> np.ndarray:
    """[readout]: `scale` times its line's weight, and less where the residual is above `limit`."""
    weight = np.empty(len(line))
    for n in range(len(line)):
        weight[n] = scale * by_line[line[n]] * limit / np.maximum(residual[n], limit)
    return weight


@dataclass(frozen=True)
class SignalModel:
    """Everything but the trajectory that explains the readouts."""

    axes: Axes
    settings: TrackingSettings
    compartments: Compartments
    reference: np.ndarray
    """ρ̂: complex64 [C, coil, y, x]. The m̂ block improves it in place."""
    prior: Prior
    noise: float
    """E|n|² of a sample."""
    line_level: np.ndarray
    """[line]: the usual residual of its readouts, which is at least the noise."""
    line_weight: np.ndarray
    """[line]: how far its readouts count for the motion."""
    visible: np.ndarray
    """bool [C]: whether a compartment has structure above the noise. If not, it is held at zero."""
    mean_px: np.ndarray
    """[C, (x, y)]: the mean shifts of the readouts that ρ̂ was fitted to."""
    coils: StationaryCoils | None = None
    """None while the data do not show that the coils stay put."""
    explained: bool = True
    """Whether the last history passed `adequacy.explains`. If not, no bin is good and no model is given."""
    tested_px: np.ndarray | float = np.inf
    """[C, 1]: how far from its mean a compartment has been shown to translate. Further out it may deform."""
    placed: bool = True
    """Whether the compartments were given, or have held through some motion. If not, a shift may be a part's."""
    locked: bool = False
    """Whether the motion nearly repeats with the sampling cycle, so that much of it may be unseen."""
    pinned: bool = False
    """Whether label 0 is held at zero, rather than left to show that it is still."""
    shift_error: np.ndarray | None = None
    """[C, 2, 2]: from `nonlinearity.shift_error`, once a job has run."""

    def samples(self, lines: Lines, states: np.ndarray) -> np.ndarray:
        """The readouts [readout, coil, x] as Σ_c g_c · ρ̂_c · exp(−i k·q_c) should explain them."""
        return lines.samples if self.coils is None else self.coils.remove(lines, states, self.axes.ky)

    def residual(self, lines: Lines, states: np.ndarray) -> np.ndarray:
        """The residual [readout, coil, x] in `states`."""
        weights, images = np.ones((*states.shape[:2], 1)), self.reference[:, None]
        return subtract(self.samples(lines, states), lines.line, states, weights, images, self.axes.ky)


class Linearisation(NamedTuple):
    """H as a quadratic in each readout's state."""

    normal: np.ndarray
    """Re JᴴJ [readout, 4C, 4C]"""
    gradient: np.ndarray
    """Re Jᴴr [readout, 4C]"""
    weight: np.ndarray
    """[readout]: turns both into χ²."""
    states: np.ndarray
    """[readout, C, 4]: where it was linearised."""


@dataclass
class Problem:
    """Readouts and the unknowns that they determine. Both blocks work in place."""

    signal: SignalModel
    lines: Lines
    knots: np.ndarray
    """The trajectory: [knot, C, 4]."""
    first_knot: int
    drive: Drive
    reference_steps: int
    blur_px: float = 0.0
    """Blurred readouts are linear in the shift over a longer step."""
    at: np.ndarray = field(init=False)
    """Each readout's time on the spline's clock."""
    dynamics_cost: np.ndarray = field(init=False)
    """[C]: R of each trusted model at the last linearisation."""
    step_px: float = field(init=False, default=np.inf)
    """The most that the last step shifted a readout."""

    def __post_init__(self) -> None:
        self.at = self.signal.axes.at(self.lines.time_s, self.first_knot)
        self.dynamics_cost = np.zeros(self.knots.shape[1])
        self._schedules: dict[Ode, tuple[np.ndarray, ...]] = {}

    @property
    def steady_knots(self) -> float:
        """τ, the time for which the prior takes an acceleration to last."""
        return _STEADY_KNOTS

    def states(self) -> np.ndarray:
        """[readout, C, 4]"""
        return spline.evaluate(self.knots, self.at)

    def weights(self, level: np.ndarray | float) -> np.ndarray:
        """1 for a readout whose residual is about `level`, and less for one whose residual is larger."""
        limit = self.signal.settings.outlier_misfit * level
        return limit / np.maximum(self.lines.residual, limit)

    def add_to(self, sums: Sums, scale: np.ndarray | float = 1.0, part: slice = slice(None)) -> Sums:
        """Add the readouts in `part`, each counted `scale` times, to H's normal equations in ρ̂."""
        # Against its own line's level: if a whole line lost its weight, the support would empty it, for good.
        weight = self.weights(self.signal.line_level[self.lines.line])[part] * scale
        lines, axes = self.lines[part], self.signal.axes
        states = spline.evaluate(self.knots, self.at[part])
        samples = self.signal.samples(lines, states)
        accumulate(samples, lines.line, states, weight, axes.ky, axes.grid.measured, sums.matrix, sums.vector)
        return sums

    def sums(self) -> Sums:
        """H's normal equations in ρ̂."""
        return self.add_to(Sums.empty(self.signal.reference))

    def update_kspace(self) -> None:
        """The m̂ block."""
        sums, parts = self.sums(), self.signal.compartments
        solve_reference(
            sums.matrix, sums.vector, parts.support, parts.ridge, self.signal.reference, self.reference_steps
        )

    @cached_property
    def linearised(self) -> Linearisation:
        """The latest linearisation. The first is made when it is asked for."""
        return self.linearise()

    @cached_property
    def cholesky(self) -> np.ndarray:
        """The band factor of the normal matrix of H + R. It is the latest q step's, or is made when asked for."""
        band = self.normal_equations(self.linearised)[0]
        banded.factor(band)
        return band

    def linearise(self) -> Linearisation:
        """Linearise H about the present unknowns, and update the residuals."""
        signal, lines, states = self.signal, self.lines, self.states()
        normal, gradient = self._data_term(lines, states)
        limit = signal.settings.outlier_misfit * signal.noise
        weight = _weights(lines.residual, lines.line, limit, signal.line_weight, 2 / signal.noise)
        self.linearised = Linearisation(normal, gradient, weight, states)
        return self.linearised

    def _data_term(self, lines: Lines, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        signal, axes = self.signal, self.signal.axes
        samples, jitter = signal.samples(lines, states), signal.noise / (2 * signal.settings.phase_jitter_rad**2)
        geometry = (axes.ky, axes.grid.measured, axes.inner[1])
        return data_term.linearise(samples, lines.line, states, signal.reference, *geometry, jitter, lines.residual)

    def _schedule(self, ode: Ode, members: list[int]) -> tuple[np.ndarray, ...]:
        """Where `ode` holds, its unknowns in a knot, their unit, and its inputs at the Gauss points."""
        if ode not in self._schedules:
            axes, count = self.signal.axes, len(self.knots)
            governed = spline.gap_lengths(self.at, count) < ode.longest_gap_s / axes.knot_s
            governed[: max(int(axes.at(ode.since_s, self.first_knot)), 0)] = False
            inputs = ode.law.read(self.drive, axes.time_s(spline.gauss_times(count), self.first_knot))
            places = np.array([4 * c + axis for c in members for axis in range(2)])
            self._schedules[ode] = governed, places, axes.pixel_m[[X, Y] * len(members)], inputs
        return self._schedules[ode]

    def normal_equations(self, data: Linearisation) -> tuple[np.ndarray, np.ndarray]:
        """H + R in the knots: a band matrix and a right-hand side."""
        signal, axes = self.signal, self.signal.axes
        knots = self.knots.reshape(len(self.knots), -1)
        band, rhs = np.zeros((knots.size, 4 * knots.shape[1])), np.zeros(knots.size)
        band[:, 0] = DAMPING
        data_term.add_data_term(self.at, data.normal, data.gradient, data.weight, band, rhs)
        for c, label in enumerate(signal.compartments.labels):
            if not signal.visible[c] or (signal.pinned and label == 0):
                band.reshape(*self.knots.shape, -1)[:, c, SHIFT, 0] += _PIN
                rhs.reshape(self.knots.shape)[:, c, SHIFT] -= _PIN * self.knots[:, c, SHIFT]
        governed = np.zeros((len(signal.prior.odes), len(knots) - 3), np.bool_)
        for ode, members in signal.prior.systems.items():
            holds, places, unit_m, inputs = self._schedule(ode, members)
            least = signal.settings.static_acceleration_m_s2
            costs = ode.add_penalty(knots, places, unit_m, axes.knot_s, inputs, holds, least, band, rhs)
            for c in members:
                governed[c], self.dynamics_cost[c] = holds, sum(costs[:-_FRESH_INTERVALS].tolist()) / len(ode.paths)
        tails = signal.settings.prior_tails
        dynamics_term.add_smoothness(knots, signal.prior.precision, governed, tails, self.steady_knots, band, rhs)
        return band, rhs

    def update_motion(self) -> None:
        """The q block: a Gauss-Newton step on H + R."""
        self.cholesky, step = self.normal_equations(self.linearise())
        banded.factor(self.cholesky)
        banded.solve(self.cholesky, step)
        self.move(step)

    def move(self, step: np.ndarray) -> float:
        """Add as much of a step to the knots as the linearisation holds for, and return that fraction."""
        fraction, self.step_px = _move(self.knots, step.reshape(self.knots.shape), self.at, self.blur_px / 2)
        return fraction
