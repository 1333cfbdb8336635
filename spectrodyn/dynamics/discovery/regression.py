"""The linear regression that the weak form leaves, and the choices of terms that it proposes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spectrodyn.dynamics.discovery.library import Choice, Expansion, Library
from spectrodyn.dynamics.discovery.subsets import best_subsets, refine_origin
from spectrodyn.numerics.dense import inverse

_SHORTLIST = 6  # subsets of each order whose origin is refined. Half as many serve where the origin is known.


class Proposal(NamedTuple):
    """A choice, with its least cost in a regression and the origin that gives it."""

    choice: Choice
    cost: float
    origin: float
    regression: "Regression"


@dataclass(frozen=True)
class Regression:
    """For one way that the forcing may act, with its gain eliminated."""

    gram: np.ndarray
    """Over the columns of `expansion`, which were evaluated at u − `centre`, and then b."""
    gain: np.ndarray
    """The forcing's best gain, as a linear function of (the columns' coefficients, −1)."""
    forcing: int
    expansion: Expansion
    library: Library
    centre: float

    @classmethod
    def of(
        cls, gram: np.ndarray, expansion: Expansion, library: Library, centre: float, forcing: int, gain_std: float
    ) -> "Regression":
        """`forcing` is as in a `Choice`. A gain of ±1 has a prior of `gain_std`."""
        column, precision = expansion.forcing_column, gain_std**-2 * (abs(forcing) == 1)
        reduced, coupling = gram.copy(), gram[column].copy()
        reduced[-1, -1] += precision
        coupling[-1] += precision * forcing
        gain = coupling / (gram[column, column] + precision) if forcing else 0 * coupling
        return cls(reduced - np.outer(gain, coupling), -gain, forcing, expansion, library, centre)

    def best(self, origins: np.ndarray, step: float, most_terms: int, around: Choice | None) -> Iterator[Proposal]:
        """The best choices of each order. `origins` are `step` apart."""
        library, expansion, features = self.library, self.expansion, self.library.features
        required = [features.index(feature) for feature in library.required]
        given = sum(price == 0 for feature, price in library.prices.items() if feature not in library.required)
        orders = min(max(most_terms - len(required), given), len(features) - len(required))
        plain = [f for f in features if f.other is None and (f.expression or sum(f.powers) <= 1)]
        favoured = [features.index(feature) for feature in (*(around.features if around else ()), *plain)]
        found: dict[tuple[int, ...], tuple[float, float]] = {}
        origins, keep = origins - self.centre, _SHORTLIST if len(origins) > 1 else _SHORTLIST // 2
        for _ in range(min(len(origins), 2)):  # on the grid, then at the origins that its best subsets want
            for rows, near in best_subsets(self.gram, expansion, origins, orders, keep, required, favoured).items():
                if rows not in found:
                    order = np.array([*rows, len(features)])
                    found[rows] = refine_origin(self.gram, expansion.factors, expansion.exponents, order, near, step)
            origins = np.array([origin for _, origin in sorted(found.values())[:3]])
        for rows, (cost, origin) in found.items():
            yield Proposal(Choice(tuple(features[row] for row in rows), self.forcing), cost, origin + self.centre, self)

    def parameters(self, choice: Choice, origin: float) -> np.ndarray:
        """The coefficients of `choice.columns` that fit best about `origin`, and then that origin."""
        transform = self.expansion.at(origin - self.centre)[[self.library.features.index(f) for f in choice.features]]
        coefficients = inverse(transform @ self.gram @ transform.T) @ (transform @ self.gram[:, -1])
        columns = coefficients @ transform
        columns[-1] = -1
        known = [self.library.values.get(f, value) for f, value in zip(choice.features, coefficients, strict=True)]
        return np.array([*known, *[self.gain @ columns] * bool(choice.forcing), origin])
