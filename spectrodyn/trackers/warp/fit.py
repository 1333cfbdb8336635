"""The fit of a history: ρ̂, the coil maps, Φ and q together.

One pass over the frames gives the cost and its gradient in all four, so they descend together by L-BFGS. Each block's
own approximate Hessian preconditions it, as it would in block coordinate descent.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spectrodyn.numerics.lbfgs import minimise
from spectrodyn.operators.sampling import RINGS, ring_of, ring_radii
from spectrodyn.operators.warp import MOTION
from spectrodyn.settings.warp import WarpSettings
from spectrodyn.trackers.warp import trajectory
from spectrodyn.trackers.warp.data_term import robust_weights
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.model import GAINS, WarpModel
from spectrodyn.trackers.warp.priors import FieldPrior

_REACH_PX = 1.0  # the most that one step may move the tissue of any frame
_ROLLOFF = 0.52  # cycles per pixel: beyond it the warped image holds frequencies that its grid cannot
_RIDGE = 0.3
_EMPHASIS = 0.5  # the model's error is alike from frame to frame, so where it exceeds the noise it counts for more
_DETAIL = slice(18, 34)  # the rings from 0.1 to 0.35 cycles per pixel
_NOISE = 1.1  # the noise's power is 1, give or take the error of its estimate
_OUTER_RING = 34  # at 0.37 cycles per pixel


@dataclass(frozen=True)
class History:
    """Frames, and the unknowns that explain them."""

    frames: Frames
    model: WarpModel
    q: np.ndarray
    """[frame, coordinate]"""
    precision: np.ndarray
    """Λ of `trajectory.py`."""

    def __getitem__(self, part: slice | np.ndarray) -> "History":
        return replace(self, frames=self.frames[part], q=self.q[part])


@dataclass
class Gradient:
    """Of H."""

    cost: float
    reference: np.ndarray
    coils: np.ndarray
    deformations: np.ndarray
    """[frame, 4, row, column]: by each frame's own deformation. Those by Φ and by q follow from it."""


def data_gradient(model: WarpModel, q: np.ndarray, frames: Frames, weights: np.ndarray) -> Gradient:
    """H and its gradient, with the weights [frame, readout, 1, sample]."""
    deformations = np.empty((len(q), *model.basis.shape[1:]), np.float32)

    def of_share(batches: list[slice]) -> tuple[float, np.ndarray, np.ndarray]:
        cost, by_table, by_maps = 0.0, np.zeros_like(model.table), np.zeros_like(model.maps)
        for part in batches:
            warped, keys = model.warped(q[part]), frames.keys[part]
            residual = model.sampling.encode(warped.images, model.maps, keys) - frames.samples[part]
            weighted = residual * weights[part]
            cost += float(np.vdot(residual, weighted).real) / 2
            by_images = model.sampling.adjoint(weighted, warped.images, model.maps, keys, by_maps)
            deformations[part] = model.warp.adjoint(by_images, warped, by_table)
        return cost, by_table, by_maps

    cost, by_table, by_maps = (reduce(iadd, each) for each in zip(*model.in_shares(len(q), of_share), strict=True))
    return Gradient(cost, model.warp.table_adjoint(by_table), model.warp.splines.reduce(by_maps), deformations)


