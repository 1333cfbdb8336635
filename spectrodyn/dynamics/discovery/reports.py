"""A discovered law as results and messages hold it."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from spectrodyn.data.models import Coordinate, Model, NamedTerm, NormalMode, Range, Status, System, SystemEquation, Term
from spectrodyn.dynamics.discovery.axis import Axis
from spectrodyn.dynamics.discovery.equation import Estimate
from spectrodyn.dynamics.discovery.library import ANY_GAIN
from spectrodyn.dynamics.law import Law
from spectrodyn.dynamics.terms import CONSTANT, FORCING, Feature, equation_text
from spectrodyn.settings.discovery import DiscoverySettings

Numbers = Mapping[int, int]
"""The number by which each axis is shown, from its own."""


def unexplained(compartment: int, direction: np.ndarray, l_curve: tuple[tuple[int, float], ...] = ()) -> Model:
    """The model of a motion that no sparse ODE explains."""
    x, y = direction.tolist()
    return Model(compartment, (x + 0.0, y + 0.0), 0.0, "unexplained", "u'' = unknown", (), l_curve=l_curve)


def term(feature: Feature, coefficient: float, std: float | None = None) -> Term:
    """A term of one coordinate's own equation."""
    return Term(feature.name(), feature.powers, float(coefficient), std, feature.expression is not None)


def modes(law: Law) -> tuple[NormalMode, ...]:
    """Slowest first."""
    pairs = sorted((value for value in law.eigenvalues().astype(complex).tolist() if value.imag > 0), key=abs)
    return tuple(NormalMode(abs(value) / (2 * np.pi), -value.real / abs(value) + 0.0) for value in pairs)


def alone(model: Model, law: Law | None, name: str) -> System:
    """The system of a model whose coordinate, called `name`, is coupled to no other."""
    own, rigid = name.removeprefix("u"), model.coordinate is None
    label, direction = (model.compartment, model.direction) if rigid else (None, None)
    coordinate = Coordinate(name, label, direction, model.origin_m, model.coordinate, model.weights, model.range_seen)
    if law is None or model.status == "unexplained":
        equation = SystemEquation(name, f"{name}'' = unknown", ())
        return System("unexplained", (coordinate,), (equation,), since_s=model.since_s)
    terms = tuple(
        NamedTerm(Feature(t.powers).name(own) if any(t.powers) else t.name, t.coefficient, t.std, t.expression)
        for t in model.terms
    )
    text = equation_text(terms, model.forced, model.forcing_gain, own)
    equation = SystemEquation(name, text, terms, model.forcing_gain * model.forced)
    return System(model.status, (coordinate,), (equation,), modes(law), model.rivals, model.since_s)


def _place(axis: Axis) -> Model:
    """What the axis is of, as an unexplained model."""
    body, finding = axis.body, axis.finding
    direction = axis.weights
    if body.field_axes is not None:
        direction = np.linalg.inv(axis.frame)[:, axis.row] @ body.field_axes
        direction = direction / np.linalg.norm(direction) if direction.any() else np.array([1.0, 0.0])
    model = replace(unexplained(body.compartment, direction, finding.l_curve), since_s=finding.start_s)
    if body.fields is None or body.field_weights is None:
        return replace(model, coordinate=body.fields and body.fields[axis.row])
    weights = axis.weights @ body.field_weights
    named = dict(zip(body.fields, weights.tolist(), strict=True))
    return replace(model, coordinate=body.fields[int(np.abs(weights).argmax())], weights=named)


def _scale_std(axis: Axis) -> float:
    return 0.0 if axis.body.scale_std is None else axis.body.scale_std(axis.weights)


