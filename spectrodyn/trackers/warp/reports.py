"""From q to what is published: the compartments and the targets, with their sigmas and qualities."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spectrodyn.data.events import (
    QUALITIES,
    CompartmentState,
    Displacement,
    Image,
    Settled,
    SettledTargets,
    TargetState,
)
from spectrodyn.data.grid import Bin
from spectrodyn.dynamics.forecaster import Forecaster, known
from spectrodyn.trackers.targets import forecast_of, target_state
from spectrodyn.trackers.warp.anatomy import Anatomy
from spectrodyn.trackers.warp.filter import State
from spectrodyn.trackers.warp.layout import Layout
from spectrodyn.trackers.warp.model import GAINS, OUTLIER_MISFIT, WarpModel, frame_misfit
from spectrodyn.trackers.warp.probes import Probe, Probes, compartments
from spectrodyn.trackers.warp.rounds import Smoothed

_UNKNOWN, _GAP, _SUSPECT, _GOOD = range(4)  # places in QUALITIES
_LOST_MISFIT = 8.0
_LEAST_GAIN = 0.25
_RUNNING_FRAMES = 5.0  # σ in time of a settled bin's running misfit


class Bins(NamedTuple):
    """Successive bins that are to settle."""

    first: int
    time_s: np.ndarray
    measured: np.ndarray
    """bool [bin]: whether it has readouts."""
    forcing_m_s2: np.ndarray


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

    def _ranks(self, sigma_m: np.ndarray, own: np.ndarray, running: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """[time, set]: places in QUALITIES, from sigma [time, set, 2] and each time's own and running misfit."""
        settings, size_m = self.layout.settings, np.hypot(sigma_m[..., 0], sigma_m[..., 1])
        contradicted = (own > _LOST_MISFIT) | (running > OUTLIER_MISFIT) | self.doubtful
        ranks = np.where(contradicted[:, None] | (size_m > settings.warp.suspect_sigma_m), _SUSPECT, _GOOD)
        ranks[~measured] = _GAP
        ranks[(running > _LOST_MISFIT)[:, None] | ~(size_m < settings.tracking.unknown_sigma_m)] = _UNKNOWN
        return ranks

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
        covariance = state.covariance[GAINS:size, GAINS:size] * np.outer(scale_m, scale_m)
        at, running = self.probes.follow(q_m[None]), _LOST_MISFIT + 1 if _faded(state.q) else running
        sigma_m = np.sqrt(at.variance_m2 * max(running, 1.0) + at.spread(covariance[None]))
        (ranks,) = self._ranks(sigma_m, np.array([own]), np.array([running]), np.array([bool(bin.readouts)]))
        lost = running > _LOST_MISFIT
        ahead, unsure = forecaster.update(q_m * (np.nan if lost else 1), covariance, None if lost else by_law)
        written = partial(forecast_of, source="model" if by_law and ahead is by_law[0] else "linear")
        forecasts = np.dstack([at.position_m + at.moved(ahead - q_m), np.sqrt(at.variance_m2 + at.spread(unsure))])
        forecasts[:, ranks == _UNKNOWN] = np.nan
        rows = np.hstack([at.position_m[0], at.moved(rate[None])[0], sigma_m[0]]).tolist()
        names, horizons_s = ("",) * len(self.layout.labels) + self.layout.names, forecaster.horizons_s.tolist()
        states = [
            target_state(name, row, QUALITIES[rank], tuple(map(written, horizons_s, future)))
            for name, row, rank, future in zip(names, rows, ranks, forecasts.swapaxes(0, 1).tolist(), strict=True)
        ]
        coordinates = (None,) * len(q_m) if lost else tuple(map(known, q_m.tolist()))
        return _displacement(self.layout, bin, states, self.anatomy.basis.id, coordinates)

    def image(self, model: WarpModel, q: np.ndarray, index: int, time_s: float) -> Image:
        """The model's image at q, as the coils see it together."""
        real, imaginary = model.warped(q[None]).images[0] * np.sqrt((model.maps**2).sum(axis=(0, 1)))
        pixels = np.abs(self.layout.image_on_scan(real + 1j * imaginary))
        return Image(index, time_s, pixels, self.layout.mask_on_scan(self.mask), self.layout.fov_m)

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

        own = frame_misfit(smoothed.data.misfit, history.frames.present)
        running = np.exp(gaussian_filter1d(np.log(np.nan_to_num(own, nan=1.0)), _RUNNING_FRAMES))[nearest]
        running[_faded(history.q[nearest])] = _LOST_MISFIT + 1
        at = self.probes.follow(value)
        sigma_m = np.sqrt(at.variance_m2 * np.maximum(running, 1)[:, None, None] + at.spread(covariance))
        ranks = self._ranks(sigma_m, own[nearest], running, bins.measured)
        ranks[since_s + until_s > self.layout.settings.tracking.longest_bridge_s + 2 * self.layout.frame_s] = _UNKNOWN
        motion = np.stack([at.position_m, sigma_m, at.moved(rate), at.moved(acceleration)])
        motion[:, ranks == _UNKNOWN] = np.nan
        value[(ranks == _UNKNOWN).all(axis=1)] = np.nan
        position_m, sigma_m, velocity, acceleration = motion[:, :, :count]
        quality = np.where(ranks[:, :count] == _UNKNOWN, _GOOD + 1, ranks[:, :count]).min(axis=1) % (_GOOD + 1)
        names, model = self.layout.names, history.model
        targets = SettledTargets(
            names, motion[0, :, count:], motion[1, :, count:], np.array(QUALITIES)[ranks[:, count:]]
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
            tuple(QUALITIES[rank] for rank in quality),
            np.where(bins.measured, own[nearest] * usual, np.nan),
            bins.forcing_m_s2,
            value,
            self.anatomy.basis,
            targets if names else None,
        )


def _faded(q: np.ndarray) -> np.ndarray:
    """[...]: whether the signal is all but gone at q [..., coordinate]. A gain of zero explains any noise."""
    return np.hypot(1 + q[..., 0], q[..., 1]) < _LEAST_GAIN


def unknown_displacement(layout: Layout, bin: Bin) -> Displacement:
    states = [target_state(name, [np.nan] * 6, "unknown") for name in ("",) * len(layout.labels) + layout.names]
    return _displacement(layout, bin, states, None, ())


def _displacement(
    layout: Layout, bin: Bin, states: list[TargetState], basis_id: int | None, coordinates: tuple[float | None, ...]
) -> Displacement:
    parts = tuple(
        CompartmentState(label, s.x_m, s.y_m, s.vx_m_s, s.vy_m_s, s.sigma_x_m, s.sigma_y_m, s.quality, s.forecast)
        for label, s in zip(layout.labels, states, strict=False)
    )
    return Displacement(bin.index, bin.time_s, parts, tuple(states[len(parts) :]), basis_id, coordinates)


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