def ring_power(values: np.ndarray, rings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[ring]: the smoothed mean power of values [frame, readout, coil, sample], with `weights` [frame, readout]."""
    weights = np.broadcast_to(weights[..., None], rings.shape).ravel()
    power = (values.real**2 + values.imag**2).mean(axis=2).ravel()
    total, count = (np.bincount(rings.ravel(), each, RINGS) for each in (power * weights, weights))
    seen = count > 0
    logarithm = np.interp(np.arange(RINGS), np.flatnonzero(seen), np.log(total[seen] / count[seen] + 1e-9))
    return np.exp(gaussian_filter1d(logarithm, 1.0, mode="nearest"))


def sampling_density(model: WarpModel, frames: Frames, weights: np.ndarray) -> np.ndarray:
    """[y, x]: the sum of the samples' weights [frame, readout, sample] at each k of the grid."""
    ny, nx = model.warp.shape
    kx, ky = model.sampling.positions(frames.keys)
    cells = (np.rint(ky * ny).astype(int) + ny // 2) % ny * nx + (np.rint(kx * nx).astype(int) + nx // 2) % nx
    return np.bincount(cells.ravel(), weights.ravel(), ny * nx).reshape(ny, nx)


def reweighted(history: History) -> tuple[History, np.ndarray]:
    """The history with w set by its residuals, and each readout's robust weight [frame, readout].

    In real anatomy the model's error, not the noise, sets the residual's power, and it lies near the centre of k-space.
    """
    model, frames = history.model, history.frames
    residual, rings = frames.samples - model.predict(history.q, frames.keys), model.sampling.rings(frames.keys)
    rolloff = 1 / (1 + (ring_radii() / _ROLLOFF) ** 12) + 0.01
    trust = 1.0 * frames.present
    for _ in range(2):
        power = np.maximum(ring_power(residual, rings, trust), 0.5)
        weights = 2 * rolloff / power * np.minimum(power[_OUTER_RING] / power, 1) ** _EMPHASIS
        model = replace(model, weights=weights.astype(np.float32), residual_power=power)
        trust = frames.present * robust_weights(model.misfit(residual, frames.keys)) ** 2
    return replace(history, model=model), np.sqrt(trust)


def unexplained(history: History, trust: np.ndarray) -> float:
    """The residual's power beyond the noise, as a share of the signal's, at the scale of organs' details."""
    frames, model = history.frames, history.model
    signal = ring_power(frames.samples, model.sampling.rings(frames.keys), trust)[_DETAIL]
    return float(np.mean(np.maximum(model.residual_power[_DETAIL] - _NOISE, 0) / signal))


class Fit:
    """The cost of one history as a function of all its unknowns, with the weights and the priors held."""

    def __init__(self, history: History, trust: np.ndarray, settings: WarpSettings) -> None:
        model, frames, q = history.model, history.frames, history.q
        rings = model.sampling.rings(frames.keys)
        weights = model.weights[rings] * trust[..., None].astype(np.float32)
        self._history, self.weights = history, weights[:, :, None]
        density = sampling_density(model, frames, weights)
        self.prior = FieldPrior(model, density / len(q), q[:, GAINS:], settings.smoothness, unexplained(history, trust))
        # The prior on ρ̂ is that it has about the data's power at each |k|, which keeps it zero where it is unmeasured.
        signal = np.maximum(ring_power(frames.samples, rings, trust) - 1, 0.1) * frames.samples.shape[2]
        ky, kx = ((np.arange(size) - size // 2) / size for size in model.warp.shape)
        ring = ring_of(kx, ky[:, None])
        self._ridge = _RIDGE * (model.weights * model.residual_power / signal)[ring]
        around = (np.bincount(ring.ravel(), density.ravel()) / np.maximum(np.bincount(ring.ravel()), 1))[ring]
        self._reference_curvature = density + self._ridge + 0.05 * around + 1e-3 * density.mean()
        self._reference_curvature[ring > rings[frames.present].max(initial=0)] = np.inf  # the corners that spokes miss
        self._smoothness = trajectory.Smoothness.of(history.precision, q, frames.index)

    def _unpack(self, point: np.ndarray) -> tuple[np.ndarray, ...]:
        model, q = self._history.model, self._history.q
        sizes = np.cumsum([2 * model.reference.size, model.coils.size, model.modes.size])
        reference, coils, modes, coordinates = np.split(point, sizes)
        shaped = (coils.reshape(model.coils.shape), modes.reshape(model.modes.shape), coordinates.reshape(q.shape))
        return reference.view(complex).reshape(model.reference.shape), *shaped

    @staticmethod
    def _pack(reference: np.ndarray, *others: np.ndarray) -> np.ndarray:
        return np.concatenate([reference.astype(complex).ravel().view(float), *(each.ravel() for each in others)])

    def _at(self, point: np.ndarray) -> History:
        reference, coils, modes, q = self._unpack(point)
        model = replace(
            self._history.model,
            reference=reference.astype(np.complex64),
            coils=coils.astype(np.float32),
            modes=modes.astype(np.float32),
        )
        return replace(self._history, model=model, q=q)

    def evaluate(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost, and its gradient."""
        history = self._at(point)
        model, q, moving = history.model, history.q, history.q[:, GAINS:]
        data = data_gradient(model, q, history.frames, self.weights)
        by_frame = data.deformations.reshape(len(q), -1)
        modes = model.modes.reshape(len(model.modes), by_frame.shape[1])
        resisted = self.prior.apply(model.modes).reshape(modes.shape)
        on_reference, on_q = self._ridge * model.reference, self._smoothness.gradient(q)
        on_coils = len(q) * self.prior.apply_to_coils(model.coils)
        on_q[:, GAINS:] += moving * (resisted * modes).sum(axis=1)
        priors = np.vdot(model.reference, on_reference).real + np.vdot(model.coils, on_coils) + np.vdot(q, on_q)
        by_modes = moving.T.astype(np.float32) @ by_frame + (moving**2).sum(axis=0)[:, None] * resisted
        by_q = by_frame @ model.basis.reshape(q.shape[1], -1).T + on_q
        return data.cost + priors / 2, self._pack(data.reference + on_reference, data.coils + on_coils, by_modes, by_q)

    def descend(self, history: History, normal: np.ndarray, passes: int) -> History:
        """`history`, which has this fit's frames, after `passes` over them. normal: each frame's Hessian in q."""
        self._history = history
        self._smoothness = trajectory.Smoothness.of(history.precision, history.q, history.frames.index)
        model, q = self._history.model, self._history.q
        moving, normal = q[:, GAINS:], normal.copy()
        flat = model.modes.reshape(len(model.modes), model.basis[0].size)
        normal[:, GAINS:, GAINS:] += np.diag((self.prior.apply(model.modes).reshape(flat.shape) * flat).sum(axis=1))
        factor = self._smoothness.factor(normal)
        unmix = np.linalg.inv(moving.T @ moving + 1e-3 * len(q) * np.eye(moving.shape[1]))

        def precondition(gradient: np.ndarray) -> np.ndarray:
            reference, coils, modes, coordinates = self._unpack(gradient)
            return self._pack(
                reference / self._reference_curvature,
                self.prior.solve_for_coils(coils) / len(q) * 0.5,
                np.tensordot(unmix, self.prior.solve(modes), 1),
                trajectory.solve(factor, coordinates),
            )

        inside = model.warp.splines.reduce(model.tissue.astype(np.float32))
        inside = inside > 0.3 * inside.max()

        def reach(step: np.ndarray) -> float:
            _, _, modes, coordinates = self._unpack(step)
            change = np.tensordot(moving[::3], modes[:, MOTION][..., inside], 1)
            change += np.tensordot(coordinates[::3, GAINS:], model.modes[:, MOTION][..., inside], 1)
            return float(np.abs(change).max()) / (_REACH_PX * max(model.warp.shape) / 64)

        start = self._pack(model.reference, model.coils, model.modes, q)
        return self._at(minimise(self.evaluate, start, precondition, reach, passes)[0])
