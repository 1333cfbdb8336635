"""The published ξ block: an ADMM lasso on the column-normalised library, pruning, and the L-curve's corner."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from spectrodyn.dynamics.terms import Powers, library_matrix
from spectrodyn.trackers.penalty.motion import Equation, differences

_ORIGINS = 33
"""Origins tried across the range of the motion. The q block and `refit` refine the best."""
_ROWS_PER_TERM = 3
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


@dataclass(frozen=True)
class Regression:
    """Fits R = ‖D_tt q − f − B(q) ξ‖² for one coordinate."""

    library: tuple[Powers, ...]
    forcing: np.ndarray
    step_s: float
    rows: slice
    """The inner frames that count."""
    sparsity: float
    steps: int
    signs: tuple[int, ...]
    """The ways in which the forcing may push. With 0, it need not act on this coordinate."""

    def lasso(self, q: np.ndarray, near: Equation | None = None) -> Equation:
        """The lasso's solution with the best origin and sign of the forcing. Its terms are ranked, largest first.

        With `near`, only origins next to that equation's are tried.
        """
        origins, spacing = np.linspace(q.min(), q.max(), _ORIGINS, retstep=True)
        if near is not None:
            origins = near.origin_m + spacing * np.arange(-1, 2)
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
        return Equation(tuple(self.library[n] for n in order), tuple(coefficients[order]), origins[origin], signs[sign])

    def prune(self, q: np.ndarray, order: int | None, highest_order: int) -> tuple[Equation, list[float]]:
        """Keep the lasso's `order` largest terms, or as many as the L-curve says. Also returns R by order, from 0."""
        ranked = self.lasso(q)
        orders = range(min(max(highest_order, order or 0), len(self.library)) + 1)
        equations = [self.refit(q, replace(ranked, library=ranked.library[:count])) for count in orders]
        l_curve = [self.misfit(q, equation) for equation in equations]
        return equations[corner(l_curve) if order is None else min(order, orders[-1])], l_curve

    def refit(self, q: np.ndarray, equation: Equation) -> Equation:
        """Plain least squares for the equation's terms, and a local search for its origin."""
        if not equation.library:
            return replace(equation, coefficients=())
        target, reach = self._target(q, equation.forcing_sign), np.ptp(q) / 8

        def fit(origin_m: float) -> tuple[np.ndarray, float]:
            matrix = self._matrix(q, equation.library, origin_m)
            norms = np.linalg.norm(matrix, axis=0) + _TINY
            coefficients = np.linalg.lstsq(matrix / norms, target, rcond=None)[0] / norms
            return coefficients, float(np.sum((target - matrix @ coefficients) ** 2))

        bounds = (equation.origin_m - reach, equation.origin_m + reach)
        origin_m = minimize_scalar(lambda at: fit(at)[1], bounds=bounds, options={"xatol": reach * 1e-4}).x
        return replace(equation, coefficients=tuple(fit(origin_m)[0]), origin_m=float(origin_m))

    def misfit(self, q: np.ndarray, equation: Equation) -> float:
        """R."""
        return float(np.sum(equation.residual(q, self.forcing, self.step_s)[self.rows] ** 2))

    def fraction(self, q: np.ndarray, equation: Equation) -> float:
        """How much of the RMS of ü the equation leaves; inf if the scan is so short that some terms always fit."""
        if len(q[1:-1][self.rows]) < _ROWS_PER_TERM * len(self.library):
            return np.inf
        return float(np.sqrt(self.misfit(q, equation) / (self.misfit(q, Equation()) + _TINY)))

    def _target(self, q: np.ndarray, sign: int) -> np.ndarray:
        return (differences(q, self.step_s)[2] - sign * self.forcing[1:-1])[self.rows]

    def _matrix(self, q: np.ndarray, library: tuple[Powers, ...], origin_m: float) -> np.ndarray:
        u, v, _ = differences(q - origin_m, self.step_s)
        return library_matrix(u[self.rows], v[self.rows], library)
