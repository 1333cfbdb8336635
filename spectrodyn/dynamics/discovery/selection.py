"""Which terms explain a series.

Eliminating the trajectory from the linearised joint fit leaves a regression on the whole library: the weak form, with
the kernel that the noise and the gaps call for. Its best subsets are fitted in full, the problem is linearised again at
the winner, and so on until the winner stays.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.dynamics.discovery import fit as joint
from spectrodyn.dynamics.discovery.fit import Candidate, Evaluation, Fit, improve
from spectrodyn.dynamics.discovery.library import Expansion, Library
from spectrodyn.dynamics.discovery.series import DataTerm, Series
from spectrodyn.dynamics.discovery.subsets import best_subsets, refine_origin
from spectrodyn.dynamics.law import Law
from spectrodyn.dynamics.terms import FORCING, Feature, Variable
from spectrodyn.numerics import spline
from spectrodyn.settings.discovery import DiscoverySettings

_ORIGINS = 25  # grid points across twice the range of the motion: a sixth of an amplitude apart
_ORIGIN_STD = 10.0  # in RMS displacements: a prior that holds the origin when no term depends on u
_SHORTLIST = 6  # subsets of each order whose origin is refined
_STAGES = (10.0, 3.0)  # a fit from afar passes through these multiples of the tolerance
_STEPS = 12  # Gauss-Newton steps per stage, at most
_ROUNDS = 4  # linearisations at a winner, at most
_TIGHTENINGS = 3  # each by `_STAGES[-1]`, down to 0.07 % of the acceleration by default
_LOOSE, _CUT = 0.05, 1e-3  # R's root weight inside a gap: while the trajectory there is a guess, and to untie its ends
_OUTLIER_SIGMAS = 4.0  # noise alone exceeds this once in six histories
_LEAST_ACCELERATION = 1e-3  # in a measurement's noise per knot spacing²: a stiffer R cannot be factorised
_ROOT_GRIDS, _SAME = (
    4,
    1e-4,
)  # nested grids find an equilibrium to 1e-5 of the range, so the same equation agrees to this
_FIXED_STD = 1e-7  # the relative width of the prior that holds a coefficient at the user's value
ANY_GAIN = 2

Inputs = Callable[[np.ndarray], Mapping[Variable, np.ndarray]]
"""Everything but its own coordinate that an equation may depend on, at the given times."""


@dataclass(frozen=True)
class Choice:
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


class Selection:
    """The search on one series, and the fits that it has made."""

    def __init__(self, series: Series, inputs: Inputs, settings: DiscoverySettings) -> None:
        self.settings, self.data = settings, DataTerm(series)
        data, self.tolerance = self.data, settings.tolerance
        self._points = spline.gauss_times(len(data.band))
        self.inputs = dict(inputs(data.start_s + self._points * data.knot_s))
        forcing = self.inputs.setdefault(Variable("forcing"), np.zeros(len(self._points)))
        self._forcings: tuple[int, ...] = (1, -1, 0, ANY_GAIN) if forcing.any() else (0,)
        signals = {name: values for name, values in self.inputs.items() if name.kind == "signal" and np.ptp(values) > 0}
        self.signal_means = {name: float(values.mean()) for name, values in signals.items()}
        self.inputs |= {name: values - values.mean() for name, values in signals.items()}
        partners = [int(key) for kind, key in self.inputs if kind == "u"]
        self.library = Library.of(settings, [str(name.key) for name in signals], partners)
        self._row = {feature: row for row, feature in enumerate(self.library.features)}
        self.fits: dict[Choice, Fit] = {}
        self.predicted: dict[Choice, float] = {}
        self._candidates: dict[Choice, Candidate] = {}
        self._smooth(series)
        self._expansion = Expansion.of(self.library.features, float(np.abs(self._origins).max()))

    def _smooth(self, series: Series) -> None:
        """Fit with ξ = 0, for a first trajectory, the size of its acceleration, and the true scale of the weights."""
        data, nothing = self.data, replace(self.candidate(Choice(())), skew=1.0)
        fit = Fit(np.zeros(len(data.band)), np.zeros(len(data.prior)), np.zeros(1))
        self.acceleration = 0.1 * data.rms_m / data.knot_s**2
        gaps = spline.gap_lengths(data.at, len(data.band))
        self._unseen = gaps > spline.GAP
        self.measured = ~self._unseen.repeat(2)
        self._tied = np.where(gaps < self.settings.longest_gap_s / data.knot_s, 1.0, _CUT).repeat(2)
        least = _LEAST_ACCELERATION / np.sqrt(data.weight.mean())
        for _ in range(4):
            fit = improve(data, nothing, fit, self.root_weight(1.0), steps=1)
            second = spline.evaluate(fit.knots, self._points[self.measured], 2)
            self.acceleration = max(rms(second), least) / data.knot_s**2
        rough = improve(data, nothing, fit, self.root_weight(3.0), steps=1)
        shown = 1.0 if series.absolute_weights else self._noise(series, nothing, rough)
        scaled = data.residuals(rough.knots, rough.offsets) ** 2 * data.weight / shown
        noise = max(shown, (self.settings.least_noise * data.rms_m) ** 2 * float(data.weight.mean()))
        self._floor_cost = data.count * (1 - shown / noise) + 1e-9  # the χ² that noise up to the floor would add
        data.reweight(data.weight / noise / np.maximum(1.0, scaled / _OUTLIER_SIGMAS**2) ** 2)
        self.smooth = fit
        self.fits[Choice(())] = replace(fit, cost=np.inf)  # so that there is a winner even if every fit fails
        low, high = np.percentile(spline.evaluate(fit.knots, data.at), [0.5, 99.5])
        self._origins = np.linspace(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low, _ORIGINS)

    def _noise(self, series: Series, smoother: Candidate, fit: Fit) -> float:
        """The variance of a measurement of weight 1, from differences of successive residuals of the smooth `fit`.

        A difference is free of the spline's error. The share of it that the spline absorbs is measured on made noise.
        """
        variance = 1 / series.weight

        def level(residuals: np.ndarray) -> float:
            squares = np.diff(residuals) ** 2 / (variance[1:] + variance[:-1])
            return float(np.minimum(squares, 2 * _OUTLIER_SIGMAS**2 * np.median(squares)).mean()) + 1e-12

        made = DataTerm(replace(series, u_m=np.random.default_rng(0).normal(scale=np.sqrt(variance))))
        followed = improve(made, smoother, Fit(0 * fit.knots, 0 * fit.offsets, np.zeros(1)), self.root_weight(3.0), 1)
        kept = level(made.residuals(followed.knots, followed.offsets)) / level(made.values)
        return level(self.data.residuals(fit.knots, fit.offsets)) / kept

    def root_weight(self, tolerance: float, in_gaps: float = 1.0) -> np.ndarray:
        """[point]: R's, if ü may stray by `tolerance` of its RMS in each interval."""
        share = np.where(self.measured, 1, np.minimum(self._tied, in_gaps))
        return np.sqrt(0.5) / (tolerance * self.acceleration) * share

    def _inputs_of(self, law: Law) -> np.ndarray:
        return np.array([self.inputs[name] for name in law.inputs]).reshape(len(law.inputs), len(self._points))

    def offers(self, choice: Choice) -> bool:
        """Whether a choice from another run is possible in this one."""
        return choice.forcing in self._forcings and all(feature in self._row for feature in choice.features)

    def candidate(self, choice: Choice) -> Candidate:
        """Its parameters are the coefficients of `choice.columns`, and then the origin about the series' mean."""
        if choice not in self._candidates:
            law = Law.single(choice.columns)
            expected, precision = np.zeros((2, len(choice.columns) + 1))
            for index, feature in enumerate(choice.features):
                if value := self.library.values.get(feature):
                    expected[index], precision[index] = value, (_FIXED_STD * value) ** -2
            if abs(choice.forcing) == 1:
                expected[-2], precision[-2] = choice.forcing, self.settings.forcing_gain_std**-2
            precision[-1] = (_ORIGIN_STD * self.data.rms_m) ** -2
            self._candidates[choice] = Candidate(law, self._inputs_of(law), expected, precision)
        return self._candidates[choice]

    def evaluation(self, choice: Choice) -> Evaluation:
        return Evaluation.of(self.data, self.candidate(choice), self.fits[choice])

    def score(self, choice: Choice, cost: float) -> float:
        """Lower is better: log χ², plus a price for each term. A gain other than 1 costs as much as a term."""
        terms = sum(self.library.prices[feature] for feature in choice.features) + (choice.forcing == ANY_GAIN)
        return float(np.log(max(cost, 0.0) + self._floor_cost)) + self.term_price * terms

    @property
    def term_price(self) -> float:
        return max(self.settings.term_cost, self.settings.least_term_chi2 / self.data.count)

    def winner(self) -> Choice:
        return min(self.fits, key=lambda choice: self.score(choice, self.fits[choice].cost))

    def explains(self, choice: Choice) -> bool:
        return self.fits[choice].cost < self.settings.unexplained_misfit * self.data.count

    def recentred(self, choice: Choice, fit: Fit) -> Fit:
        """`fit` about the equilibrium nearest the motion's mean, if the same terms say the same thing there.

        ü = −u − u² is also ü = u − u² about its other equilibrium, and −sin u is sin u about the top.
        """
        candidate, origin = self.candidate(choice), fit.parameters[-1]
        law, grid = replace(candidate.law, coefficients=fit.parameters[:-1], origin=fit.parameters[-1:]), self._origins
        for _ in range(_ROOT_GRIDS):
            at_rest = law.evaluate(grid[None], np.zeros((1 + len(law.inputs), len(grid))))[0][0]
            crossings = np.flatnonzero(at_rest[1:] * at_rest[:-1] <= 0)
            if not len(crossings):
                return fit
            first = crossings[np.abs(grid[crossings] + grid[crossings + 1]).argmin()]
            grid = np.linspace(grid[first], grid[first + 1], _ORIGINS)
        if abs(root := grid.mean()) > abs(origin) - _SAME * self.data.rms_m:
            return fit
        at, moved = (
            Evaluation.of(self.data, candidate, fit),
            replace(fit, parameters=np.append(fit.parameters[:-1], root)),
        )
        wanted, columns = at.misfit[0] + at.acceleration, Evaluation.of(self.data, candidate, moved).values
        moved.parameters[:-1] = joint.inverse(columns @ columns.T) @ columns @ wanted
        kept = np.allclose(moved.parameters[:-1], fit.parameters[:-1], rtol=_SAME, atol=0) or not self.library.values
        return moved if kept and rms(moved.parameters[:-1] @ columns - wanted) < _SAME * rms(wanted) else fit

    def tighten(self, choice: Choice) -> None:
        """Refit `choice` with as small a tolerance as the data bear. A forecast needs the precision that this gives.

        It ends the search: other fits' costs no longer compare with this one's.
        """
        bar = self.score(choice, self.fits[choice].cost) + 2 * self.term_price
        for _ in range(_TIGHTENINGS):
            root_weight = self.root_weight(self.tolerance / _STAGES[-1])
            fit = improve(self.data, self.candidate(choice), self.fits[choice], root_weight, _STEPS)
            if not (self.score(choice, fit.cost) < bar and self.library.allows(choice.features, fit.parameters)):
                break
            self.fits[choice], self.tolerance = fit, self.tolerance / _STAGES[-1]

    def covariance(self, choice: Choice) -> np.ndarray:
        return joint.covariance(self.data, self.candidate(choice), self.fits[choice], self.root_weight(self.tolerance))

    def fit(self, choice: Choice, start: Fit, stages: tuple[float, ...] = _STAGES) -> None:
        """Fit `choice` in full, and keep the result if it is that choice's best."""
        data, candidate = self.data, self.candidate(choice)
        if stages and self._unseen.any():
            start = improve(data, candidate, start, self.root_weight(stages[-1] * self.tolerance, _CUT), _STEPS // 3)
            start = joint.bridge(data, candidate, start, self._unseen)
        for stage in (*stages, 1.0):
            root_weight = self.root_weight(stage * self.tolerance)
            start = improve(data, candidate, start, root_weight, _STEPS if stage == 1 else _STEPS // 3)
        if not (np.isfinite(start.cost) and self.library.allows(choice.features, start.parameters)):
            start = replace(start, cost=np.inf)
        if choice not in self.fits or start.cost < self.fits[choice].cost:
            self.fits[choice] = start

    def _columns(self, choice: Choice, fit: Fit) -> np.ndarray:
        """The expansion's, along a fit's trajectory."""
        u, v = Evaluation.of(self.data, self.candidate(choice), fit).x[:2]
        return self._expansion.columns(u + fit.parameters[-1], v, self._inputs_of(self._expansion.plain))

    def _regressions(self, around: Choice | None) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each way that the forcing may act: the Gram matrix with its gain eliminated, and that gain.

        The gain is given as a linear function of (the columns' coefficients, −1).
        """
        if around is None:
            choice, fit, root_weight = Choice(()), self.smooth, self.root_weight(_STAGES[0] * self.tolerance, _LOOSE)
        else:
            choice, fit, root_weight = around, self.fits[around], self.root_weight(self.tolerance)
        gram = joint.regression(self.data, self.candidate(choice), fit, self._columns(choice, fit), root_weight)
        rows, forcing = [self._row[feature] for feature in choice.features], self._expansion.forcing_column
        shift = np.eye(len(gram))  # from steps to the coefficients themselves
        shift[-1] += fit.parameters[: len(rows)] @ self._expansion.at(fit.parameters[-1])[rows]
        shift[-1, forcing] = fit.parameters[-2] if choice.forcing else 0
        gram, ways, regressions = shift @ gram @ shift.T, self._forcings, {}
        if around is not None and self.explains(around):
            sign = np.sign(fit.parameters[-2]) if around.forcing else 0
            ways = tuple(way for way in ways if way in (sign, ANY_GAIN) or (not way and around.forcing == ANY_GAIN))
        for way in ways:
            precision = self.settings.forcing_gain_std**-2 * (abs(way) == 1)
            reduced, coupling = gram.copy(), gram[forcing].copy()
            reduced[-1, -1] += precision
            coupling[-1] += precision * way
            gain = coupling / (gram[forcing, forcing] + precision) if way else 0 * coupling
            regressions[way] = (reduced - np.outer(gain, coupling), -gain)
        return regressions

    def propose(self, around: Choice | None) -> dict[Choice, Fit]:
        """Promising choices, best first, each with its linearised cost and a start for its full fit."""
        expansion, library, proposals = self._expansion, self.library, {}
        step, base = self._origins[1] - self._origins[0], self.smooth if around is None else self.fits[around]
        required = [self._row[feature] for feature in library.required]
        given = sum(price == 0 for feature, price in library.prices.items() if feature not in library.required)
        orders = min(max(self.settings.most_terms - len(required), given), len(library.features) - len(required))
        favoured = [row for feature, row in self._row.items() if feature.expression or sum(feature.powers) <= 1]
        favoured = [self._row[f] for f in (around.features if around else ())] + [
            row for row in favoured if library.features[row].other is None
        ]
        for way, (gram, gain) in self._regressions(around).items():
            if not np.isfinite(gram).all():
                continue
            found: dict[tuple[int, ...], tuple[float, float]] = {}
            origins = self._origins if around is None else np.append(self._origins, base.parameters[-1])
            for _ in range(2):  # on the grid, then at the origins that its best subsets turn out to want
                for rows, near in best_subsets(
                    gram, expansion, origins, orders, _SHORTLIST, required, favoured
                ).items():
                    if rows not in found:
                        order = np.array([*rows, len(library.features)])
                        found[rows] = refine_origin(gram, expansion.factors, expansion.exponents, order, near, step)
                origins = np.array([origin for _, origin in sorted(found.values())[:3]])
            for rows, (cost, origin) in found.items():
                proposals[Choice(tuple(library.features[row] for row in rows), way)] = (cost, origin, gram, gain)
        ranked = sorted(proposals, key=lambda choice: self.score(choice, proposals[choice][0]))
        self.predicted = {choice: proposals[choice][0] for choice in ranked}
        starts: dict[Choice, Fit] = {}
        for choice in ranked:
            if _is_leader(choice, starts):
                start = self._start(choice, base, *proposals[choice])
                start = self.recentred(choice, start) if library.signs else start
                if library.allows(choice.features, start.parameters):
                    starts[choice] = start
        return starts

    def _start(self, choice: Choice, base: Fit, cost: float, origin: float, gram: np.ndarray, gain: np.ndarray) -> Fit:
        transform = self._expansion.at(origin)[[self._row[feature] for feature in choice.features]]
        coefficients = joint.inverse(transform @ gram @ transform.T) @ (transform @ gram[:, -1])
        columns = coefficients @ transform
        columns[-1] = -1
        known = [self.library.values.get(f, value) for f, value in zip(choice.features, coefficients, strict=True)]
        return Fit(base.knots, base.offsets, np.array([*known, *[gain @ columns] * bool(choice.forcing), origin]), cost)

    def search(self) -> Choice:
        """Search from the fits made so far if one explains the series, and else from the smooth trajectory."""
        if not self.explains(self.winner()):
            for choice, start in self.propose(None).items():
                self.fit(choice, start)
        tried: set[Choice] = set()
        while len(tried) < _ROUNDS and (best := self.winner()) not in tried and self.fits[best].cost < np.inf:
            tried.add(best)
            for choice, start in self.propose(best).items():
                leader = self.winner()
                bar = self.score(leader, self.fits[leader].cost) + self.term_price
                known = choice in self.fits and self.fits[choice].cost < start.cost + self.settings.least_term_chi2
                # The regression only approximates an expression with a corner, so it may not be the one to reject it.
                new = any(all(f not in fit.features for fit in self.fits) for f in _shifted(choice))
                if new or (self.score(choice, start.cost) < bar and not known):
                    self.fit(choice, start, stages=())
        return self.winner()


def _shifted(choice: Choice) -> list[Feature]:
    return [feature for feature in choice.features if feature.expression and feature.uses_u]


def _is_leader(choice: Choice, better: Mapping[Choice, Fit]) -> bool:
    """Whether a choice is among the best two of its order, or the best with one of the user's expressions in u."""
    first = any(all(feature not in other.features for other in better) for feature in _shifted(choice))
    return first or sum(len(other.features) == len(choice.features) for other in better) < 2


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
