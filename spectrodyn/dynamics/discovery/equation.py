"""One run of the ξ block on one coordinate: its equation, and how far to trust it."""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.data.models import Range
from spectrodyn.data.signals import Signal
from spectrodyn.dynamics.discovery.adequacy import acceleration_error
from spectrodyn.dynamics.discovery.library import ANY_GAIN, Choice
from spectrodyn.dynamics.discovery.selection import Inputs, Selection, rms
from spectrodyn.dynamics.discovery.series import Series
from spectrodyn.dynamics.law import mirrored
from spectrodyn.numerics.dense import inverse
from spectrodyn.settings.discovery import DiscoverySettings

_RIVAL_PRICE = 0.4  # of a term's price: how far a rival may be behind. By default that is a χ² of at least 10.
_LEAST_MEASUREMENTS = 40  # fewer cannot tell five terms from noise
_SHOWN_GAIN = 1.5  # in units of `forcing_gain_std`: a gain this far from 1 is reported
_SHARED_NOISE = 1.2  # on the variance, as all share the reference's noise: errors are then 1.0 σ RMS on random laws


@dataclass(frozen=True)
class Estimate:
    """A choice of terms with its parameters: the coefficients of `choice.columns`, and then the origin, in SI units."""

    choice: Choice
    parameters: np.ndarray
    constant: float = 0.0
    """What the equation gains when the surrogate signals are taken as they arrive, and not about their means."""

    def mirrored(self) -> "Estimate":
        """The same equation once its coordinate has changed sign."""
        forcing = self.choice.forcing if self.choice.forcing == ANY_GAIN else -self.choice.forcing
        parameters = np.append(mirrored(self.choice.columns, self.parameters[:-1]), -self.parameters[-1])
        return Estimate(Choice(self.choice.features, forcing), parameters, -self.constant)

    @property
    def gain(self) -> float:
        """The forcing's."""
        return float(self.parameters[-2]) if self.choice.forcing else 0.0


@dataclass(frozen=True)
class Evidence:
    """What the data say of an estimate."""

    covariance: np.ndarray
    """Of its parameters, from the noise."""
    by_scale: np.ndarray
    """[parameter]: how each would change if u were larger by a fraction, per unit of it."""
    rivals: tuple[Estimate, ...]
    error: float
    """Of the acceleration, as a fraction of its RMS, as far as terms from outside the library show one."""
    approximate: bool
    """Whether that error is too large for a stable law, beyond any chance."""
    path: Signal
    """The spline knots of the fitted trajectory, at their times."""
    path_std_m: float
    acceleration_m_s2: float
    """RMS."""
    tolerance_m_s2: float
    range_seen: Range
    offsets: np.ndarray
    """The fitted sizes of the series' patterns."""


@dataclass(frozen=True)
class Finding:
    """A run's answer, and what the next run needs of it. An unexplained motion has no estimate."""

    estimate: Estimate | None = None
    evidence: Evidence | None = None
    since_s: float = 0.0
    """Earlier data belong to other dynamics."""
    start_s: float = 0.0
    """The time of the first measurement that was used."""
    l_curve: tuple[tuple[int, float], ...] = ()
    stable: bool = False
    held: bool = False
    """Whether a model of the motion since `since_s` has been stable."""
    former: "Finding | None" = None
    """The last finding before `since_s`, until a new model is stable."""

    def moved(self, sign: int, shift_m: float) -> "Finding":
        """For the next run, whose coordinate is sign · (this one) + shift_m."""
        estimate = self.estimate if self.estimate is None or sign > 0 else self.estimate.mirrored()
        if estimate is not None:
            origin = estimate.parameters[-1] + shift_m
            estimate = replace(estimate, parameters=np.append(estimate.parameters[:-1], origin))
        return replace(self, estimate=estimate, evidence=None, former=self.former and self.former.moved(sign, shift_m))


def find_equation(
    series: Series, inputs: Inputs, settings: DiscoverySettings, previous: Finding, start: Estimate | None = None
) -> Finding:
    """Find the equation of `series`.

    `previous` is the last run's finding on the same coordinate. It warms the search, unless `start` does, and an
    equation is stable only if it agrees with it. When one that was stable no longer holds, the dynamics have changed,
    and only later data count.
    """

    def run(last: Finding, retry: bool = False) -> Finding:
        try:
            # Most candidates are wrong, and some diverge. They lose by their cost.
            with np.errstate(all="ignore"):
                return _run(series.since(last.since_s), inputs, settings, last, start or last.estimate, retry)
        except np.linalg.LinAlgError:
            return Finding(since_s=last.since_s, start_s=last.since_s)

    # What looked like a change may have been a few bad readouts, which the history has since repaired.
    if previous.former is not None and (finding := run(previous.former, retry=True)).estimate is not None:
        return finding
    finding = run(previous)
    if finding.estimate is None and previous.held:
        # The change lies between the last run and this one.
        now_s = float(series.time_s[-1])
        return Finding(since_s=now_s, start_s=now_s, former=previous)
    return finding if finding.held else replace(finding, former=previous.former)


