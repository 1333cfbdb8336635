"""Preconditioned conjugate gradients on complex64 arrays, in place."""

from collections.abc import Callable, Sequence

import numpy as np

from spectrodyn.numerics.jit import kernel

Operator = Callable[[np.ndarray, np.ndarray], None]
"""Writes its product with the first array into the second. It is Hermitian and positive definite."""


@kernel
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Re ⟨left, right⟩ of two contiguous complex64 arrays."""
    first, second, total = left.reshape(-1).view(np.float32), right.reshape(-1).view(np.float32), 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def _add(factor: float, source: np.ndarray, target: np.ndarray) -> None:
    scale, values, sums = np.float32(factor), source.reshape(-1).view(np.float32), target.reshape(-1).view(np.float32)
    for i in range(len(sums)):
        sums[i] += scale * values[i]


def conjugate_gradients(
    normal: Operator,
    precondition: Operator,
    solution: np.ndarray,
    gradient: np.ndarray,
    steps: int,
    *,
    enough: float = 0.0,
    work: Sequence[np.ndarray] | None = None,
) -> int:
    """Improve `solution` x of N x = b, and return the number of steps taken, which is at most `steps`.

    `gradient` holds N x − b, and is overwritten. The iteration ends after a step that lowers xᴴ N x − 2 Re xᴴ b by less
    than `enough`. `work` is two arrays like x, for a caller whose arrays are too large to make anew.
    """
    direction, product = work or (np.empty_like(solution), np.empty_like(solution))
    previous = 0.0
    for step in range(steps):
        precondition(gradient, product)
        size = dot(gradient, product)
        if step:
            _add(size / previous, direction, product)
        direction, product, previous = product, direction, size
        normal(direction, product)
        curvature = dot(direction, product)
        if not (size > 0 and curvature > 0):
            return step
        _add(-size / curvature, direction, solution)
        if size**2 / curvature < enough:
            return step + 1
        _add(-size / curvature, product, gradient)
    return steps
