from itertools import combinations

import numpy as np
import pytest

from spectrodyn.dynamics.discovery.library import Expansion
from spectrodyn.dynamics.discovery.subsets import best_subsets, refine_origin
from spectrodyn.dynamics.law import library_matrix
from spectrodyn.dynamics.terms import Feature
from spectrodyn.settings.discovery import PAPER_LIBRARY

U, V, NOISE = np.random.default_rng(0).normal(size=(3, 300))


def regression(library, rows, origin=0.3):
    target = library_matrix(U - origin, V, [library[row] for row in rows]) @ [1, -2, 0.5] + 0.01 * NOISE
    expansion = Expansion.of(library, 1.0)
    columns = np.vstack([expansion.columns(U, V, np.zeros((1, 300))), target])
    return columns @ columns.T, expansion, target


@pytest.mark.parametrize("required", [(), (4,)])
def test_the_search_matches_brute_force(required):
    library = [*map(Feature, PAPER_LIBRARY[:9])]
    gram, expansion, target = regression(library, (1, 5, 6))
    shifted = library_matrix(U - 0.25, V, library)

    def cost(rows):
        return np.linalg.lstsq(shifted[:, rows], target, rcond=None)[1][0]

    sizes = range(len(required) + 1, len(required) + 4)
    wanted = [min((s for s in combinations(range(9), size) if set(required) <= set(s)), key=cost) for size in sizes]
    assert list(best_subsets(gram, expansion, np.array([0.25]), 3, 1, required)) == [required, *wanted]


def test_the_origin_of_a_users_term_is_found():
    library = [*map(Feature, PAPER_LIBRARY[:5]), Feature.of("sin(2 * u)")]
    gram, expansion, _ = regression(library, (1, 2, 5))
    near = best_subsets(gram, expansion, np.linspace(-1, 1, 13), 3, 1)[1, 2, 5]
    cost, origin = refine_origin(gram, expansion.factors, expansion.exponents, np.array([1, 2, 5, 6]), near, 1 / 6)
    assert origin == pytest.approx(0.3, abs=2e-3) and cost == pytest.approx(300 * 0.01**2, rel=0.2)


def test_a_large_library_is_searched_through_a_pool():
    library = [Feature((i, j)) for i in range(6) for j in range(6) if i + j]
    gram, expansion, _ = regression(library, (26, 31, 34), origin=0.0)
    assert (26, 31, 34) in best_subsets(gram, expansion, np.zeros(1), 3, 1)
