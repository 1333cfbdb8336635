"""The live estimate between two sweeps of the window, from the readouts up to each bin alone.

The window's last frame of m̂ is carried forward by G = 0. A Kalman filter on (q, q̇) compares it with each bin's lines,
on which a change δ of q changes m̂ by −A(m̂,Φ) δ.
"""

import numpy as np

from spectrodyn.data.grid import Bin
from spectrodyn.trackers.penalty.motion_term import advect, columns, wavenumbers_of
from spectrodyn.trackers.penalty.problem import Problem

_STABLE_RAD = 2.8  # the series of order four amplifies no sample that it turns by less than √8
_EDGE_FRAMES = 3  # the window's last velocity rests on few lines: it is as unsure as this many frames of acceleration


class Follower:
    """Starts at the last frame of a solved problem. q̈ is taken as random, and as large as it is in that problem."""

    def __init__(self, problem: Problem, least_acceleration_m_s2: float) -> None:
        self._layout, self._basis, self._kspace = problem.layout, problem.basis, problem.kspace[-1].copy()
        self._wavenumbers, q = wavenumbers_of(problem.layout.grid), problem.q
        self._q, self._step = q[-1].copy(), q[-1] - q[-2]
        least = least_acceleration_m_s2 * problem.layout.step_s**2 / problem.basis.peaks
        change = np.diag(np.mean(np.diff(q, 2, axis=0) ** 2, axis=0) + least**2)
        self._transition = np.kron([[1, 1], [0, 1]], np.eye(len(change)))
        self._wander = np.kron([[1, 1], [1, 1]], change) * _EDGE_FRAMES
        self._covariance = self._wander * _EDGE_FRAMES
        """Of q, and then of its step from frame to frame."""

    def follow(self, bin: Bin) -> tuple[np.ndarray, float]:
        """(q, q̇) [2, field] at the next bin, and its residual over what noise and the model's error explain."""
        fields, misfit = len(self._q), np.nan
        self._move(self._step)
        self._covariance = self._transition @ self._covariance @ self._transition.T + self._wander
        if bin.readouts:
            slopes, residual = self._linearise(bin)
            normal, spread = 2 * (slopes.conj() @ slopes.T).real, self._covariance[:, :fields]
            gain = spread @ np.linalg.inv(np.eye(fields) + normal @ spread[:fields])
            change = gain @ (2 * (slopes.conj() @ residual).real)
            self._covariance = self._covariance - gain @ normal @ spread.T
            self._move(change[:fields])
            self._step += change[fields:]
            misfit = float(np.mean(np.abs(residual - change[:fields] @ slopes) ** 2))
        return np.array([self._q, self._step / self._layout.step_s]), misfit

    def _linearise(self, bin: Bin) -> tuple[np.ndarray, np.ndarray]:
        """The bin's derivative by q [field, sample] and its residual [sample], both over their standard deviation."""
        layout, basis, lines = self._layout, self._basis, [readout.line for readout in bin.readouts]
        slopes = np.empty((len(self._q), *self._kspace.shape), np.complex64)
        columns(self._kspace, basis.kernel_shapes, basis.mix, self._wavenumbers, slopes)
        samples = np.stack([readout.samples[: layout.coils] for readout in bin.readouts], axis=1)
        power, taper = np.mean(np.abs(samples) ** 2, axis=(0, 2))[:, None], layout.taper[lines]
        # A frame holds the noise of the readout that it came from, so the difference has that noise twice.
        weight = (taper > 0) / np.sqrt(2 * taper**2 + layout.settings.model_error**2 * power + 1e-12)
        residual = (samples * taper - self._kspace[:, lines]) * weight
        return -(slopes[:, :, lines] * weight).reshape(len(slopes), -1), residual.ravel()

    def _move(self, step: np.ndarray) -> None:
        """Add `step` to q, or as much as is stable, and carry m̂ along by the Taylor series of exp(−A · step)."""
        flow, work = self._basis.flow(step[None])[0], np.empty((2, *self._kspace.shape[1:]), np.complex64)
        angle = np.abs(flow).max(axis=(1, 2)) @ np.abs(self._wavenumbers).max(axis=(1, 2))
        share = float(_STABLE_RAD / max(angle, _STABLE_RAD))
        for plane in self._kspace:
            term = plane.copy()
            for order in range(1, 5):
                advect(term, flow * (-share / order), self._wavenumbers, work)
                plane += term
        self._q += share * step
