"""Sweeps over the whole history, with the gauge step. They serve start-up, the ξ block and the final estimate."""

from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from spectrodyn.numerics import bcd, spline
from spectrodyn.trackers.transport.coils import fit_coils
from spectrodyn.trackers.transport.dynamics_term import Prior
from spectrodyn.trackers.transport.gauge import Gauge
from spectrodyn.trackers.transport.lines import Lines
from spectrodyn.trackers.transport.problem import Problem, SignalModel

_QUARTILE_Z = -NormalDist().inv_cdf(0.25)  # a residual of noise is a χ², whose cube root is normal (Wilson, Hilferty)
_GRID = 64  # `converged_px` counts pixels of this many lines, if the scan has more
_LEAST_SHARE = 0.1  # of a line's weight, since its share of signal is itself a noisy estimate
_LEAST_NOISE = 1e-4  # of the readouts' power: no real object is a translation to better than 1 %


def _line_medians(lines: Lines, ny: int) -> np.ndarray:
    """[line]: the lower median of its readouts' residuals."""
    order, counts = np.lexsort((lines.residual, lines.line)), np.bincount(lines.line, minlength=ny)
    return lines.residual[order[np.cumsum(counts) - counts // 2 - 1]] * (counts > 0)


@dataclass
class History(Problem):
    """A problem whose q block includes the gauge step, and learns the noise and the priors as it goes."""

    learns: bool = True
    gauge: Gauge = field(init=False)
    absorbed: float = field(init=False)
    """The share of the noise that ρ̂ fits."""
    change_px: float = field(init=False, default=np.inf)
    """RMS change of the shifts in the last q step."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.gauge = Gauge.of(self)
        self.absorbed = min(len(np.unique(self.lines.line)) / len(self.lines), 0.5)

    def update_motion(self) -> None:
        self.change_px = self.gauge.step(self)
        signal, lines = self.signal, self.lines
        if self.learns:
            signal = self._learnt()
        self.signal = replace(signal, line_level=np.maximum(_line_medians(lines, len(signal.axes.ky)), signal.noise))

    @property
    def least_noise(self) -> float:
        return _LEAST_NOISE * float(self.lines.power.mean())

    def _learnt(self) -> SignalModel:
        signal, lines = self.signal, self.lines
        # The weakest lines show the noise even while the fit is poor. ρ̂ has absorbed a share of it; with few cycles
        # that is most, and the intake's estimate, which is 1, stands.
        quartile = (1 - 1 / (9 * signal.axes.samples) - _QUARTILE_Z / (3 * signal.axes.samples**0.5)) ** 3
        noise = float(np.quantile(lines.residual, 0.25)) / quartile / (1 - self.absorbed)
        prior = Prior.smooth(signal.compartments.labels, signal.axes, signal.settings, self.knots, self.at)
        least = max(float(self.absorbed > 0.2), self.least_noise)
        noise, prior = max(noise, least), replace(prior, odes=signal.prior.odes)
        return replace(signal, noise=noise, prior=prior, line_weight=signal.axes.inner[0] * self._signal_share(noise))

    def _signal_share(self, noise: float) -> np.ndarray:
        """[line]: how much of the edges in a moving compartment's ρ̂ is not noise. Only that tells of the motion.

        ρ̂ holds the noise that falls inside its mask, averaged over the line's visits. Up to `_GRID` lines, few hold
        only noise, and weighing them down makes live errors larger.
        """
        axes, parts = self.signal.axes, self.signal.compartments
        if len(axes.ky) <= _GRID:
            return np.ones(len(axes.ky))
        visits = np.maximum(np.bincount(self.lines.line, minlength=len(axes.ky)), 1)
        areas, slope2 = np.array([np.mean(parts.mask == label) for label in parts.labels]), axes.kx**2 * axes.inner[1]
        squares = np.square(self.signal.reference.view(np.float32)).mean(axis=1)
        power = squares @ slope2.repeat(2) / slope2[slice(*axes.grid.measured)].sum()
        shares = 1 - noise * areas[:, None] / visits / (power + 1e-30)
        return shares[len(shares) > 1 and not parts.labels[0] :].max(axis=0).clip(_LEAST_SHARE)

    def bridge_gaps(self) -> None:
        """Inside gaps, start from the path that each trusted model was fitted along. From afar R does not converge."""
        axes = self.signal.axes
        inside = 1 + np.flatnonzero(spline.gap_lengths(self.at, len(self.knots)) > spline.GAP)
        time_s = axes.time_s(inside - 1.0, self.first_knot)
        for ode, members in self.signal.prior.systems.items():
            where, moving = np.ix_(inside, np.array(members), np.arange(2)), len(ode.paths)
            position_m = (self.knots[where] * axes.pixel_m).reshape(len(inside), len(ode.frame))
            error_m = np.transpose([path.at(time_s) for path in ode.paths]) - position_m @ ode.frame[:moving].T
            step_m = error_m * (time_s > ode.since_s)[:, None] @ ode.inverse_frame[:, :moving].T
            self.knots[where] += step_m.reshape(len(inside), len(members), 2) / axes.pixel_m

    def update_coils(self) -> None:
        """Fit the coil model anew, and if that changes anything, let the other unknowns follow."""
        signal, lines, states = replace(self.signal, coils=None), self.lines, self.states()
        residual, weight = signal.residual(lines, states), self.weights(signal.line_level[lines.line]) / signal.noise
        length_m = signal.settings.field_length_m
        coils = fit_coils(residual, lines.line, states, weight, signal.reference, signal.axes, length_m)
        before, self.signal = self.signal.coils, replace(signal, coils=coils)
        if coils is not None or before is not None:
            self.converge(signal.settings.history_sweeps)

    def misfit(self) -> float:
        """The mean residual, with spikes clipped, and corrected for the noise that ρ̂ absorbs."""
        self.linearise()
        residual = self.lines.residual
        return float(np.minimum(residual, np.quantile(residual, 0.98)).mean()) / (1 - self.absorbed)

    def converge(self, sweeps: int, within_px: float | None = None) -> None:
        """Sweep until the trajectory rests, at most `sweeps` times."""
        within_px = within_px or self.signal.settings.converged_px * max(len(self.signal.axes.ky) / _GRID, 1)
        for _ in range(sweeps):
            bcd.sweep(self)
            if self.change_px < within_px:
                break