def _terms(
    group: Sequence[Axis], law: Law, row: int, settings: DiscoverySettings
) -> list[tuple[Feature, float, float | None]]:
    """The feature, coefficient and standard deviation of each term of one equation, but for the forcing."""
    axis, start = group[row], sum(map(len, law.equations[:row]))
    estimate, evidence = axis.finding.estimate, axis.finding.evidence
    assert estimate is not None and evidence is not None
    variance = np.abs(np.diag(evidence.covariance)) + (_scale_std(axis) * evidence.by_scale) ** 2
    variances, terms = dict(zip(estimate.choice.columns, variance.tolist(), strict=False)), []
    scales = {other.number: _scale_std(other) for other in group}
    for feature, value in zip(law.equations[row], law.coefficients[start:].tolist(), strict=False):
        # What is left of a constant once the origins have taken it up is below what a search would see.
        slight = abs(value) < settings.stable_error * evidence.acceleration_m_s2 and not estimate.constant
        if feature == FORCING or (feature == CONSTANT and slight):
            continue
        by_partner = 0.0 if feature.partner is None else feature.other_power * value * scales[feature.partner]
        known = feature in variances and feature != CONSTANT and axis.body.states_errors
        terms.append((feature, value, (variances[feature] + by_partner**2) ** 0.5 if known else None))
    return terms


def _gain(estimate: Estimate) -> float:
    """The forcing's, as it is shown."""
    return estimate.gain if estimate.choice.forcing == ANY_GAIN else float(estimate.choice.forcing)


def _named(terms: Sequence[tuple[Feature, float, float | None]], own: str, numbers: Numbers) -> tuple[NamedTerm, ...]:
    return tuple(NamedTerm(f.name(own, numbers), value, std, f.expression is not None) for f, value, std in terms)


def _rivals(axis: Axis, own: str, numbers: Numbers) -> tuple[str, ...]:
    texts = []
    for rival in axis.finding.evidence.rivals if axis.finding.evidence else ():
        terms = [(f, value, None) for f, value in zip(rival.choice.features, rival.parameters.tolist(), strict=False)]
        number = own or (str(numbers[axis.number]) if rival.choice.partners else "")
        texts.append(equation_text(_named(terms, number, numbers), bool(rival.gain), _gain(rival), number))
    return tuple(texts)


def _range(axis: Axis, origin_m: float) -> Range:
    estimate, evidence = axis.finding.estimate, axis.finding.evidence
    assert estimate is not None and evidence is not None
    low, high = (float(end + estimate.parameters[-1] - origin_m) for end in evidence.range_seen.u_m)
    return replace(evidence.range_seen, u_m=(low, high))


def _status(axes: Sequence[Axis]) -> Status:
    return "stable" if all(axis.stable for axis in axes) else "provisional"


def models(group: Sequence[Axis], law: Law | None, numbers: Numbers, settings: DiscoverySettings) -> dict[int, Model]:
    """By axis number: the models of the axes of a system that obey an equation of their own, or none at all."""
    if law is None:
        return {axis.number: _place(axis) for axis in group}
    found = {}
    for row, axis in enumerate(group):
        estimate, origin_m = axis.finding.estimate, float(law.origin[row])
        if estimate is None or estimate.choice.partners:
            continue
        terms, forced = tuple(term(*each) for each in _terms(group, law, row, settings)), bool(estimate.gain)
        found[axis.number] = replace(
            _place(axis),
            origin_m=origin_m,
            status=_status([axis]),
            equation=equation_text(terms, forced, _gain(estimate)),
            terms=terms,
            forced=forced,
            forcing_gain=_gain(estimate) or 1.0,
            rivals=_rivals(axis, "", numbers),
            range_seen=_range(axis, origin_m),
        )
    return found


def system(group: Sequence[Axis], law: Law | None, numbers: Numbers, settings: DiscoverySettings) -> System:
    """The system of coupled axes, or of one axis. Without a law it is unexplained."""
    if law is None:
        return alone(_place(group[0]), None, f"u{numbers[group[0].number]}")
    coordinates, equations, rivals = [], [], list[str]()
    for row, axis in enumerate(group):
        assert axis.finding.estimate is not None
        own, gain, origin_m = str(numbers[axis.number]), _gain(axis.finding.estimate), float(law.origin[row])
        (coordinate,) = alone(_place(axis), None, f"u{own}").coordinates
        coordinates.append(replace(coordinate, origin_m=origin_m, range_seen=_range(axis, origin_m)))
        terms = _named(_terms(group, law, row, settings), own, numbers)
        equations.append(SystemEquation(f"u{own}", equation_text(terms, bool(gain), gain, own), terms, gain))
        rivals += _rivals(axis, own, numbers)
    since_s = max(axis.finding.start_s for axis in group)
    return System(_status(group), tuple(coordinates), tuple(equations), modes(law), tuple(rivals), since_s)
