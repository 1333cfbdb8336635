"""Which terms explain a series.

Eliminating the trajectory from the linearised joint fit leaves a regression on the whole library: the weak form, with
the kernel that the noise and the gaps call for. Its best subsets are fitted in full, the problem is linearised again at
the winner, and so on until the winner stays.
"""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.data.signals import Drive
from spectrodyn.dynamics.discovery.fit import Equation, Fit, bridge, cost_of, covariance, improve, inverse, linearise
from spectrodyn.dynamics.discovery.series import DataTerm, Series
from spectrodyn.dynamics.discovery.subsets import Expansion, best_subsets, refine_origin
from spectrodyn.numerics import spline
from spectrodyn.settings.discovery import DiscoverySettings

_ORIGINS = 25  # grid points across twice the range of the motion
_SHORTLIST = 6  # subsets of each order whose origin is refined
_STAGES = (10.0, 3.0)  # a fit from afar passes through these multiples of the tolerance
_STEPS = 12  # Gauss-Newton steps per stage, at most
_ROUNDS = 4
_TIGHTENINGS = 3
_LOOSE, _CUT = 0.05, 1e-3  # R's root weight inside a gap: while the trajectory there is a guess, and to untie its ends
_OUTLIER_SIGMAS = 4.0
_LEAST_ACCELERATION = 1e-3  # in a measurement's noise per knot spacing²: a stiffer R cannot be factorised
CONSTANT = "1"


@dataclass(frozen=True)
class Choice:
    """A candidate equation."""

    terms: tuple[int, ...]
    """Indices into the library, then into the surrogates."""
    forcing: int
    """The way that a positive forcing pushes, or 0 if it does not act."""


