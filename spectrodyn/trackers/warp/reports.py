"""From q to what is published: the compartments and the targets, with their sigmas and qualities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spectrodyn.data.events import Displacement, Image, Settled, SettledTargets
from spectrodyn.data.grid import Bin
from spectrodyn.dynamics.forecaster import Forecaster
from spectrodyn.trackers.progress import Bins
from spectrodyn.trackers.quality import Source, judge, judge_each, known, live_state
from spectrodyn.trackers.warp.anatomy import Anatomy
from spectrodyn.trackers.warp.data_term import OUTLIER_MISFIT, frame_misfit
from spectrodyn.trackers.warp.filter import State
from spectrodyn.trackers.warp.layout import Layout
from spectrodyn.trackers.warp.model import GAINS, WarpModel
from spectrodyn.trackers.warp.probes import Probe, Probes, compartments
from spectrodyn.trackers.warp.rounds import Smoothed

_LOST_MISFIT = 8.0  # a running misfit above this makes a value unknown
_LEAST_GAIN = 0.25
_RUNNING_FRAMES = 5.0  # σ in time of a settled bin's running misfit


@dataclass(frozen=True)
class Reporter:
    """Reports in terms of one model."""

    layout: Layout
    anatomy: Anatomy
    mask: np.ndarray
    """uint8 labels on the model's grid."""
    probes: Probes
    """The compartments, and then the targets."""
    doubtful: bool
    """Whether the model as a whole leaves too much unexplained for any value to be good."""

    @classmethod
    def of(
        cls, layout: Layout, anatomy: Anatomy, magnitude: np.ndarray, mask: np.ndarray, doubtful: bool
    ) -> "Reporter":
        """magnitude: of the reference image."""
        parts = compartments(anatomy, magnitude, [mask == label for label in layout.labels])
        return cls(layout, anatomy, mask, Probes(anatomy, [*parts, *map(Probe.mean, layout.targets_px)]), doubtful)

    def _doubts(self, sigma_m: np.ndarray, own: Any, running: Any) -> tuple[np.ndarray, np.ndarray]:
        """Whether each estimate is doubted, and whether it is lost, from its sigma [..., 2] and its bin's misfits."""
        settings, size_m = self.layout.settings, np.hypot(sigma_m[..., 0], sigma_m[..., 1])
        contradicted = (own > _LOST_MISFIT) | (running > OUTLIER_MISFIT) | self.doubtful
        lost = ~(size_m < settings.tracking.unknown_sigma_m) | (running > _LOST_MISFIT)
        return (size_m > settings.warp.suspect_sigma_m) | contradicted, lost

    def displacement(
        self,
        bin: Bin,
        state: State,
        own: float,
        running: float,
        forecaster: Forecaster,
        by_law: tuple[np.ndarray, np.ndarray] | None,
    ) -> Displacement:
        """own and running: the misfit of the bin, and of those up to it."""
        scale_m, size = self.anatomy.scale_m, len(state.q)
        q_m, rate = state.q[GAINS:] * scale_m, state.mean[size + GAINS :] * scale_m / self.layout.frame_s
        covariance = state.covariance[GAINS:size, GAINS:size] * scale_m * scale_m[:, None]
        at, running = self.probes.follow(q_m[None]), _LOST_MISFIT + 1 if _faded(state.q) else running
        lost = running > _LOST_MISFIT
        ahead, unsure = forecaster.update(q_m * np.nan if lost else q_m, covariance, None if lost else by_law)
        source: Source = "model" if by_law and ahead is by_law[0] else "linear"
        rows = at.live_rows(max(running, 1.0), rate, covariance, ahead - q_m, unsure)
        doubted, unknown = self._doubts(rows[:, 4:6], own, running)
        rows[unknown, 6:] = np.nan
        horizons_s, count = forecaster.horizons_s.tolist(), len(self.layout.labels)
        states = [
            live_state(key, row, judge(bool(bin.readouts), *flags), horizons_s, source)
            for key, row, *flags in zip(self.layout.keys, *(a.tolist() for a in (rows, doubted, unknown)), strict=True)
        ]
        q = (None,) * len(q_m) if lost else tuple(known(q_m.tolist()))
        return Displacement(bin.index, bin.time_s, (*states[:count],), (*states[count:],), self.anatomy.basis.id, q)

    def image(self, model: WarpModel, q: np.ndarray, bin: Bin) -> Image:
        """The model's image at q, as the coils see it together."""
        real, imaginary = model.warped(q[None]).images[0] * np.sqrt((model.maps**2).sum(axis=(0, 1)))
        pixels = np.abs(self.layout.image_on_scan(real + 1j * imaginary))
        return Image(bin.index, bin.time_s, pixels, self.layout.mask_on_scan(self.mask), self.layout.fov_m)

    def settled(self, smoothed: Smoothed, bins: Bins) -> Settled:
        """The final estimates of `bins`, which lie within the history."""
        history, scale_m, count = smoothed.history, self.anatomy.scale_m, len(self.layout.labels)
        time_s, q_m = history.frames.time_s, history.q[:, GAINS:] * scale_m
        value, rate, acceleration = _interpolated(time_s, q_m, bins.time_s, self.layout.frame_s)
        after = np.searchsorted(time_s, bins.time_s).clip(1, len(time_s) - 1)
        since_s, until_s = np.abs(bins.time_s - time_s[after - 1]), np.abs(time_s[after] - bins.time_s)
        nearest = after - (since_s < until_s)
        covariance = smoothed.covariance[nearest, GAINS:, GAINS:] * np.outer(scale_m, scale_m)
        # Across a gap the tissue may have accelerated as it usually does, but no further than it usually goes.
        second = np.gradient(np.gradient(q_m, time_s, axis=0), time_s, axis=0)
        unseen = np.minimum(np.outer(since_s * until_s / 2 * ~bins.measured, second.std(axis=0)), 2 * q_m.std(axis=0))
        covariance += unseen[:, :, None] ** 2 * np.eye(len(scale_m))

        own = frame_misfit(smoothed.data.misfit, np.ascontiguousarray(history.frames.present))
        running = np.exp(gaussian_filter1d(np.log(np.nan_to_num(own, nan=1.0)), _RUNNING_FRAMES))[nearest]
        running[_faded(history.q[nearest])] = _LOST_MISFIT + 1
        at = self.probes.follow(value)
        sigma_m = np.sqrt(at.variance_m2 * np.maximum(running, 1)[:, None, None] + at.spread(covariance))
        doubted, lost = self._doubts(sigma_m, own[nearest, None], running[:, None])
        lost[since_s + until_s > self.layout.settings.tracking.longest_bridge_s + 2 * self.layout.frame_s] = True
        motion = np.stack([at.position_m, sigma_m, at.moved(rate), at.moved(acceleration)])
        motion[:, lost], value[lost.all(axis=1)] = np.nan, np.nan
        position_m, sigma_m, velocity, acceleration = motion[:, :, :count]
        quality = judge_each(bins.measured, (doubted & ~lost)[:, :count].any(axis=1), lost[:, :count].all(axis=1))
        each = judge_each(bins.measured[:, None], doubted, lost)[:, count:]
        targets, model = (
            SettledTargets(self.layout.names, motion[0, :, count:], motion[1, :, count:], each),
            history.model,
        )
        usual = np.average(model.residual_power, weights=model.weights * np.arange(len(model.weights)))
        return Settled(
            bins.first,
            self.layout.labels,
            bins.time_s,
            position_m,
            sigma_m,
            velocity,
            acceleration,
            tuple(quality.tolist()),
            np.where(bins.measured, own[nearest] * usual, np.nan),
            bins.forcing_m_s2,
            value,
            self.anatomy.basis,
            targets if self.layout.names else None,
        )


