"""The candidate terms of one equation, what each costs, and what the user knows of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from spectrodyn.dynamics.law import Law, library_matrix, parity
from spectrodyn.dynamics.terms import CONSTANT, FORCING, Feature, Variable
from spectrodyn.settings.discovery import DiscoverySettings

_COUPLING_PRICE = 1.5  # in terms. Where a coordinate's own terms say the same, they win by more than a rival's margin.
_NONLINEAR_PARTNERS = 2  # with more, only linear couplings are tried
_NONLINEAR_COUPLINGS = ((1, 1), (0, 2), (2, 1), (1, 2), (0, 3))  # the powers of u and of the partner's u
_HUGE = 1e100  # a larger value's square would overflow
_SHIFT_DEGREE = 8  # follows sin(u / a) or exp(u / a) over origins up to 3 a from the centre, to 0.1 %
ANY_GAIN = 2


class Choice(NamedTuple):
    """The terms of a candidate equation."""

    features: tuple[Feature, ...]
    forcing: int = 0
    """1 or −1 if the forcing acts with about that gain, `ANY_GAIN` if with another, and 0 if it does not act."""

    @property
    def columns(self) -> tuple[Feature, ...]:
        """What the coefficients multiply."""
        return (*self.features, FORCING) if self.forcing else self.features

    @property
    def partners(self) -> set[int]:
        return {feature.partner for feature in self.features if feature.partner is not None}


@dataclass(frozen=True)
class Library:
    """The columns of B that a search may choose from."""

    features: tuple[Feature, ...]
    prices: Mapping[Feature, float]
    """In units of an ordinary term's."""
    required: tuple[Feature, ...]
    values: Mapping[Feature, float]
    """The coefficients that the user has fixed."""
    signs: Mapping[Feature, int]

    @classmethod
    def of(cls, settings: DiscoverySettings, signals: Sequence[str], partners: Sequence[int]) -> "Library":
        """A coordinate's own terms, the surrogate `signals`, and couplings to the coordinates numbered `partners`."""
        exact = [Feature.of(text) for text in settings.exact_terms]
        prices = dict.fromkeys(exact, 0.0) or dict.fromkeys(map(Feature, settings.library), 1.0)
        prices |= dict.fromkeys(map(Feature.of, settings.extra_terms), 1.0)
        prices |= {Feature(other=Variable("signal", name)): 1.0 for name in signals}
        couplings = [Feature(other=Variable(kind, number)) for number in partners for kind in ("u", "v")]
        if len(partners) <= _NONLINEAR_PARTNERS:
            couplings += [
                Feature((i, 0), other=Variable("u", number), other_power=k)
                for number in partners
                for i, k in _NONLINEAR_COUPLINGS
            ]
        # The zero of a signal is arbitrary, and a partner's origin is not known yet.
        prices |= dict.fromkeys(couplings + [CONSTANT] * bool(signals or partners), _COUPLING_PRICE)
        written = {Feature.of(text): value for text, value in settings.coefficients.items()}
        known = {feature: written[feature] for feature in prices if feature in written}
        values = {feature: value for feature, value in known.items() if not isinstance(value, str)}
        signs = {feature: 1 if word == "positive" else -1 for feature, word in known.items() if isinstance(word, str)}
        prices = {feature: price for feature, price in prices.items() if values.get(feature) != 0}
        required = tuple(f for f in prices if f in values or (f in exact and f not in signs))
        return cls(tuple(prices), prices, required, values, signs)

    @property
    def has_a_side(self) -> bool:
        """Whether it matters to the search which way u points."""
        lopsided = any(parity(feature) == 0 for feature in self.features)
        return lopsided or any(parity(feature) == 1 for feature in (*self.values, *self.signs))

    def allows(self, features: Sequence[Feature], coefficients: np.ndarray) -> bool:
        return all(self.signs.get(f, 0) * value >= 0 for f, value in zip(features, coefficients.tolist(), strict=False))


@dataclass(frozen=True)
class Expansion:
    """Each feature about any origin, as a combination of columns that know no origin.

    The scan's zero is not the law's, and a shifted origin makes a sparse law dense. (u − origin)ⁱ has the binomial
    expansion. A user's expression is interpolated by a polynomial in the origin.
    """

    plain: Law
    """The first columns. The forcing is the last of these."""
    shifted: tuple[Feature, ...]
    """Each gives a further column for each power of the origin."""
    reach_m: float
    factors: np.ndarray
    """[feature + 1, column + 1]: a feature is Σ factor · (−origin)^exponent · column. The last row and column are b."""
    exponents: np.ndarray

    @classmethod
    def of(cls, features: Sequence[Feature], reach_m: float) -> "Expansion":
        """For origins up to `reach_m` from zero."""
        shifted = tuple(feature for feature in features if feature.expression is not None and feature.uses_u)
        return cls._of(tuple(features), shifted, reach_m if shifted else np.inf)

    @classmethod
    @lru_cache(maxsize=16)
    def _of(cls, features: tuple[Feature, ...], shifted: tuple[Feature, ...], reach_m: float) -> "Expansion":
        lowered = {
            feature: [feature._replace(powers=(i, feature.powers[1])) for i in range(feature.powers[0] + 1)]
            for feature in features
            if feature not in shifted
        }
        plain = [*dict.fromkeys(column for columns in lowered.values() for column in columns), FORCING]
        place, powers = {column: index for index, column in enumerate(plain)}, np.arange(_SHIFT_DEGREE + 1)
        factors = np.zeros((len(features) + 1, len(plain) + len(shifted) * len(powers) + 1))
        exponents = np.zeros(factors.shape, np.int64)
        for row, feature in enumerate(features):
            if feature in shifted:
                columns = len(plain) + shifted.index(feature) * len(powers) + powers
                factors[row, columns], exponents[row, columns] = reach_m ** -powers.astype(float), powers
            for i, column in enumerate(lowered.get(feature, ())):
                factors[row, place[column]] = comb(feature.powers[0], i)
                exponents[row, place[column]] = feature.powers[0] - i
        factors[-1, -1] = 1
        return cls(Law.single(plain), shifted, reach_m, factors, exponents)

    @property
    def forcing_column(self) -> int:
        return len(self.plain.coefficients) - 1

    def at(self, origin: float) -> np.ndarray:
        return self.factors * (-origin) ** self.exponents

    def columns(self, u: np.ndarray, v: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """[column, point]. inputs: those of `plain`. Where an expression is not defined, it counts as 0."""
        blocks = [self.plain.evaluate(u[None], v[None], inputs)[2]]
        nodes = np.cos(np.pi * (np.arange(_SHIFT_DEGREE + 1) + 0.5) / (_SHIFT_DEGREE + 1))
        for feature in self.shifted:
            values = library_matrix((u + self.reach_m * nodes[:, None]).ravel(), np.tile(v, len(nodes)), [feature])
            values = np.nan_to_num(values.reshape(len(nodes), -1), posinf=0, neginf=0)
            blocks.append(np.linalg.inv(np.vander(nodes, increasing=True)) @ values)
        columns = np.vstack(blocks)
        return np.where(np.abs(columns) < _HUGE, columns, 0)
