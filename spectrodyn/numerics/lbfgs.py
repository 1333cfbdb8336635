"""Limited-memory BFGS with a preconditioner, in which no step is taken unless it lowers the cost."""

from collections.abc import Callable

import numpy as np

_FIRST_SCALE = 0.7  # a block-diagonal preconditioner overshoots where the blocks explain the same data
_BACKTRACK = 0.3  # of a step that raised the cost


def minimise(
    evaluate: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    precondition: Callable[[np.ndarray], np.ndarray],
    reach: Callable[[np.ndarray], float],
    evaluations: int,
) -> tuple[np.ndarray, float]:
    """The best point that `evaluations` of the cost and its gradient find, and its cost.

    `precondition` approximates the inverse Hessian. A step is shortened until its `reach` is at most 1.
    """
    point, (cost, gradient) = start, evaluate(start)
    pairs: list[tuple[np.ndarray, np.ndarray, float]] = []
    scale, step = _FIRST_SCALE, None
    for _ in range(evaluations - 1):
        if step is None:
            step, shares = -gradient, []
            for moved, change, curvature in reversed(pairs):
                shares.append(moved @ step / curvature)
                step = step - shares[-1] * change
            step = scale * precondition(step)
            for (moved, change, curvature), share in zip(pairs, reversed(shares), strict=True):
                step += (share - change @ step / curvature) * moved
            if not np.isfinite(step).all():
                break
            step /= max(reach(step), 1.0)
        trial_cost, trial_gradient = evaluate(point + step)
        if not trial_cost < cost:
            step = step * _BACKTRACK
            continue
        change = trial_gradient - gradient
        if (curvature := float(step @ change)) > 0:
            pairs.append((step, change, curvature))
            scale = curvature / float(change @ precondition(change))
        point, cost, gradient, step = point + step, trial_cost, trial_gradient, None
    return point, cost
