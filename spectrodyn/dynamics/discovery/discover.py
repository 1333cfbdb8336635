"""One run of the ξ block on one coordinate: its model, and how far to trust it."""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.data.models import Model, Status, Term
from spectrodyn.data.signals import Drive, Signal
from spectrodyn.dynamics.discovery.selection import CONSTANT, Choice, Selection
from spectrodyn.dynamics.discovery.series import Series
from spectrodyn.dynamics.ode import Ode
from spectrodyn.dynamics.terms import equation_text, term_name
from spectrodyn.settings.discovery import DiscoverySettings

_RIVAL_PRICE = 0.4  # of a term's price: how far a rival may be behind
_LEAST_MEASUREMENTS = 40  # fewer cannot tell five terms from noise


@dataclass(frozen=True)
class Finding:
    """A run's answer, and what the next run needs of it."""

    model: Model
    ode: Ode | None = None
    """The equation, if it is stable."""
    choice: Choice | None = None
    parameters: np.ndarray | None = None
    """Those of `choice`, in SI units along `direction`."""
    direction: np.ndarray | None = None
    since_s: float = 0.0
    held: bool = False
    """Whether a model of the motion since `since_s` has been stable."""
    former: "Finding | None" = None
    """The last finding before `since_s`, until a new model is stable."""


def discover(
    series: Series,
    drive: Drive,
    settings: DiscoverySettings,
    *,
    compartment: int,
    direction: np.ndarray,
    previous: Finding | None = None,
) -> Finding:
    """Find the ODE of `series`, the displacement of `compartment` along the unit vector `direction`.

    `previous` is the last run's finding on the same coordinate. It warms the search, and a model is stable only if it
    agrees with it. When a model that was stable no longer holds, the dynamics have changed, and only later data count.
    """
    if previous is None or (previous.direction is not None and previous.direction @ direction < 0.9):
        previous = Finding(unexplained(compartment, direction))

    def run(start: Finding, retry: bool = False) -> Finding:
        try:
            # Most candidates are wrong, and some diverge. They lose by their cost.
            with np.errstate(all="ignore"):
                return _run(series, drive, settings, compartment, direction, start, retry)
        except np.linalg.LinAlgError:
            return Finding(unexplained(compartment, direction, start.since_s), since_s=start.since_s)

    # What looked like a change may have been a few bad readouts, which the history has since repaired.
    if previous.former is not None and (finding := run(previous.former, retry=True)).choice is not None:
        return finding
    finding = run(previous)
    if finding.choice is None and previous.held:
        # The change lies between the last run and this one.
        since_s = float(series.time_s[-1])
        return Finding(unexplained(compartment, direction, since_s), since_s=since_s, former=previous)
    return finding if finding.held else replace(finding, former=previous.former)


def unexplained(
    compartment: int, direction: np.ndarray, since_s: float = 0.0, l_curve: tuple[tuple[int, float], ...] = ()
) -> Model:
    """The model of a motion that no sparse ODE explains."""
    return Model(
        compartment, _pair(direction), 0.0, "unexplained", "u'' = unknown", (), since_s=since_s, l_curve=l_curve
    )


def _pair(vector: np.ndarray) -> tuple[float, float]:
    return float(vector[0]) + 0.0, float(vector[1]) + 0.0


def _run(
    series: Series,
    drive: Drive,
    settings: DiscoverySettings,
    compartment: int,
    direction: np.ndarray,
    previous: Finding,
    retry: bool,
) -> Finding:
    """With `retry`, give up unless the previous terms still explain the series."""
    series = series.since(previous.since_s)
    if len(series.time_s) < _LEAST_MEASUREMENTS or np.ptp(series.u_m) == 0:
        return Finding(unexplained(compartment, direction, previous.since_s), since_s=previous.since_s)
    selection = Selection(series, drive, settings)
    if previous.choice is not None and previous.parameters is not None and _is_plain(selection, previous.choice):
        start = previous.parameters.copy()
        start[-1] -= selection.data.mean_m
        selection.fit(previous.choice, replace(selection.smooth, parameters=start / _units(selection, previous.choice)))
    choice = selection.winner() if retry and not selection.explains(selection.winner()) else selection.search()
    curve: dict[int, float] = {}
    for other, cost in (selection.predicted | {other: fit.cost for other, fit in selection.fits.items()}).items():
        curve[len(other.terms)] = min(curve.get(len(other.terms), np.inf), float(cost) / selection.data.count)
    l_curve = tuple(sorted((order, cost) for order, cost in curve.items() if 0 < cost < np.inf))
    since_s = selection.data.start_s
    if not selection.explains(choice):
        return Finding(unexplained(compartment, direction, since_s, l_curve), since_s=previous.since_s)

    selection.recentre(choice)
    rivals = _rivals(selection, choice)
    selection.tighten(choice)
    parameters = _parameters(selection, choice)
    units = _units(selection, choice)
    covariance = selection.covariance(choice) * np.outer(units, units)
    std = np.sqrt(np.abs(np.diag(covariance)))
    count = len(choice.terms)
    stable = (
        previous.choice == choice
        and previous.parameters is not None
        and all(set(rival.terms) >= set(choice.terms) for rival in rivals)
        and selection.data.weight.mean() > settings.stable_noise**-2
        and bool((std[:count] < settings.stable_fraction * np.abs(parameters[:count])).all())
        and np.allclose(previous.parameters[:count], parameters[:count], rtol=3 * settings.stable_fraction, atol=0)
    )
    status: Status = "stable" if stable else "provisional"
    sign = choice.forcing or 1
    terms = _terms(selection, choice, std)
    model = Model(
        compartment,
        _pair(sign * direction),
        float(sign * parameters[-1]),
        status,
        equation_text(terms, bool(choice.forcing)),
        terms,
        forced=bool(choice.forcing),
        since_s=since_s,
        l_curve=l_curve,
        rivals=tuple(equation_text(_terms(selection, rival), bool(rival.forcing)) for rival in rivals),
    )
    ode = _ode(selection, choice, direction, covariance) if stable else None
    return Finding(model, ode, choice, parameters, direction, previous.since_s, stable or previous.held)