class Selection:
    """The search on one series, and the fits that it has made."""

    def __init__(self, series: Series, drive: Drive, settings: DiscoverySettings) -> None:
        self.settings, self.data = settings, DataTerm(series)
        data, self.tolerance = self.data, settings.tolerance
        self._points = spline.gauss_times(len(data.band))
        time_s = data.start_s + self._points * data.knot_s
        self.acceleration_unit = data.unit_m / data.knot_s**2
        forcing = drive.forcing(time_s)
        self._forcing = np.zeros(len(time_s)) if forcing is None else forcing / self.acceleration_unit
        self._signs = (1, -1, 0) if self._forcing.any() else (0,)
        self.surrogates = {name: values for name, values in drive.surrogates(time_s).items() if np.ptp(values) > 0}
        # A surrogate's zero is arbitrary: it is centred, and a constant joins the library.
        others = [(values - values.mean()) / values.std() for values in self.surrogates.values()]
        self._others = np.array(others + [np.ones(len(time_s))] * bool(others)).reshape(-1, len(time_s)).T
        self._library = np.array(settings.library, dtype=np.int64)
        self._expansion = Expansion.of(settings.library, self._others.shape[1])
        self.fits: dict[Choice, Fit] = {}
        self.predicted: dict[Choice, float] = {}
        self._smooth(series.absolute_weights)

    def _smooth(self, absolute_weights: bool) -> None:
        """Fit with ξ = 0, for a first trajectory, the size of its acceleration, and the true scale of the weights."""
        data = self.data
        nothing = replace(Equation.free(self._library[:0], self._others[:, :0]), skew=1.0)
        fit, self.acceleration = Fit(np.zeros(len(data.band)), np.zeros(len(data.prior)), np.zeros(1)), 0.1
        gaps = spline.gap_lengths(data.at, len(data.band))
        self._unseen = gaps > spline.GAP
        self._measured = ~self._unseen.repeat(2)
        self._tied = np.where(gaps < self.settings.longest_gap_s / data.knot_s, 1.0, _CUT).repeat(2)
        least = _LEAST_ACCELERATION / np.sqrt(data.weight.mean())
        for _ in range(4):
            fit = improve(data, nothing, fit, self._root_weight(1.0), steps=1)
            self.acceleration = max(_rms(spline.evaluate(fit.knots, self._points[self._measured], 2)), least)
        rough = improve(data, nothing, fit, self._root_weight(3.0), steps=1)
        noise = 1.0 if absolute_weights else self._noise(rough)
        scaled = data.residuals(rough.knots, rough.offsets) ** 2 * data.weight / noise
        heard, noise = noise, max(noise, self.settings.least_noise**2 * float(data.weight.mean()))
        self._unheard = data.count * (1 - heard / noise) + 1e-9  # the χ² that noise up to the floor would add
        data.reweight(data.weight / noise / np.maximum(1.0, scaled / _OUTLIER_SIGMAS**2) ** 2)
        self.smooth = fit
        self.fits[Choice((), 0)] = replace(fit, cost=np.inf)  # so that there is a winner even if every fit fails
        low, high = np.percentile(spline.evaluate(fit.knots, data.at), [0.5, 99.5])
        self._origins = np.linspace(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low, _ORIGINS)

    def _noise(self, fit: Fit) -> float:
        """The variance of a measurement of weight 1, from differences of successive residuals.

        A difference is free of the spline's error, and of the freedom that it took.
        """
        data = self.data
        variance = 1 / data.weight
        squares = np.diff(data.residuals(fit.knots, fit.offsets)) ** 2 / (variance[1:] + variance[:-1])
        return float(np.minimum(squares, 2 * _OUTLIER_SIGMAS**2 * np.median(squares)).mean()) + 1e-12

    def _root_weight(self, tolerance: float, in_gaps: float = 1.0) -> np.ndarray:
        return (
            np.sqrt(0.5)
            / (tolerance * self.acceleration)
            * np.where(self._measured, 1, np.minimum(self._tied, in_gaps))
        )

    def equation(self, choice: Choice) -> Equation:
        """Its parameters are those of `choice.terms`, then the forcing's gain if it acts, then the origin."""
        size = len(self._library)
        pushes = self._others[:, [term - size for term in choice.terms if term >= size]]
        if choice.forcing:
            pushes = np.column_stack([pushes, self._forcing])
        equation = Equation.free(self._library[[term for term in choice.terms if term < size]], pushes)
        if choice.forcing:
            equation.expected[-2], equation.stiffness[-2] = choice.forcing, self.settings.forcing_gain_std**-2
        return equation

    def score(self, choice: Choice, cost: float) -> float:
        """Lower is better: log χ², plus a price for each term."""
        return float(np.log(max(cost, 0.0) + self._unheard)) + self.term_price * len(choice.terms)

    @property
    def term_price(self) -> float:
        return max(self.settings.term_cost, self.settings.least_term_chi2 / self.data.count)

    def winner(self) -> Choice:
        return min(self.fits, key=lambda choice: self.score(choice, self.fits[choice].cost))

    def explains(self, choice: Choice) -> bool:
        return self.fits[choice].cost < self.settings.unexplained_misfit * self.data.count

    def recentre(self, choice: Choice) -> None:
        """Move the origin to the equilibrium nearest the motion's mean, if the same terms say the same thing there.

        ü = −u − u² is also ü = u − u² about its other equilibrium.
        """
        fit, terms, powers = self.fits[choice], list(choice.terms), self.equation(choice).powers
        at_rest = np.zeros(powers.max(initial=0) + 1)
        np.add.at(at_rest, powers[:, 0], fit.parameters[: len(powers)] * (powers[:, 1] == 0))
        columns = fit.parameters[: len(terms)] @ self._expansion.at(fit.parameters[-1])[terms]
        for root in np.roots(at_rest[::-1]):
            origin = fit.parameters[-1] + root.real
            shifted = self._expansion.at(origin)[terms]
            coefficients = np.linalg.lstsq(shifted.T, columns, rcond=None)[0]
            same = np.allclose(coefficients @ shifted, columns, rtol=0, atol=1e-9 * np.abs(columns).max())
            if same and abs(origin) < abs(self.fits[choice].parameters[-1]):
                parameters = np.concatenate([coefficients, fit.parameters[len(terms) : -1], [origin]])
                self.fits[choice] = replace(fit, parameters=parameters)

    def tighten(self, choice: Choice) -> None:
        """Refit `choice` with as small a tolerance as the data bear. A forecast needs the precision that this gives.

        It ends the search: other fits' costs no longer compare with this one's.
        """
        equation, bar = self.equation(choice), self.score(choice, self.fits[choice].cost) + 2 * self.term_price
        for _ in range(_TIGHTENINGS):
            fit = improve(
                self.data, equation, self.fits[choice], self._root_weight(self.tolerance / _STAGES[-1]), _STEPS
            )
            if not self.score(choice, fit.cost) < bar:
                break
            self.fits[choice], self.tolerance = fit, self.tolerance / _STAGES[-1]

    def covariance(self, choice: Choice) -> np.ndarray:
        return covariance(self.data, self.equation(choice), self.fits[choice], self._root_weight(self.tolerance))

    def fit(self, choice: Choice, start: Fit, stages: tuple[float, ...] = _STAGES) -> None:
        """Fit `choice` in full, and keep the result if it is that choice's best."""
        equation = self.equation(choice)
        if stages and self._unseen.any():
            start = improve(
                self.data, equation, start, self._root_weight(stages[-1] * self.tolerance, _CUT), _STEPS // 3
            )
            start = bridge(equation, start, self._unseen)
        for stage in (*stages, 1.0):
            root_weight = self._root_weight(stage * self.tolerance)
            start = improve(self.data, equation, start, root_weight, _STEPS if stage == 1 else _STEPS // 3)
        if choice not in self.fits or start.cost < self.fits[choice].cost:
            self.fits[choice] = start if np.isfinite(start.cost) else replace(start, cost=np.inf)

    def _regressions(self, around: Choice | None) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each sign of the forcing: the Gram matrix over the unshifted columns, and the forcing's gain.

        The gain is given as a linear function of (the columns' coefficients, −1).
        """
        size = self._expansion.binomial.shape[1] - 1
        parameters = np.zeros(size + 2)
        if around is None:
            fit = self.smooth
            root_weight = self._root_weight(_STAGES[0] * self.tolerance, _LOOSE)
        else:
            fit, root_weight = self.fits[around], self._root_weight(self.tolerance)
            terms = list(around.terms)
            parameters[:size] = fit.parameters[: len(terms)] @ self._expansion.at(fit.parameters[-1])[terms, :-1]
            parameters[size] = fit.parameters[-2] if around.forcing else 0
        equation = Equation.free(self._expansion.powers, np.column_stack([self._others, self._forcing]))
        fit = replace(fit, parameters=parameters)
        system, offsets = linearise(self.data, equation, fit, root_weight), len(fit.offsets)
        cost = cost_of(self.data, equation, fit, root_weight) - system.decrease
        gram = np.block([[system.schur[:-1, :-1], system.rhs[:-1, None]], [system.rhs[None, :-1], cost]])
        gram = (
            gram[offsets:, offsets:]
            - gram[offsets:, :offsets] @ inverse(gram[:offsets, :offsets]) @ gram[:offsets, offsets:]
        )
        shift = np.eye(size + 2)  # from steps to the coefficients themselves
        shift[-1, :-1] = parameters[:-1]
        gram = shift @ gram @ shift.T
        rest, regressions = [*range(size), size + 1], {}
        for sign in (around.forcing,) if around is not None and self.explains(around) else self._signs:
            stiffness = self.settings.forcing_gain_std**-2 * abs(sign)
            reduced, coupling = gram[np.ix_(rest, rest)], gram[size, rest]
            reduced[-1, -1] += stiffness
            coupling[-1] += stiffness * sign
            gain = coupling / (gram[size, size] + stiffness) if sign else 0 * coupling
            regressions[sign] = (reduced - np.outer(gain, coupling), -gain)
        return regressions

    def propose(self, around: Choice | None) -> dict[Choice, Fit]:
        """Promising choices, best first, each with its linearised cost and a start for its full fit."""
        expansion, proposals = self._expansion, {}
        step = self._origins[1] - self._origins[0]
        base = self.smooth if around is None else self.fits[around]
        for sign, (gram, gain) in self._regressions(around).items():
            if not np.isfinite(gram).all():
                continue
            found: dict[tuple[int, ...], tuple[float, float]] = {(): (gram[-1, -1], 0.0)}
            origins = self._origins if around is None else np.append(self._origins, base.parameters[-1])
            for _ in range(2):  # on the grid, then at the origins that its best subsets turn out to want
                for terms, near in best_subsets(gram, expansion, origins, self.settings.most_terms, _SHORTLIST).items():
                    if terms not in found:
                        rows = np.array([*terms, len(expansion.binomial) - 1])
                        found[terms] = refine_origin(gram, expansion.binomial, expansion.exponent, rows, near, step)
                origins = np.array([origin for _, origin in sorted(found.values())[:3]])
            for terms, (cost, origin) in found.items():
                proposals[Choice(terms, sign)] = (cost, origin, gram, gain)
        ranked = sorted(proposals, key=lambda choice: self.score(choice, proposals[choice][0]))
        self.predicted = {choice: proposals[choice][0] for choice in ranked}
        return {choice: self._start(choice, base, *proposals[choice]) for choice in _leaders(ranked)}

    def _start(self, choice: Choice, base: Fit, cost: float, origin: float, gram: np.ndarray, gain: np.ndarray) -> Fit:
        transform = self._expansion.at(origin)[list(choice.terms)]
        coefficients = inverse(transform @ gram @ transform.T) @ (transform @ gram[:, -1])
        columns = coefficients @ transform
        columns[-1] = -1
        parameters = np.array([*coefficients, *[gain @ columns] * abs(choice.forcing), origin])
        return Fit(base.knots, base.offsets, parameters, cost)

    def search(self) -> Choice:
        """Search from the fits made so far if one explains the series, and else from the smooth trajectory."""
        if not self.explains(self.winner()):
            for choice, start in self.propose(None).items():
                self.fit(choice, start)
        tried: set[Choice] = set()
        while len(tried) < _ROUNDS and (best := self.winner()) not in tried:
            tried.add(best)
            for choice, start in self.propose(best).items():
                leader = self.winner()
                bar = self.score(leader, self.fits[leader].cost) + self.term_price
                known = choice in self.fits and self.fits[choice].cost < start.cost + self.settings.least_term_chi2
                if self.score(choice, start.cost) < bar and not known:
                    self.fit(choice, start, stages=())
        return self.winner()


def _leaders(ranked: list[Choice]) -> list[Choice]:
    """The best two choices of each order."""
    orders = [len(choice.terms) for choice in ranked]
    return [choice for index, choice in enumerate(ranked) if orders[:index].count(orders[index]) < 2]


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
