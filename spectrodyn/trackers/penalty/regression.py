"""The published ξ block: an ADMM lasso on the column-normalised library, pruning, and the L-curve's corner."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from spectrodyn.dynamics.law import Law, library_matrix
from spectrodyn.dynamics.terms import FORCING, Feature
from spectrodyn.trackers.penalty.motion import SMOOTH, differences, residual

_ORIGINS = 33
"""Origins tried across the range of the motion. The q block and `refit` refine the best."""
_ROWS_PER_TERM = 3  # with fewer rows than this for each term, any motion seems to have an equation
_TINY = 1e-150


def admm_lasso(gram: np.ndarray, correlation: np.ndarray, threshold: float, steps: int) -> np.ndarray:
    """Minimise ½‖y − Bx‖² + threshold · ‖x‖₁, given BᵀB [..., n, n] and Bᵀy [..., n, any], all columns of norm 1.

    Returns the iterate before its last soft threshold. That ranks the terms even where the solution is zero, and
    `shrink(result)` is the solution, since the penalty parameter ρ equals the threshold.
    """
    inverse = np.linalg.inv(gram + threshold * np.eye(gram.shape[-1]))
    start, inverse = inverse @ correlation, inverse * threshold
    total = np.zeros_like(start)
    for _ in range(steps):
        dual = np.clip(total, -1, 1)
        total = start + inverse @ (total - 2 * dual) + dual
    return total


def shrink(values: np.ndarray) -> np.ndarray:
    """The soft threshold at 1."""
    return values - np.clip(values, -1, 1)


def corner(l_curve: Sequence[float]) -> int:
    """The order, from 1, at which log R lies farthest below the chord between the curve's ends.

    Only the curve's lower half counts: a ledge above that is no corner.
    """
    logs = np.log(np.add(l_curve, _TINY))
    heights = logs - np.linspace(logs[0], logs[-1], len(logs))
    return 1 + int(np.argmin(np.where(logs <= (logs[0] + logs[-1]) / 2, heights, np.inf)[1:]))


def _law(features: Sequence[Feature], coefficients: np.ndarray, origin_m: float, sign: int) -> Law:
    """ü = B(u) ξ + sign · f."""
    return Law.single([*features, *[FORCING] * abs(sign)], [*coefficients, *[sign] * abs(sign)], origin_m)


def own_terms(law: Law) -> tuple[Feature, ...]:
    """All but the forcing, which comes last."""
    return tuple(feature for feature in law.equations[0] if feature != FORCING)


def forcing_sign(law: Law) -> int:
    """The way that the forcing pushes, or 0 if it does not act."""
    return int(law.coefficients[-1]) if law.inputs else 0


@dataclass(frozen=True)
class Regression:
    """Fits R = ‖D_tt q − f − B(q) ξ‖² for one coordinate."""

    library: tuple[Feature, ...]
    forcing: np.ndarray
    step_s: float
    rows: slice
    """The inner frames that count."""
    sparsity: float
    steps: int
    signs: tuple[int, ...]
    """The ways in which the forcing may push. With 0, it need not act on this coordinate."""

    def lasso(self, q: np.ndarray, near: Law | None = None) -> Law:
        """The lasso's solution with the best origin and sign of the forcing. Its terms are ranked, largest first.

        With `near`, only origins next to that equation's are tried.
        """
        origins, spacing = np.linspace(q.min(), q.max(), _ORIGINS, retstep=True)
        if near is not None:
            origins = near.origin[0] + spacing * np.arange(-1, 2)
        signs = self.signs if self.forcing.any() else (0,)
        matrices = np.array([self._matrix(q, self.library, origin) for origin in origins])
        norms = np.linalg.norm(matrices, axis=1, keepdims=True) + _TINY
        matrices /= norms
        targets = np.array([self._target(q, sign) for sign in signs]).T
        scale = np.linalg.norm(targets, axis=0).min() + _TINY
        transposed = matrices.transpose(0, 2, 1)
        ranks = admm_lasso(transposed @ matrices, transposed @ targets / scale, self.sparsity, self.steps)
        solutions = shrink(ranks)
        costs = np.sum((matrices @ solutions - targets / scale) ** 2, axis=1) / 2 + self.sparsity * np.abs(
            solutions
        ).sum(1)
        origin, sign = np.unravel_index(np.argmin(costs), costs.shape)
        order = np.argsort(-np.abs(ranks[origin, :, sign]), kind="stable")
        coefficients = solutions[origin, :, sign] * scale / norms[origin, 0]
        return _law([self.library[n] for n in order], coefficients[order], origins[origin], signs[sign])

    def prune(self, q: np.ndarray, order: int | None, highest_order: int) -> tuple[Law, list[float]]:
        """Keep the lasso's `order` largest terms, or as many as the L-curve says. Also returns R by order, from 0."""
        ranked = self.lasso(q)
        orders = range(min(max(highest_order, order or 0), len(self.library)) + 1)
        equations = [
            self._fit(q, own_terms(ranked)[:count], ranked.origin[0], forcing_sign(ranked)) for count in orders
        ]
        l_curve = [self.misfit(q, equation) for equation in equations]
        return equations[corner(l_curve) if order is None else min(order, orders[-1])], l_curve

    def refit(self, q: np.ndarray, equation: Law) -> Law:
        """Plain least squares for the equation's terms, and a local search for its origin."""
        return self._fit(q, own_terms(equation), equation.origin[0], forcing_sign(equation))

    def _fit(self, q: np.ndarray, features: tuple[Feature, ...], near_m: float, sign: int) -> Law:
        if not features:
            return _law((), np.zeros(0), near_m, sign)
        target, reach = self._target(q, sign), np.ptp(q) / 8

        def fit(origin_m: float) -> tuple[np.ndarray, float]:
            matrix = self._matrix(q, features, origin_m)
            norms = np.linalg.norm(matrix, axis=0) + _TINY
            coefficients = np.linalg.lstsq(matrix / norms, target, rcond=None)[0] / norms
            return coefficients, float(np.sum((target - matrix @ coefficients) ** 2))

        bounds = (near_m - reach, near_m + reach)
        origin_m = minimize_scalar(lambda at: fit(at)[1], bounds=bounds, options={"xatol": reach * 1e-4}).x
        return _law(features, fit(origin_m)[0], origin_m, sign)

    def misfit(self, q: np.ndarray, equation: Law) -> float:
        """R."""
        return float(np.sum(residual(equation, q, self.forcing, self.step_s)[0][self.rows] ** 2))

    def fraction(self, q: np.ndarray, equation: Law) -> float:
        """How much of the RMS of ü the equation leaves; inf if the scan is so short that some terms always fit."""
        if len(q[1:-1][self.rows]) < _ROWS_PER_TERM * len(self.library):
            return np.inf
        return float(np.sqrt(self.misfit(q, equation) / (self.misfit(q, SMOOTH) + _TINY)))

    def _target(self, q: np.ndarray, sign: int) -> np.ndarray:
        return (differences(q, self.step_s)[2] - sign * self.forcing[1:-1])[self.rows]

    def _matrix(self, q: np.ndarray, library: tuple[Feature, ...], origin_m: float) -> np.ndarray:
        u, v, _ = differences(q - origin_m, self.step_s)
        return library_matrix(u[self.rows], v[self.rows], library)
