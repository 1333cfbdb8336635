"""The best subsets of a regression's columns, over every origin of u.

A regression is its Gram matrix [[AᵀA, Aᵀb], [bᵀA, bᵀb]], over the columns of an `Expansion`.
"""

from collections.abc import Sequence

import numpy as np

from spectrodyn.dynamics.discovery.library import Expansion
from spectrodyn.numerics.dense import eliminate
from spectrodyn.numerics.jit import kernel

_DEPENDENT = 1e-10  # a column with less than this left of its squared norm adds nothing
_POOL = 22  # every subset of this many terms is tried: 35 000 of up to five, in about a millisecond
_BEAM = 10  # subsets of each order that the search for a pool follows
_BISECTIONS = 9  # the origin is then known to 0.2 % of the grid's step, and the full fit does the rest


@kernel
def _shifted_gram(
    gram: np.ndarray, factors: np.ndarray, exponents: np.ndarray, rows: np.ndarray, origin: float
) -> np.ndarray:
    """The Gram matrix of the terms `rows` about `origin`."""
    size, count = len(gram), len(rows)
    transform, half, result = np.zeros((count, size)), np.zeros((count, size)), np.zeros((count, count))
    for a in range(count):
        for column in range(size):
            if factors[rows[a], column] != 0:
                factor = factors[rows[a], column] * (-origin) ** exponents[rows[a], column]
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
    gram: np.ndarray, factors: np.ndarray, exponents: np.ndarray, rows: np.ndarray, origin: float, step: float
) -> tuple[float, float]:
    """The least cost of the terms `rows` (b's row last) within `step` of `origin`, and where it is, by bisection."""
    best = _residual(_shifted_gram(gram, factors, exponents, rows, origin))
    for _ in range(_BISECTIONS):
        step /= 2
        for trial in (origin - step, origin + step):
            cost = _residual(_shifted_gram(gram, factors, exponents, rows, trial))
            if cost < best:
                best, origin = cost, trial
                break
    return best, origin


def _pool(grams: Sequence[np.ndarray], orders: int) -> list[int]:
    """The most promising columns, by a beam search in each of `grams`: those in the best subsets come first."""
    found: list[tuple[float, list[int]]] = []
    for gram in grams:
        subsets, left, norms = [frozenset[int]()], gram[None], gram.diagonal()[:-1]
        for _ in range(orders):
            rest = left.diagonal(axis1=1, axis2=2)[:, :-1]
            gains = left[:, -1, :-1] ** 2 / np.where(rest > _DEPENDENT * norms, rest, np.inf)
            costs = np.where(gains > 0, left[:, -1, -1:] - gains, np.inf)
            longer: dict[frozenset[int], tuple[int, int]] = {}
            for index in np.argsort(costs, axis=None)[: np.isfinite(costs).sum()].tolist():
                beam, j = divmod(index, len(norms))
                longer.setdefault(subsets[beam] | {j}, (beam, j))
                if len(longer) == _BEAM:
                    break
            found += [(costs[step], sorted(subset)) for subset, step in longer.items()]
            subsets, (beams, columns) = [*longer], np.array([*longer.values()], int).reshape(-1, 2).T
            rows = left[beams, columns]
            left = left[beams] - rows[:, :, None] * (rows / rest[beams, columns, None])[:, None]
    return [*dict.fromkeys(j for _, subset in sorted(found) for j in subset)]


def best_subsets(
    gram: np.ndarray,
    expansion: Expansion,
    origins: np.ndarray,
    orders: int,
    keep: int,
    required: Sequence[int] = (),
    favoured: Sequence[int] = (),
) -> dict[tuple[int, ...], float]:
    """The `keep` best subsets with 0 to `orders` features beside the `required` ones, each with its best origin.

    Of a large library only a pool is searched in full: the `favoured` features, and what a beam search adds.
    """
    last = len(expansion.factors) - 1

    def left(rows: list[int], origin: float) -> np.ndarray:
        order = np.array([*required, *rows, last])
        shifted = _shifted_gram(gram, expansion.factors, expansion.exponents, order, origin)
        return eliminate(shifted, len(required)) if required else shifted

    rows = [row for row in range(last) if row not in required]
    if len(rows) > _POOL:
        probed = origins if len(origins) <= 3 else origins[[len(origins) // 2, -1]]
        promising = [rows[j] for j in _pool([left(rows, origin) for origin in probed], orders)]
        rows = sorted([row for row in dict.fromkeys([*favoured, *promising, *rows]) if row not in required][:_POOL])
    best, alone = np.full((max(orders, 1), keep, 3), np.inf), []
    for origin in origins.tolist():
        shifted = left(rows, origin)
        alone.append((shifted[-1, -1], abs(origin), origin))
        _enumerate(shifted, origin, best)
    kept = [(int(bits), origin) for cost, bits, origin in best[:orders].reshape(-1, 3).tolist() if cost < np.inf]
    return {
        tuple(sorted([*required, *(row for j, row in enumerate(rows) if bits >> j & 1)])): origin
        for bits, origin in [(0, min(alone)[2]), *kept]
    }