def _is_plain(selection: Selection, choice: Choice) -> bool:
    """Whether all of a choice's terms still exist."""
    return max(choice.terms, default=0) < len(selection.settings.library) + len(_other_names(selection))


def _other_names(selection: Selection) -> list[str]:
    return [*selection.surrogates, CONSTANT] if selection.surrogates else []


def _units(selection: Selection, choice: Choice) -> np.ndarray:
    """What takes each of a choice's parameters to SI units."""
    data, acceleration = selection.data, selection.acceleration_unit
    units = [acceleration * data.knot_s**j / data.unit_m ** (i + j) for i, j in selection.settings.library]
    units += [acceleration / values.std() for values in selection.surrogates.values()] + [acceleration]
    return np.array([*(units[term] for term in choice.terms), *[1.0] * abs(choice.forcing), data.unit_m])


def _parameters(selection: Selection, choice: Choice) -> np.ndarray:
    parameters = selection.fits[choice].parameters * _units(selection, choice)
    parameters[-1] += selection.data.mean_m
    return parameters


def _rivals(selection: Selection, choice: Choice) -> list[Choice]:
    """Choices that fit about as well. One that only adds terms to the winner must have earned most of their price."""

    def behind(other: Choice) -> float:
        scores = [selection.score(each, selection.fits[each].cost) for each in (other, choice)]
        return (scores[0] - scores[1]) / selection.term_price

    return [other for other in selection.fits if other != choice and behind(other) < _RIVAL_PRICE]


def _surrogate_gains(selection: Selection, choice: Choice) -> tuple[dict[str, float], float]:
    """The gains of the surrogates as they arrive, and the constant that goes with them."""
    size, names = len(selection.settings.library), _other_names(selection)
    values = zip(choice.terms, _parameters(selection, choice).tolist(), strict=False)
    gains = {names[term - size]: value for term, value in values if term >= size}
    constant = gains.pop(CONSTANT, 0.0)
    return gains, constant - sum(gain * float(selection.surrogates[name].mean()) for name, gain in gains.items())


def _terms(selection: Selection, choice: Choice, std: np.ndarray | None = None) -> tuple[Term, ...]:
    """The terms, with u turned to point the way that the forcing pushes."""
    library, names, terms = selection.settings.library, _other_names(selection), []
    for index, (term, value) in enumerate(zip(choice.terms, _parameters(selection, choice), strict=False)):
        powers = library[term] if term < len(library) else (0, 0)
        name = term_name(powers) if term < len(library) else names[term - len(library)]
        sign = (choice.forcing or 1) ** (sum(powers) + 1)
        terms.append(Term(name, powers, float(sign * value), None if std is None else float(std[index])))
    return tuple(terms)


def _ode(selection: Selection, choice: Choice, direction: np.ndarray, covariance: np.ndarray) -> Ode:
    parameters, powers = _parameters(selection, choice), selection.equation(choice).powers
    kept = [*range(len(powers)), -1]
    std = np.sqrt(np.abs(np.diag(covariance)[kept])) + 1e-100
    values, vectors = np.linalg.eigh(covariance[np.ix_(kept, kept)] / np.outer(std, std))
    gains, constant = _surrogate_gains(selection, choice)
    data, knots = selection.data, selection.fits[choice].knots
    return Ode(
        direction,
        float(parameters[-1]),
        powers,
        parameters[: len(powers)].copy(),
        np.ascontiguousarray((vectors * np.sqrt(np.maximum(values, 0))).T * std),
        float(data.unit_m * np.sqrt(len(parameters) / data.weight.sum())),
        selection.tolerance * selection.acceleration * selection.acceleration_unit,
        data.start_s,
        selection.settings.longest_gap_s,
        Signal(data.start_s + (np.arange(len(knots)) - 1) * data.knot_s, data.mean_m + knots * data.unit_m),
        float(parameters[-2]) if choice.forcing else 0.0,
        constant,
        gains,
    )