def _run(
    series: Series, inputs: Inputs, settings: DiscoverySettings, previous: Finding, start: Estimate | None, retry: bool
) -> Finding:
    """With `retry`, give up unless the terms of `start` still explain the series."""
    if len(series.time_s) < _LEAST_MEASUREMENTS or np.ptp(series.u_m) == 0:
        return Finding(since_s=previous.since_s, start_s=previous.since_s)
    selection = Selection(series, inputs, settings)
    data = selection.data
    trusted = previous.estimate.choice if previous.stable and previous.estimate is not None else None
    if start is not None and selection.offers(start.choice):
        parameters = np.append(start.parameters[:-1], start.parameters[-1] - data.mean_m)
        selection.resume(start.choice, parameters, close=start.choice == trusted)
    choice = selection.winner() if retry and not selection.explains(selection.winner()) else selection.search(trusted)
    finding = Finding(since_s=previous.since_s, start_s=data.start_s, l_curve=_l_curve(selection))
    if not selection.explains(choice):
        return finding
    for each in (choice, *(others := _rivals(selection, choice))):
        moved = selection.recentred(each, selection.fits[each])
        if selection.library.allows(each.features, moved.parameters):
            selection.fits[each] = moved
    rivals = tuple(_estimate(selection, rival) for rival in others)
    choice = _with_gain_tested(selection, choice)
    selection.tighten(choice)
    estimate, evidence = _estimate(selection, choice), _evidence(selection, choice, rivals)
    stable = previous.estimate is not None and _is_stable(selection, estimate, evidence, previous.estimate)
    return replace(finding, estimate=estimate, evidence=evidence, stable=stable, held=stable or previous.held)


def _l_curve(selection: Selection) -> tuple[tuple[int, float], ...]:
    """(order, χ² per measurement) of the best choice of each order."""
    curve: dict[int, float] = {}
    for choice, cost in (selection.predicted | {choice: fit.cost for choice, fit in selection.fits.items()}).items():
        order = len(choice.features)
        curve[order] = min(curve.get(order, np.inf), float(cost) / selection.data.count)
    return tuple(sorted((order, cost) for order, cost in curve.items() if 0 < cost < np.inf))


def _estimate(selection: Selection, choice: Choice) -> Estimate:
    parameters = selection.fits[choice].parameters.copy()
    parameters[-1] += selection.data.mean_m
    means = [selection.signal_means.get(feature.other, 0.0) if feature.other else 0.0 for feature in choice.columns]
    return Estimate(choice, parameters, -float(parameters[:-1] @ means))


def _rivals(selection: Selection, choice: Choice) -> list[Choice]:
    """Choices with other terms that fit about as well. Leaving out a term that the user gave makes no rival."""

    def priced(some: Choice) -> tuple[set[object], bool]:
        return {feature for feature in some.features if selection.library.prices[feature]}, bool(some.forcing)

    def behind(other: Choice) -> float:
        scores = [selection.score(each, selection.fits[each].cost) for each in (other, choice)]
        return (scores[0] - scores[1]) / selection.term_price

    close = [other for other in selection.fits if priced(other) != priced(choice) and behind(other) < _RIVAL_PRICE]
    return [*{other.features: other for other in sorted(close, key=behind, reverse=True)}.values()][::-1]


def _with_gain_tested(selection: Selection, choice: Choice) -> Choice:
    """`choice`, with the forcing's gain set free if the data put it further from 1 than imperfections do."""
    fit, limit = selection.fits[choice], _SHOWN_GAIN * selection.settings.forcing_gain_std
    if abs(choice.forcing) != 1 or abs(fit.parameters[-2] - choice.forcing) < limit:
        return choice
    selection.fit(free := Choice(choice.features, ANY_GAIN), fit, stages=())
    return free if selection.explains(free) else choice


def _is_stable(selection: Selection, estimate: Estimate, evidence: Evidence, last: Estimate) -> bool:
    """Whether an estimate meets the `stable_` settings, and agrees with the last run's."""
    settings, data, features = selection.settings, selection.data, estimate.choice.features
    if (last.choice.features, np.sign(last.gain)) != (features, np.sign(estimate.gain)):
        return False
    own = slice(len(features))
    coefficients, values = estimate.parameters[own], selection.evaluation(estimate.choice).values[own]
    # A term that the user gave may be absent. It is known well enough once it could add little to the acceleration.
    slight = settings.stable_error * selection.acceleration / np.sqrt(np.mean(values**2, axis=1))
    given = np.array([selection.library.prices[feature] == 0 for feature in features])
    margin = np.maximum(settings.stable_fraction * np.abs(coefficients), slight * given)
    return bool(
        all(set(rival.choice.features) >= set(features) for rival in evidence.rivals)
        and data.weight.mean() * data.rms_m**2 > settings.stable_noise**-2
        and (np.abs(np.diag(evidence.covariance))[own] < margin**2).all()
        and (np.abs(last.parameters[own] - coefficients) < 3 * margin).all()
        and evidence.error <= settings.stable_error
    )


def _evidence(selection: Selection, choice: Choice, rivals: tuple[Estimate, ...]) -> Evidence:
    settings, data, fit, at = selection.settings, selection.data, selection.fits[choice], selection.evaluation(choice)
    # A partner's path is about as noisy as the series itself.
    covariance = _SHARED_NOISE * (1 + len(choice.partners)) * selection.covariance(choice)
    error, limit = acceleration_error(selection, choice), settings.stable_error
    # If u is larger by the fraction s, its equation is (1 + s) · F(u / (1 + s), v / (1 + s)).
    change = at.wanted - (at.x[:2] * at.slopes[0]).sum(axis=0)
    columns = at.sensitivities
    return Evidence(
        covariance,
        inverse(columns @ columns.T) @ columns @ change,
        rivals,
        error,
        error > limit and acceleration_error(selection, choice, settings.least_term_chi2) > limit,
        Signal(data.start_s + (np.arange(len(fit.knots)) - 1) * data.knot_s, data.mean_m + fit.knots),
        float(np.sqrt(len(fit.parameters) / data.weight.sum())),
        rms(at.acceleration[selection.measured]),
        selection.tolerance * selection.acceleration,
        Range.of(*at.x[:2, selection.measured]),
        fit.offsets,
    )