def _faded(q: np.ndarray) -> np.ndarray:
    """[...]: whether the signal is all but gone at q [..., coordinate]. A gain of zero explains any noise."""
    return np.hypot(1 + q[..., 0], q[..., 1]) < _LEAST_GAIN


def unknown_displacement(layout: Layout, bin: Bin) -> Displacement:
    states, count = tuple(live_state(key, [np.nan] * 6, "unknown") for key in layout.keys), len(layout.labels)
    return Displacement(bin.index, bin.time_s, states[:count], states[count:])


def _interpolated(time_s: np.ndarray, q: np.ndarray, at_s: np.ndarray, frame_s: float) -> np.ndarray:
    """[(q, q̇, q̈), time, mode] on the cubic Hermite curve through q [frame, mode]."""
    steps_s = np.diff(time_s)[:, None]
    slopes, trust = np.diff(q, axis=0) / steps_s, (frame_s / steps_s) ** 2
    slopes, trust = np.pad(slopes * trust, ((1, 1), (0, 0))), np.pad(trust, ((1, 1), (0, 0)))
    rates = (slopes[1:] + slopes[:-1]) / (trust[1:] + trust[:-1])
    i = np.searchsorted(time_s, at_s).clip(1, len(time_s) - 1) - 1
    step_s, rise = steps_s[i], q[i + 1] - q[i]
    s, first, last = (at_s - time_s[i])[:, None] / step_s, rates[i] * step_s, rates[i + 1] * step_s
    square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
    value = q[i] + s * (first + s * (square + s * cube))
    curvature = np.gradient(rates, time_s, axis=0)
    return np.stack(
        [value, (first + s * (2 * square + 3 * s * cube)) / step_s, curvature[i] * (1 - s) + curvature[i + 1] * s]
    )
