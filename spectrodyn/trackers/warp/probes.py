"""The motion of the compartments and the targets, each a weighted set of points that follow the tissue."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectrodyn.numerics.jit import kernel
from spectrodyn.operators.tissue import DAMPING, ITERATIONS, sample
from spectrodyn.trackers.warp.anatomy import Anatomy
from spectrodyn.trackers.warp.translation import Translation

_SUREST = 20  # per cent of a region
_MOST_POINTS = 64  # of a set; a larger one is replaced by the centres of square cells


@kernel
def _read(values: np.ndarray, x: float, y: float, out: np.ndarray) -> None:
    """`operators.tissue.sample` of values [y, x, component] at one point."""
    x, y = min(max(0.0, x), values.shape[1] - 1.0), min(max(0.0, y), values.shape[0] - 1.0)
    column, row = min(int(x), values.shape[1] - 2), min(int(y), values.shape[0] - 2)
    right, down = x - column, y - row
    for c in range(len(out)):
        upper = values[row, column, c] * (1 - right) + values[row, column + 1, c] * right
        lower = values[row + 1, column, c] * (1 - right) + values[row + 1, column + 1, c] * right
        out[c] = upper * (1 - down) + lower * down


@kernel
def _follow(
    table: np.ndarray, q: np.ndarray, points: np.ndarray, owner: np.ndarray, pixel: np.ndarray, out: np.ndarray
) -> None:
    """Add each point's displacement, the field's variance and the derivative by q to out [time, set, 2 + mode, 2].

    table: [y, x, (1 + mode) · 2] with the variance and then the fields.
    points: [point, (x, y, start x, start y, and a 2 × 2 weight by rows)].
    """
    modes = q.shape[1]
    here, aside, u = np.empty(table.shape[2]), np.empty(table.shape[2]), np.empty((2, 2))
    for t in range(len(q)):
        for n in range(len(points)):
            x, y, start_x, start_y, xx, xy, yx, yy = points[n]
            dx = dy = 0.0
            for _ in range(ITERATIONS):
                _read(table, x + dx / pixel[0], y + dy / pixel[1], here)
                step_x, step_y = -start_x - dx, -start_y - dy
                for p in range(modes):
                    step_x, step_y = step_x + q[t, p] * here[2 + 2 * p], step_y + q[t, p] * here[3 + 2 * p]
                dx, dy = dx + DAMPING * step_x, dy + DAMPING * step_y
            for axis in range(2):  # u = I − ∇u, since the point moves through the field as it follows it
                _read(table, x + dx / pixel[0] + 0.5 * (axis == 0), y + dy / pixel[1] + 0.5 * (axis == 1), aside)
                for part in range(2):
                    u[part, axis] = part == axis
                    for p in range(modes):
                        at = 2 + 2 * p + part
                        u[part, axis] -= q[t, p] * (aside[at] - here[at]) / (0.5 * pixel[axis])
            total, determinant = out[t, owner[n]], max(u[0, 0] * u[1, 1] - u[0, 1] * u[1, 0], 0.25)
            total[0, 0] += xx * dx + xy * dy
            total[0, 1] += yx * dx + yy * dy
            total[1, 0] += abs(xx) * (here[0] + step_x**2)  # a point that has not settled lies on a fold
            total[1, 1] += abs(yy) * (here[1] + step_y**2)
            for p in range(modes):
                by_x = (u[1, 1] * here[2 + 2 * p] - u[0, 1] * here[3 + 2 * p]) / determinant
                by_y = (u[0, 0] * here[3 + 2 * p] - u[1, 0] * here[2 + 2 * p]) / determinant
                total[2 + p, 0] += xx * by_x + xy * by_y
                total[2 + p, 1] += yx * by_x + yy * by_y


@kernel
def _live_rows(
    position: np.ndarray,
    variance: np.ndarray,
    slope: np.ndarray,
    inflation: float,
    changes: np.ndarray,
    covariances: np.ndarray,
) -> np.ndarray:
    """changes: [1 + horizon, mode], the rate and then each forecast's step. covariances: of q, now and at each."""
    rows = np.empty((len(position), 2 + 4 * len(changes)))
    for n in range(len(position)):
        for axis in range(2):
            rows[n, axis] = position[n, axis]
            for h in range(len(changes)):
                moved, spread = position[n, axis] if h else 0.0, variance[n, axis] * (1.0 if h else inflation)
                for p in range(slope.shape[1]):
                    moved += changes[h, p] * slope[n, p, axis]
                    for other in range(slope.shape[1]):
                        spread += slope[n, p, axis] * covariances[h, p, other] * slope[n, other, axis]
                rows[n, 2 + 4 * h + axis], rows[n, 4 + 4 * h + axis] = moved, np.sqrt(spread)
    return rows


