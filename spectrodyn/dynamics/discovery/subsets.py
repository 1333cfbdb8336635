"""The best subsets of a regression's columns, over every origin of u.

A regression is its Gram matrix [[AᵀA, Aᵀb], [bᵀA, bᵀb]]. The scan's zero is not the ODE's zero, and a shifted origin
makes a sparse model dense, so each term (u − origin)ⁱvʲ is a combination of the unshifted columns.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from spectrodyn.dynamics.terms import Powers
from spectrodyn.numerics.jit import kernel

_DEPENDENT = 1e-10  # a column with less than this left of its squared norm adds nothing


@dataclass(frozen=True)
class Expansion:
    """The library's terms, then any others, in terms of unshifted columns."""

    powers: np.ndarray
    """[monomial, (i, j)]: the unshifted monomials. The other terms' columns follow them."""
    binomial: np.ndarray
    """[term + 1, column + 1]: a term is Σ binomial · (−origin)^exponent · column. The last row is b."""
    exponent: np.ndarray

    @classmethod
    def of(cls, library: tuple[Powers, ...], others: int) -> "Expansion":
        monomials = sorted({(lower, j) for i, j in library for lower in range(i + 1)})
        binomial = np.zeros((len(library) + others + 1, len(monomials) + others + 1))
        exponent = np.zeros(binomial.shape, np.int64)
        for term, (i, j) in enumerate(library):
            for lower in range(i + 1):
                column = monomials.index((lower, j))
                binomial[term, column], exponent[term, column] = comb(i, lower), i - lower
        binomial[len(library) :, len(monomials) :] = np.eye(others + 1)
        return cls(np.array(monomials, dtype=np.int64), binomial, exponent)

    def at(self, origin: float) -> np.ndarray:
        return self.binomial * (-origin) ** self.exponent


@kernel
def _shifted_gram(
    gram: np.ndarray, binomial: np.ndarray, exponent: np.ndarray, rows: np.ndarray, origin: float
) -> np.ndarray:
    """The Gram matrix of the terms `rows` about `origin`."""
    size, count = len(gram), len(rows)
    transform, half, result = np.zeros((count, size)), np.zeros((count, size)), np.zeros((count, count))
    for a in range(count):
        for column in range(size):
            if binomial[rows[a], column] != 0:
                factor = binomial[rows[a], column] * (-origin) ** exponent[rows[a], column]
                transform[a, column] = factor
                for other in range(size):
                    half[a, other] += factor * gram[column, other]
        for b in range(a + 1):
            total = 0.0
            for column in range(size):
                total += half[a, column] * transform[b, column]
            result[a, b] = result[b, a] = total
    return result


@kernel
def _keep(best: np.ndarray, cost: float, subset: int, origin: float) -> None:
    """Put a subset among `best` [entry, (cost, subset, origin)], worst first, in place of the worst or of itself."""
    slot = 0
    for i in range(len(best)):
        if best[i, 1] == subset:
            slot = i
    if cost < best[slot, 0]:
        while slot + 1 < len(best) and best[slot + 1, 0] > cost:
            for i in range(3):
                best[slot, i] = best[slot + 1, i]
            slot += 1
        best[slot, 0], best[slot, 1], best[slot, 2] = cost, subset, origin


@kernel
def _project(left: np.ndarray, depth: int, j: int) -> None:
    """left[depth + 1] is left[depth] with column j projected out of the later ones. The last level needs less of it."""
    count = left.shape[1] - 1
    for a in range(j + 1, count + 1):
        share = left[depth, j, a] / left[depth, j, j]
        for b in range(a, count if depth + 2 < len(left) else a + 1):
            left[depth + 1, a, b] = left[depth, a, b] - share * left[depth, j, b]
        left[depth + 1, a, count] = left[depth, a, count] - share * left[depth, j, count]


@kernel
def _enumerate(gram: np.ndarray, origin: float, best: np.ndarray) -> None:
    """Try every subset, depth first. best[order − 1] is as in `_keep`, with subsets as bit sets."""
    count, orders = len(gram) - 1, len(best)
    left = np.empty((orders, count + 1, count + 1))  # the Gram matrix once the chosen columns are projected out
    for a in range(count + 1):
        for b in range(count + 1):
            left[0, a, b] = gram[a, b]
    following, members = np.zeros(orders, np.int64), np.zeros(orders, np.int64)
    depth = 0
    while depth >= 0:
        step = -1
        for j in range(following[depth], count):
            if left[depth, j, j] > _DEPENDENT * gram[j, j]:
                cost = left[depth, count, count] - left[depth, j, count] ** 2 / left[depth, j, j]
                if cost < best[depth, 0, 0]:
                    _keep(best[depth], cost, members[depth] | 1 << j, origin)
                if depth + 1 < orders:
                    _project(left, depth, j)
                    following[depth] = following[depth + 1] = j + 1
                    members[depth + 1] = members[depth] | 1 << j
                    step = 1
                    break
        depth += step


@kernel
def _residual(gram: np.ndarray) -> float:
    """The least-squares cost of a regression. Overwrites `gram`."""
    for j in range(len(gram) - 1):
        if not gram[j, j] > 0:
            return np.inf
        for a in range(j + 1, len(gram)):
            for b in range(a, len(gram)):
                gram[a, b] -= gram[j, a] * gram[j, b] / gram[j, j]
    return gram[-1, -1]


@kernel
def refine_origin(
    gram: np.ndarray, binomial: np.ndarray, exponent: np.ndarray, rows: np.ndarray, origin: float, step: float
) -> tuple[float, float]:
    """The least cost of the terms `rows` (b's row last) within `step` of `origin`, and where it is, by bisection."""
    best = _residual(_shifted_gram(gram, binomial, exponent, rows, origin))
    for _ in range(9):
        step /= 2
        for trial in (origin - step, origin + step):
            cost = _residual(_shifted_gram(gram, binomial, exponent, rows, trial))
            if cost < best:
                best, origin = cost, trial
                break
    return best, origin


def best_subsets(
    gram: np.ndarray, expansion: Expansion, origins: np.ndarray, orders: int, keep: int
) -> dict[tuple[int, ...], float]:
    """The `keep` best subsets of each order from 1 up, each with the best of `origins` for it."""
    rows = np.arange(len(expansion.binomial))
    best = np.full((orders, keep, 3), np.inf)
    for origin in origins:
        _enumerate(_shifted_gram(gram, expansion.binomial, expansion.exponent, rows, origin), origin, best)
    kept = [(int(bits), origin) for cost, bits, origin in best.reshape(-1, 3).tolist() if cost < np.inf]
    return {tuple(j for j in range(len(rows)) if bits >> j & 1): origin for bits, origin in kept}
