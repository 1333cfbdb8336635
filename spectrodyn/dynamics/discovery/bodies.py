"""What a tracker hands to the ξ block, and the coordinates in which that looks for a law."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spectrodyn.dynamics.discovery.series import Series
from spectrodyn.settings.discovery import DiscoverySettings

MOST_COORDINATES = 8
_HELD_S = 1.0  # stillness at the start that lasts longer is left out
_SMOOTHING_KNOTS = 1.5  # before velocities are compared: it keeps motion up to 3 Hz
_DISTINCT = 1.1  # squared frequencies closer than this ratio do not tell two directions apart
_UNSEEN = 1e-4  # of the mean precision: a measurement with less says nothing


@dataclass(frozen=True)
class Body:
    """Coordinates that a law may mix: a compartment's x and y, or the coordinates of some fields. All are in metres."""

    compartment: int
    time_s: np.ndarray
    position_m: np.ndarray
    """[measurement, coordinate]: the tracker's smooth estimate."""
    information: np.ndarray
    """[measurement, coordinate, coordinate]: 1 / covariance of each measurement."""
    least_m: float
    """An axis moves if its RMS exceeds this."""
    knot_s: float
    gradient: np.ndarray | None = None
    """[measurement, coordinate]: information · (measurement − estimate). None if only the estimate is to be had. Its
    errors are then taken as `information` states them."""
    patterns: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    """For the coordinate with the given weights: a `Series`' patterns, and the covariance of their sizes."""
    scale_std: Callable[[np.ndarray], float] | None = None
    """The relative error of that coordinate's scale."""
    fields: tuple[str, ...] | None = None
    """The names of the fields, unless the body is a compartment that translates."""
    field_axes: np.ndarray | None = None
    """[coordinate, (x, y)]: the way that each field mainly moves."""
    field_weights: np.ndarray | None = None
    """[coordinate, field], if the coordinates are mixes of the fields' own."""
    distortion: tuple[float, ...] = ()
    """How far a measurement may be from linear in the true position: the RMS of the part of each degree from 2 up, as a
    fraction of the motion's. Spurious terms would otherwise absorb it."""
    marginal: bool = False
    """Whether each measurement determines every coordinate that moves. If not, the others are held at the estimate,
    whose errors are not independent from one measurement to the next."""
    states_errors: bool = True
    """Whether the measurements' errors are known well enough to give the coefficients theirs."""
    hopeless: bool = False
    """Whether the tracker knows that no law can be found, because its estimate is lost or plainly has none."""

    @property
    def learnt(self) -> bool:
        """Whether the coordinates are those of fields that were learnt from the scan, and so may hold any motion."""
        return self.field_weights is not None

    @cached_property
    def _covariance(self) -> np.ndarray:
        return np.linalg.pinv(self.information, 1e-9, hermitian=True)

    def series(self, weights: np.ndarray, motion: np.ndarray, driven: bool) -> Series:
        """Each measurement of weights · position. A unit of that coordinate displaces the body by `motion`."""
        if self.marginal:
            motion = self._covariance @ weights
            motion /= (motion @ weights)[:, None]
        motion = np.broadcast_to(motion, self.position_m.shape)
        precision, u_m = np.einsum("ti,tij,tj->t", motion, self.information, motion), self.position_m @ weights
        used = precision > _UNSEEN * precision.mean()
        if not driven:  # an object that is held until it starts obeys no equation meanwhile
            first = int(np.argmax(np.abs(u_m - u_m[: len(u_m) // 16 + 1].mean()) > 2 * self.least_m))
            used[:first] &= self.time_s[first] <= self.time_s[0] + _HELD_S
        path, precision = u_m[used], precision[used]
        u_m = path if self.gradient is None else path + (self.gradient * motion).sum(axis=1)[used] / precision
        patterns, covariance = (None, None) if self.patterns is None else self.patterns(weights)
        patterns = None if patterns is None else patterns[used]
        series = Series(self.time_s[used], u_m, precision, self.knot_s, patterns, covariance, self.gradient is None)
        if not self.distortion or len(path) <= len(self.distortion) + 2 or not np.ptp(path):
            return series
        powers = np.vander(
            np.interp(path, [path.min(), path.max()], [-1, 1]), len(self.distortion) + 2, increasing=True
        )
        return series.with_patterns(np.linalg.qr(powers)[0][:, 2:] * self.distortion, np.sqrt(len(path)) * path.std())


def upright(weights: np.ndarray) -> np.ndarray:
    """Each row at unit length, with its largest component positive."""
    largest = np.take_along_axis(weights, np.abs(weights).argmax(axis=1)[:, None], axis=1)
    return weights * np.sign(largest) / np.linalg.norm(weights, axis=1, keepdims=True)


def principal_axes(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The axes [axis, coordinate] of position [time, coordinate], that of most motion first, and the RMS along each."""
    centred = position - np.ones(len(position)) @ position / len(position)
    variances, vectors = np.linalg.eigh(centred.T @ centred / max(len(position) - 1, 1))
    return upright(vectors.T[::-1]), np.sqrt(np.maximum(variances[::-1], 0))


def moves(sizes: np.ndarray, least_m: float, settings: DiscoverySettings) -> np.ndarray:
    """Which of a compartment's two principal axes count as moving, given the RMS along each."""
    return sizes > np.maximum(least_m, [0, settings.second_axis_fraction * sizes[0]])


def frame_of(body: Body, settings: DiscoverySettings) -> tuple[np.ndarray, int]:
    """A first guess of the axes [axis, coordinate] in which the body's law is sparsest, and how many of them move.

    Among the principal axes that move, it takes the mixes in which both positions and velocities are uncorrelated. For
    a linear system with light damping those are its normal modes.
    """
    axes, sizes = principal_axes(body.position_m)
    moving = sizes > body.least_m if body.fields else moves(sizes, body.least_m, settings)
    count = min(int(moving.sum()), MOST_COORDINATES)
    if count < 2 or body.hopeless:
        return axes, count
    even_s = np.arange(body.time_s[0], body.time_s[-1], body.knot_s)
    lags = np.arange(-4 * _SMOOTHING_KNOTS, 4 * _SMOOTHING_KNOTS + 1) / _SMOOTHING_KNOTS
    if len(even_s) <= len(lags) + 4 * count:
        return axes, count
    paths = [np.interp(even_s, body.time_s, path - path.mean()) for path in axes[:count] @ body.position_m.T]
    u, v = ([np.convolve(path, lags**order * np.exp(-(lags**2) / 2), "valid") for path in paths] for order in (0, 1))
    if np.linalg.cond(np.cov(u)) > 1e8:
        return axes, count
    whitening = np.linalg.inv(np.linalg.cholesky(np.cov(u)))
    frequencies2, mixes = np.linalg.eigh(whitening @ np.cov(v) @ whitening.T)
    if frequencies2[-1] > _DISTINCT * frequencies2[0]:
        modes = upright(mixes.T @ whitening @ axes[:count])
        axes[:count] = modes[np.argsort(-(body.position_m @ modes.T).std(axis=0))]
    return axes, count