class Followed(NamedTuple):
    """The sets at some times."""

    position_m: np.ndarray
    """[time, set, (x, y)]"""
    variance_m2: np.ndarray
    """[time, set, (x, y)]: what the error of the fields causes. It is NaN for an empty set."""
    slope: np.ndarray
    """[time, set, mode, (x, y)]: the position's derivative by q."""

    def spread(self, covariance: np.ndarray) -> np.ndarray:
        """[time, set, (x, y)]: the variance that q's covariance [time, mode, mode] causes."""
        return ((covariance[:, None] @ self.slope) * self.slope).sum(axis=2)

    def moved(self, change: np.ndarray) -> np.ndarray:
        """[time, set, (x, y)]: how far a small change of q [time, mode] moves each set."""
        return (change[:, None, None] @ self.slope)[:, :, 0]

    def live_rows(
        self, inflation: float, rate: np.ndarray, covariance: np.ndarray, steps: np.ndarray, covariances: np.ndarray
    ) -> np.ndarray:
        """[set, :] at the first time, as `quality.live_state` takes them. `inflation` scales the fields' variance now.

        steps [horizon, mode] and `covariances` are the forecasts' changes of q, and their covariances.
        """
        changes, covariances = np.concatenate((rate[None], steps)), np.concatenate((covariance[None], covariances))
        position, slope = self.position_m[0].copy(), self.slope[0].copy()
        return _live_rows(position, self.variance_m2[0], slope, inflation, changes, covariances)


class Probe(NamedTuple):
    """A set of points, whose displacement is Σ weights · (each point's displacement)."""

    points_px: np.ndarray
    """[point, (x, y)]: where they are at the start, on the model's grid."""
    weights: np.ndarray
    """[point, 2, 2]"""

    @classmethod
    def mean(cls, points_px: np.ndarray) -> "Probe":
        side, cell = 1, np.arange(len(points_px))
        while cell.max(initial=0) >= _MOST_POINTS:
            side += 1
            cell = np.unique(points_px // side @ [1, 2**16], return_inverse=True)[1]
        count = np.bincount(cell)
        centres_px = np.column_stack([np.bincount(cell, along) / count for along in points_px.T])
        return cls(centres_px, np.multiply.outer(count / max(len(cell), 1), np.eye(2)))

    @classmethod
    def edges(cls, anatomy: Anatomy, magnitude: np.ndarray, region: np.ndarray) -> "Probe | None":
        """The translation of a region's edges, if it does nothing else."""
        basis = anatomy.basis
        assert basis.start_m is not None
        if not (region & anatomy.moving).any():
            return None
        shift = Translation.of(basis, np.linalg.inv(anatomy.inverse_spread), magnitude, region)
        points_px = shift.points_px
        for _ in range(ITERATIONS):
            points_px = shift.points_px + sample(basis.start_m, points_px) / basis.pixel_m[::-1]
        return cls(points_px, shift.shares.swapaxes(0, 1)) if shift.rigid else None


def compartments(anatomy: Anatomy, magnitude: np.ndarray, regions: Sequence[np.ndarray]) -> list[Probe]:
    """Each is the mean over the part of its region that holds signal, for elsewhere the field is not measured.

    A phantom, whose parts only translate, has no texture but its edges, so there only the surest places count.
    """
    translating = [Probe.edges(anatomy, magnitude, region) for region in regions]
    percent, error_m2, probes = _SUREST if any(translating) else 100, anatomy.variance_m2.sum(axis=0), []
    for probe, region in zip(translating, regions, strict=True):
        inside = region & anatomy.tissue
        if inside.any():
            inside &= error_m2 <= np.percentile(error_m2[inside], percent)
        probes.append(probe or Probe.mean(np.argwhere(inside)[:, ::-1].astype(float)))
    return probes


class Probes:
    """Several of them, followed together."""

    def __init__(self, anatomy: Anatomy, sets: Sequence[Probe]) -> None:
        basis, self._anatomy = anatomy.basis, anatomy
        assert basis.start_m is not None
        points_px, weights = (np.concatenate(each) for each in zip(*sets, strict=True))
        self._points = np.column_stack([points_px, sample(basis.start_m, points_px), weights.reshape(-1, 4)])
        self._owner = np.repeat(np.arange(len(sets)), [len(each.weights) for each in sets])
        self._empty = np.array([0.0 if len(each.weights) else np.nan for each in sets])[:, None]
        table = np.concatenate([anatomy.variance_m2[None], basis.fields]).reshape(-1, *basis.fields.shape[2:])
        self._table, self._pixel_m = np.ascontiguousarray(table.transpose(1, 2, 0)), np.array(basis.pixel_m[::-1])

    def follow(self, q_m: np.ndarray) -> Followed:
        """q_m: [time, mode]. The fields' error grows with the distance from the states that they were learnt from."""
        out = np.zeros((len(q_m), len(self._empty), 2 + q_m.shape[1], 2))
        _follow(self._table, np.ascontiguousarray(q_m), self._points, self._owner, self._pixel_m, out)
        variance_m2 = out[:, :, 1] * (1 + self._anatomy.excursion(q_m))[:, None, None] / 2 + self._empty
        return Followed(out[:, :, 0], variance_m2, out[:, :, 2:])
