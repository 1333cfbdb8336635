"""The q block: minimise λG·G + λR·β·R by damped Gauss-Newton steps on a banded system."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded

from spectrodyn.dynamics.law import Law

_HALVINGS = 8
"""A step is halved this often before the line search gives up, at 0.4 % of its length."""
_DAMPING = 1e-11
"""Added to the diagonal, as a fraction of its mean. Without a model nothing else fixes the offset of q."""


SMOOTH = Law.single()
"""q̈ = 0, for a coordinate without a model."""


def residual(law: Law, q: np.ndarray, forcing: np.ndarray, step_s: float) -> tuple[np.ndarray, np.ndarray]:
    """D_tt q − f − B(q) ξ of one coordinate at the inner frames, in m/s², and its stencil [3, inner frame].

    The stencil holds the derivatives by q one frame before, at that frame, and one after.
    """
    u, v, acceleration = differences(q, step_s)
    (wanted,), ((by_u, by_v),), _ = law.evaluate(u[None], v[None], *[forcing[1:-1]] * len(law.inputs))
    stencil = np.array([1 + by_v * step_s / 2, -2 - by_u * step_s**2, 1 - by_v * step_s / 2]) / step_s**2
    return acceleration - wanted, stencil


def differences(q: np.ndarray, step_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """q, D_t q and D_tt q at the inner frames, by central differences along the first axis."""
    return q[1:-1], (q[2:] - q[:-2]) / (2 * step_s), np.diff(q, 2, axis=0) / step_s**2


@dataclass(frozen=True)
class MotionCost:
    """G + Σ_p weights[p] · R_p as a function of q [frame, field], with m̂ and ξ held."""

    gram: np.ndarray
    """From `motion_gram`, taken at `steps`."""
    steps: np.ndarray
    ridge: float
    """On the steps of q, for fields that move no signal."""
    weights: np.ndarray
    """[field]: λR·β / λG."""
    equations: Mapping[int, Law]
    """By field. The others are only smoothed."""
    forcing: np.ndarray
    step_s: float

    def motion(self, q: np.ndarray) -> np.ndarray:
        """G, step by step."""
        change = self._change(q)
        return np.sum(change * (self.gram @ change[..., None])[..., 0], axis=1)

    def residuals(self, q: np.ndarray) -> np.ndarray:
        """[inner frame, field]: what R squares."""
        residuals = differences(q, self.step_s)[2]
        for field, equation in self.equations.items():
            residuals[:, field] = residual(equation, q[:, field], self.forcing, self.step_s)[0]
        return residuals

    def value(self, q: np.ndarray) -> float:
        """The cost."""
        priors = np.sum(self.residuals(q) ** 2 @ self.weights) + self.ridge * np.sum(np.diff(q, axis=0) ** 2)
        return float(self.motion(q).sum() + priors)

    def minimise(self, q: np.ndarray, iterations: int, held: int = 0) -> np.ndarray:
        """Improve q, but for its first `held` frames. Without equations the cost is quadratic: one step is exact."""
        for _ in range(iterations if self.equations else 1):
            before, step = self.value(q), self._newton_step(q, held)
            trials = (q + step / 2**halvings for halvings in range(_HALVINGS + 1))
            with np.errstate(over="ignore", invalid="ignore"):
                q = next((trial for trial in trials if self.value(trial) <= before), q)
        return q

    def _change(self, q: np.ndarray) -> np.ndarray:
        return np.c_[np.diff(q, axis=0) - self.steps, np.ones(len(self.steps))]

    def _newton_step(self, q: np.ndarray, held: int) -> np.ndarray:
        frames, fields = q.shape
        band, gradient = np.zeros((2 * fields + 1, frames, fields)), np.zeros((frames, fields))
        self._add_motion(q, band, gradient)
        self._add_dynamics(q, band, gradient)
        band[0] += _DAMPING * band[0].mean()
        step = np.zeros_like(q)
        try:
            solution = solveh_banded(band[:, held:].reshape(len(band), -1), -gradient[held:].ravel(), lower=True)
        except LinAlgError:  # no signal at all, so nothing to learn
            return step
        step[held:] = solution.reshape(-1, fields)
        return step

    def _add_motion(self, q: np.ndarray, band: np.ndarray, gradient: np.ndarray) -> None:
        """band[d, t, p] is the matrix entry d places below the diagonal in the column of q[t, p]."""
        fields = q.shape[1]
        slope = (self.gram[:, :fields] @ self._change(q)[..., None])[..., 0] + self.ridge * np.diff(q, axis=0)
        gradient[1:] += slope
        gradient[:-1] -= slope
        for field in range(fields):
            column = (self.gram[:, :fields, field] + self.ridge * (np.arange(fields) == field)).T
            band[: fields - field, 1:, field] += column[field:]
            band[: fields - field, :-1, field] += column[field:]
            band[fields - field : 2 * fields - field, :-1, field] -= column

    def _add_dynamics(self, q: np.ndarray, band: np.ndarray, gradient: np.ndarray) -> None:
        frames, fields = q.shape
        stencils = np.stack(
            [residual(self.equations.get(p, SMOOTH), q[:, p], self.forcing, self.step_s)[1] for p in range(fields)], -1
        )
        weighted, residuals = stencils * self.weights, self.residuals(q)
        for first in range(3):
            rows = slice(first, frames - 2 + first)
            gradient[rows] += weighted[first] * residuals
            for second in range(first, 3):
                band[(second - first) * fields, rows] += weighted[first] * stencils[second]
