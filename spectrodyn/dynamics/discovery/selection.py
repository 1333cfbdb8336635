"""Which terms explain a series.

Eliminating the trajectory from the linearised joint fit leaves a regression on the whole library: the weak form, with
the kernel that the noise and the gaps call for. Its best subsets are fitted in full, the problem is linearised again at
the winner, and so on until the winner stays.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from spectrodyn.dynamics.discovery import fit as joint
from spectrodyn.dynamics.discovery.fit import Candidate, Evaluation, Fit, improve
from spectrodyn.dynamics.discovery.library import ANY_GAIN, Choice, Expansion, Library
from spectrodyn.dynamics.discovery.regression import Proposal, Regression
from spectrodyn.dynamics.discovery.series import DataTerm, Series
from spectrodyn.dynamics.law import Law
from spectrodyn.dynamics.terms import Variable
from spectrodyn.numerics import spline
from spectrodyn.numerics.dense import inverse
from spectrodyn.settings.discovery import DiscoverySettings

_ORIGINS = 25  # grid points across twice the range of the motion: a sixth of an amplitude apart
_ORIGIN_STD = 10.0  # in RMS displacements: a prior that holds the origin when no term depends on u
_WINDOWS = 5  # a user's expression is interpolated over one part of that grid at a time
_REACH = 0.65  # of a part's width, from its centre: the half width, and a step of the grid beyond
_LEADERS = 2  # choices of each order that may be fitted in full
_EXTENSION_PRICE = 0.5  # of a term's: how far behind a superset of the leader is fitted, whose cost is well predicted
_STAGES = (10.0, 3.0)  # a fit from afar passes through these multiples of the tolerance
_STEPS = 12  # Gauss-Newton steps per stage, at most
_ROUNDS = 4  # linearisations at a winner, at most
_TIGHTENINGS = (3, 9, 27)  # divisors of the tolerance, down to 0.07 % of the acceleration by default
_LOOSE, _CUT = 0.05, 1e-3  # R's root weight inside a gap: while the trajectory there is a guess, and to untie its ends
_OUTLIER_SIGMAS = 4.0  # noise alone exceeds this once in six histories
_LEAST_ACCELERATION = 1e-3  # in a measurement's noise per knot spacing²: a stiffer R cannot be factorised
_ROOT_GRIDS = 4  # nested grids, which find an equilibrium to 1e-5 of the range
_SAME = 1e-4  # so the same equation about that equilibrium agrees to this
_FIXED_STD = 1e-7  # the relative width of the prior that holds a coefficient at the user's value

Inputs = Callable[[np.ndarray], Mapping[Variable, np.ndarray]]
"""Everything but its own coordinate that an equation may depend on, at the given times."""


class Selection:
    """The search on one series, and the fits that it has made."""

    def __init__(self, series: Series, inputs: Inputs, settings: DiscoverySettings) -> None:
        self.settings, self.data = settings, DataTerm(series)
        data, self.tolerance = self.data, settings.tolerance
        self.term_price = max(settings.term_cost, settings.least_term_chi2 / data.count)
        self._points = spline.gauss_times(len(data.band))
        self.inputs = dict(inputs(data.start_s + self._points * data.knot_s))
        forcing = self.inputs.setdefault(Variable("forcing"), np.zeros(len(self._points)))
        self._forcings: tuple[int, ...] = (1, -1, 0, ANY_GAIN) if forcing.any() else (0,)
        signals = {name: values for name, values in self.inputs.items() if name.kind == "signal" and np.ptp(values) > 0}
        self.signal_means = {name: float(values.mean()) for name, values in signals.items()}
        self.inputs |= {name: values - values.mean() for name, values in signals.items()}
        partners = [int(key) for kind, key in self.inputs if kind == "u"]
        self.library = Library.of(settings, [str(name.key) for name in signals], partners)
        self.fits: dict[Choice, Fit] = {}
        self.predicted: dict[Choice, float] = {}
        self._candidates: dict[Choice, Candidate] = {}
        self._smooth(series)
        shifted = any(feature.expression and feature.uses_u for feature in self.library.features)
        self._windows = np.split(self._origins, _WINDOWS if shifted else 1)
        self._expansion = Expansion.of(self.library.features, np.ptp(self._origins) / _WINDOWS * _REACH)

    def _smooth(self, series: Series) -> None:
        """Fit with ξ = 0, for a first trajectory, the size of its acceleration, and the true scale of the weights."""
        data = self.data
        self.acceleration = 0.1 * data.rms_m / data.knot_s**2
        gaps = spline.gap_lengths(data.at, len(data.band))
        self._unseen = gaps > spline.GAP
        self.measured = ~self._unseen.repeat(2)
        self._tied = np.where(gaps < self.settings.longest_gap_s / data.knot_s, 1.0, _CUT).repeat(2)
        least = _LEAST_ACCELERATION / np.sqrt(data.weight.mean())
        for _ in range(4):
            fit = joint.smoothed(data, self.root_weight(1.0))
            second = spline.evaluate(fit.knots, self._points[self.measured], 2)
            self.acceleration = max(rms(second), least) / data.knot_s**2
        rough = joint.smoothed(data, self.root_weight(3.0))
        shown = 1.0 if series.absolute_weights else self._noise(series, rough)
        scaled = data.residuals(rough.knots, rough.offsets) ** 2 * data.weight / shown
        noise = max(shown, (self.settings.least_noise * data.rms_m) ** 2 * float(data.weight.mean()))
        self._floor_cost = data.count * (1 - shown / noise) + 1e-9  # the χ² that noise up to the floor would add
        data.reweight(data.weight / noise / np.maximum(1.0, scaled / _OUTLIER_SIGMAS**2) ** 2)
        self.smooth = fit
        self.fits[Choice(())] = replace(fit, cost=np.inf)  # so that there is a winner even if every fit fails
        low, high = np.sort(spline.evaluate(fit.knots, data.at))[[data.count // 200, -1 - data.count // 200]]
        self._origins = np.linspace(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low, _ORIGINS)

    def _noise(self, series: Series, fit: Fit) -> float:
        """The variance of a measurement of weight 1, from differences of successive residuals of the smooth `fit`.

        A difference is free of the spline's error. The share of it that the spline absorbs is measured on made noise.
        """
        variance = 1 / series.weight

        def level(residuals: np.ndarray) -> float:
            squares = np.diff(residuals) ** 2 / (variance[1:] + variance[:-1])
            median = np.partition(squares, len(squares) // 2)[len(squares) // 2]
            return float(np.minimum(squares, 2 * _OUTLIER_SIGMAS**2 * median).mean()) + 1e-12

        made = DataTerm(replace(series, u_m=np.random.default_rng(0).normal(scale=np.sqrt(variance))))
        followed = joint.smoothed(made, self.root_weight(3.0))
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
        return choice.forcing in self._forcings and all(feature in self.library.prices for feature in choice.features)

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
        terms = sum(map(self.library.prices.__getitem__, choice.features)) + (choice.forcing == ANY_GAIN)
        return math.log(max(cost, 0.0) + self._floor_cost) + self.term_price * terms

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
        moved = replace(fit, parameters=np.append(fit.parameters[:-1], root))
        wanted = Evaluation.of(self.data, candidate, fit).wanted
        columns = Evaluation.of(self.data, candidate, moved).values
        moved.parameters[:-1] = inverse(columns @ columns.T) @ columns @ wanted
        kept = np.allclose(moved.parameters[:-1], fit.parameters[:-1], rtol=_SAME, atol=0) or not self.library.values
        return moved if kept and rms(moved.parameters[:-1] @ columns - wanted) < _SAME * rms(wanted) else fit

    def tighten(self, choice: Choice) -> None:
        """Refit `choice` with as small a tolerance as the data bear. A forecast needs the precision that this gives.

        It ends the search: other fits' costs no longer compare with this one's.
        """
        bar = self.score(choice, self.fits[choice].cost) + 2 * self.term_price

        def bears(tolerance: float) -> bool:
            fit = improve(self.data, self.candidate(choice), self.fits[choice], self.root_weight(tolerance), _STEPS)
            if not (self.score(choice, fit.cost) < bar and self.library.allows(choice.features, fit.parameters)):
                return False
            self.fits[choice], self.tolerance = fit, tolerance
            return True

        tolerances = [self.tolerance / divisor for divisor in _TIGHTENINGS]
        if not bears(tolerances[-1]):
            for tolerance in tolerances:
                if not bears(tolerance):
                    break

    def covariance(self, choice: Choice) -> np.ndarray:
        return joint.covariance(
            self.data, self.candidate(choice), self.evaluation(choice), self.root_weight(self.tolerance)
        )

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

    def resume(self, choice: Choice, parameters: np.ndarray, close: bool) -> None:
        """Fit a choice from another run. Parameters that are `close` need no stages, as a rule."""
        start = replace(self.smooth, parameters=parameters)
        if direct := close and not self._unseen.any():
            self.fit(choice, start, stages=())
        if not (direct and self.explains(choice)):
            self.fit(choice, start)

    def _regressions(self, around: Choice | None, centre: float, near: bool) -> Iterator[Regression]:
        """The weak form at a choice's fit, or else at the smooth trajectory, for each way that the forcing may act."""
        if around is None:
            choice, fit, root_weight = Choice(()), self.smooth, self.root_weight(_STAGES[0] * self.tolerance, _LOOSE)
        else:
            choice, fit, root_weight = around, self.fits[around], self.root_weight(self.tolerance)
        at, expansion = Evaluation.of(self.data, self.candidate(choice), fit), self._expansion
        columns = expansion.columns(at.x[0] + fit.parameters[-1] - centre, at.x[1], self._inputs_of(expansion.plain))
        gram = joint.regression(self.data, at, np.vstack([columns, at.wanted]), root_weight)
        shift = np.eye(len(gram) - 1, len(gram))
        shift[-1, -1] = 1  # what the new terms must give is the misfit plus what the present ones do
        gram, ways = shift @ gram @ shift.T, self._forcings
        if near and abs(choice.forcing) == 1:
            ways = (choice.forcing,)
        elif around is not None and self.explains(around):
            sign = np.sign(fit.parameters[-2]) if around.forcing else 0
            ways = tuple(way for way in ways if way in (sign, ANY_GAIN) or (not way and around.forcing == ANY_GAIN))
        for way in ways if np.isfinite(gram).all() else ():
            yield Regression.of(gram, expansion, self.library, centre, way, self.settings.forcing_gain_std)

    def _proposals(self, around: Choice | None, origin: float, near: bool) -> list[Proposal]:
        """Promising choices, best first. `origin` is that of `around`, and with `near` no other is tried."""
        step, found = self._origins[1] - self._origins[0], dict[Choice, Proposal]()
        for origins in [np.array([origin])] if near else self._windows:
            centre = float(origins.mean()) if self._expansion.shifted else 0.0
            if around is not None and not near and abs(origin - centre) < self._expansion.reach_m:
                origins = np.append(origins, origin)
            for regression in self._regressions(around, centre, near):
                for proposal in regression.best(origins, step, self.settings.most_terms, around):
                    if proposal.choice not in found or proposal.cost < found[proposal.choice].cost:
                        found[proposal.choice] = proposal
        self.predicted = {choice: proposal.cost for choice, proposal in found.items()}
        return sorted(found.values(), key=lambda proposal: self.score(proposal.choice, proposal.cost))

    def _fit_proposals(self, around: Choice | None, near: bool = False) -> None:
        """Fit in full the leading proposals of each order, as far as they may win or be rivals."""
        base, orders = self.smooth if around is None else self.fits[around], list[int]()
        for choice, cost, origin, regression in self._proposals(around, base.parameters[-1], near):
            if orders.count(len(choice.features)) == _LEADERS:
                continue
            leader = self.winner()
            behind = (self.score(choice, cost) - self.score(leader, self.fits[leader].cost)) / self.term_price
            if behind >= 1 and (around is not None or self.explains(leader)):
                break
            start = Fit(base.knots, base.offsets, regression.parameters(choice, origin), cost)
            start = self.recentred(choice, start) if self.library.signs else start
            if not self.library.allows(choice.features, start.parameters):
                continue
            orders.append(len(choice.features))
            known = choice in self.fits and self.fits[choice].cost < cost + self.settings.least_term_chi2
            extends = leader == around and set(choice.features) >= set(leader.features)
            if around is None:
                self.fit(choice, start)
            elif not known and not (extends and behind >= _EXTENSION_PRICE):
                self.fit(choice, start, stages=())

    def search(self, trusted: Choice | None = None) -> Choice:
        """Search from the fits made so far if one explains the series, and else from the smooth trajectory.

        A `trusted` choice has already beaten those about other origins, so while it wins they are not tried again.
        """
        if not self.explains(self.winner()):
            self._fit_proposals(None)
        tried: set[Choice] = set()
        while len(tried) < _ROUNDS and (best := self.winner()) not in tried and self.fits[best].cost < np.inf:
            tried.add(best)
            self._fit_proposals(best, near=best == trusted and self.explains(best))
        return self.winner()


def rms(values: np.ndarray) -> float:
    return math.sqrt(np.vdot(values, values) / values.size) if values.size else math.nan
