"""From one equation per axis to systems: their origins, their check as a whole, and the laws that can be trusted."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations

import numpy as np

from spectrodyn.data.events import Notice
from spectrodyn.data.models import Model, System
from spectrodyn.data.signals import Drive
from spectrodyn.dynamics.discovery import reports
from spectrodyn.dynamics.discovery.axis import Axis, share_of_motion
from spectrodyn.dynamics.discovery.selection import rms
from spectrodyn.dynamics.law import Law
from spectrodyn.dynamics.ode import Ode
from spectrodyn.dynamics.terms import CONSTANT, POSITION, Feature, Variable
from spectrodyn.numerics import spline
from spectrodyn.numerics.dense import block_diag
from spectrodyn.settings.discovery import DiscoverySettings

MOST = 0.5
"""The share of a learnt field's variance that must have a law, for any of it to have one."""
_MIMIC_ERROR = 0.1  # of the acceleration: with partners or learnt fields, an equation further off mimics the motion
_MAIN_SHARE = 0.9  # of a field's variance: stable modes that hold this much are trusted without the others
_FREE_RUNS = 6  # starts, spread over the history
_FREE_RUN_S = 2.0  # longer than the lags by which one breathing mode can seem to drive another
_FREE_RUN_ERROR = 0.2  # of the RMS displacement: right laws stay under a tenth, and chaos has no time to exceed this


@dataclass(frozen=True)
class Laws:
    """The result of a run of the ξ block."""

    axes: tuple[Axis, ...] = ()
    models: tuple[Model, ...] = ()
    systems: tuple[System, ...] = ()
    odes: tuple[Ode, ...] = ()
    """The stable laws, each of whole bodies."""
    explained: Mapping[int, Mapping[Feature, float]] = field(default_factory=dict)
    """The coefficients of each axis that has an equation, by its number."""
    approximate: bool = False
    """Whether terms from outside the library fit one of those clearly better. Learnt fields do not count."""

    def ode_of(self, compartment: int) -> Ode | None:
        return next((ode for ode in self.odes if compartment in ode.compartments), None)

    def notices(self, final: bool) -> list[Notice]:
        """What the operator should know. A provisional law usually has rivals for a while, so most wait for the end."""
        rigid = [system for system in self.systems if system.coordinates[0].field is None]  # a field has any gain
        gains = [abs(equation.forcing_gain) for s in rigid if s.status == "stable" for equation in s.equations]
        odd, rivals = (
            [f"{gain:.4g}" for gain in gains if gain not in (0, 1)],
            [r for s in self.systems for r in s.rivals],
        )
        findings, texts = [axis.finding for axis in self.axes if axis.number in self.explained], {}
        if any(finding.held and finding.since_s > 0 for finding in findings):
            texts["dynamics_changed"] = "The dynamics changed during the scan. A model holds from its since_s on."
        if final and rivals:
            texts["rival_terms"] = f"Other terms fit about as well: {'; '.join(rivals)}. A longer scan may decide."
        if final and odd:
            texts["forcing_gain"] = (
                f"The forcing acts with a gain of {' and '.join(odd)}, not 1. Check its unit and its calibration, and "
                "the field of view, which sets the scale of the displacement."
            )
        if final and self.approximate:
            texts["missing_terms"] = (
                "An equation only approximates the motion: terms from outside the library fit better. Name the terms "
                "that you expect, such as abs(v) * v, in discovery.extra_terms."
            )
        return [Notice(code, text) for code, text in texts.items()]


def _is_linear_in_u(features: Sequence[Feature]) -> bool:
    """Whether u is there only as itself, so that its origin and a constant are one unknown."""
    return all(feature == POSITION for feature in features if feature.uses_u)


def _constant(axis: Axis, axes: Sequence[Axis], origin_m: dict[int, float]) -> float:
    """The constant of an axis' equation about `origin_m`, with its signals about their means."""
    estimate = axis.finding.estimate
    assert estimate is not None
    shifts = {Feature(other=Variable("u", o.number)): origin_m.get(o.number, o.origin_m) - o.origin_m for o in axes}
    shifts |= {CONSTANT: 1.0, POSITION: origin_m[axis.number] - estimate.parameters[-1]}
    return float(estimate.parameters[:-1] @ [shifts.get(feature, 0.0) for feature in estimate.choice.columns])


def origins(axes: Sequence[Axis]) -> dict[int, float]:
    """The origin of each explained axis, by its number: the system's equilibrium.

    Nonlinear terms fix their own coordinate's. The other origins are those that leave the equations no constant.
    """
    estimates = {axis.number: axis.finding.estimate for axis in axes if axis.finding.estimate is not None}
    found = {number: float(estimate.parameters[-1]) for number, estimate in estimates.items()}
    free = [number for number, estimate in estimates.items() if _is_linear_in_u(estimate.choice.features)]
    if not free or not any(estimate.choice.partners for estimate in estimates.values()):
        return found
    explained = [axis for axis in axes if axis.number in found]

    def constants(origin_m: dict[int, float]) -> np.ndarray:
        return np.array([_constant(axis, axes, origin_m) for axis in explained])

    slopes = np.transpose([constants(found | {number: found[number] + 1}) - constants(found) for number in free])
    steps = np.linalg.lstsq(slopes, -constants(found), rcond=1e-3)[0]
    return found | {number: found[number] + float(step) for number, step in zip(free, steps, strict=True)}


def _groups(axes: Sequence[Axis], linked: Callable[[Axis, Axis], bool]) -> list[list[Axis]]:
    """The connected components of the axes, each in the axes' order."""
    labels = list(range(len(axes)))
    for (i, a), (j, b) in permutations(enumerate(axes), 2):
        if linked(a, b):
            joined = labels[i], labels[j]
            labels = [min(joined) if label in joined else label for label in labels]
    return [[axis for axis, own in zip(axes, labels, strict=True) if own == label] for label in sorted(set(labels))]


def _error(axis: Axis) -> float:
    return 0.0 if axis.finding.evidence is None else axis.finding.evidence.error


def _partners(axis: Axis) -> set[int]:
    return set() if axis.finding.estimate is None else axis.finding.estimate.choice.partners


def _coupled(a: Axis, b: Axis) -> bool:
    return b.number in _partners(a)


@dataclass(frozen=True)
class _Explained:
    """An axis' equation about the system's origins, with its signals as they arrive."""

    axis: Axis
    origin_m: float
    constant: float

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        assert self.axis.finding.estimate is not None
        columns = self.axis.finding.estimate.choice.columns
        return (*columns, CONSTANT) if self.constant and CONSTANT not in columns else columns

    @cached_property
    def coefficients(self) -> np.ndarray:
        assert self.axis.finding.estimate is not None
        values = np.append(self.axis.finding.estimate.parameters[:-1], 0)[: len(self.features)]
        return np.where([feature == CONSTANT for feature in self.features], self.constant, values)


def _law(equations: Sequence[_Explained], still_m: Sequence[float] = ()) -> Law:
    """With a further coordinate that has no terms for each of `still_m`."""
    return Law(
        (*(equation.features for equation in equations), *[()] * len(still_m)),
        np.concatenate([equation.coefficients for equation in equations]),
        np.array([*(equation.origin_m for equation in equations), *still_m]),
        (*(equation.axis.number for equation in equations), *range(-len(still_m), 0)),
    )


def _runs_free(group: Sequence[Axis], law: Law, drive: Drive) -> bool:
    """Whether the system alone reproduces the motion.

    Each equation was fitted with its partners' paths given. If one coordinate merely lags another, both equations can
    state that same lag, and together predict nothing.
    """
    paths = [axis.finding.evidence.path for axis in group if axis.finding.evidence is not None]
    knot_s, first_s = group[0].body.knot_s, max(path.time_s[2] for path in paths)
    span_s = min(path.time_s[-3] for path in paths) - first_s
    ahead_s, errors = np.arange(0, min(_FREE_RUN_S, span_s / 2), knot_s), []
    for start_s in first_s + np.linspace(0, span_s - ahead_s.max(initial=0), _FREE_RUNS) if len(ahead_s) else ():
        times = [(start_s + ahead_s - path.time_s[1]) / knot_s for path in paths]
        u, v = (
            np.array([spline.evaluate(p.values, at, n) for p, at in zip(paths, times, strict=True)]) for n in (0, 1)
        )
        start = np.append(u[:, 0], v[:, 0] / knot_s)[:, None]
        solved = law.solve(start, start_s + ahead_s, law.read(drive, start_s + ahead_s))[:, : len(paths), 0]
        with np.errstate(all="ignore"):
            errors.append(rms(np.nan_to_num((solved - u.T) / [path.values.std() for path in paths], nan=np.inf)))
    return bool(errors) and bool(np.sort(errors)[len(errors) // 2] < _FREE_RUN_ERROR)


def _ode(equations: Sequence[_Explained], settings: DiscoverySettings) -> Ode:
    """The law of all the axes of some bodies."""
    bodies = {id(equation.axis.body): equation.axis for equation in equations}
    first = dict(zip(bodies, np.cumsum([0, *(len(axis.frame) for axis in bodies.values())]).tolist(), strict=False))
    whole = block_diag(*(axis.frame for axis in bodies.values()))
    moving = [first[id(equation.axis.body)] + equation.axis.row for equation in equations]
    still = [row for row in range(len(whole)) if row not in moving]
    law = _law(equations, [0.0] * len(still))
    evidence = [equation.axis.finding.evidence for equation in equations if equation.axis.finding.evidence]
    spread, start = [], 0
    for row, (equation, own) in enumerate(zip(equations, evidence, strict=True)):
        std = np.sqrt(np.abs(np.diag(own.covariance))) + 1e-100
        values, vectors = np.linalg.eigh(own.covariance / np.outer(std, std))
        errors = np.zeros((len(std), len(law.coefficients) + len(whole)))
        places = [*range(start, start + len(std) - 1), len(law.coefficients) + row]
        errors[:, places] = (vectors * np.sqrt(np.maximum(values, 0))).T * std
        spread.append(errors)
        start += len(equation.features)
    tolerances = [own.tolerance_m_s2 for own in evidence]
    return Ode(
        tuple(axis.body.compartment for axis in bodies.values()),
        whole[moving + still],
        law,
        np.vstack(spread),
        np.array([own.path_std_m for own in evidence] + [0.0] * len(still)),
        np.array(tolerances + [max(tolerances)] * len(still)),
        max(equation.axis.finding.start_s for equation in equations),
        settings.longest_gap_s,
        tuple(own.path for own in evidence),
    )


def _trusted(axes: Sequence[Axis], stable: set[int]) -> Iterator[list[Axis]]:
    """The groups of `stable` axes that need no other: all of a compartment's with their partners, or a field's main."""
    for group in _groups(axes, lambda a, b: a.body is b.body or (a.number in stable and _coupled(a, b))):
        kept = [axis for axis in group if axis.number in stable]
        closed = not any(_coupled(a, b) for a in kept for b in group if b not in kept)
        share = sum(axis.path.values.var() for axis in kept) / sum(axis.path.values.var() for axis in group)
        if kept == group or (closed and group[0].body.fields and share > _MAIN_SHARE):
            yield kept


def _holds(equations: Sequence[_Explained], drive: Drive) -> bool:
    """Whether equations that each fit their own axis are a law together, and do not merely mimic the motion."""
    group = [equation.axis for equation in equations]
    if any(_partners(axis) - {other.number for other in group} for axis in group):
        return False
    if len(group) == 1 and not group[0].body.learnt:
        return True
    fitted = all(_error(axis) < _MIMIC_ERROR and (not axis.body.learnt or _follows(axis)) for axis in group)
    return fitted and _runs_free(group, _law(equations), drive)


def _follows(axis: Axis) -> bool:
    """Whether the fitted trajectory is the tracker's path. If not, the series' patterns have taken up the motion."""
    assert axis.finding.evidence is not None
    path = axis.path
    return bool(np.var(axis.finding.evidence.path.at(path.time_s) - path.values) < (1 - MOST) * path.values.var())


def _systems(axes: Sequence[Axis], origin_m: dict[int, float], drive: Drive) -> list[list[_Explained]]:
    """The equations of each system that holds. Where a coupled one does not, an equation without partners still may."""
    systems = []
    for group in _groups(axes, _coupled):
        equations = [
            _Explained(axis, origin_m[axis.number], _constant(axis, axes, origin_m) + axis.finding.estimate.constant)
            for axis in group
            if axis.finding.estimate is not None
        ]
        if len(equations) == len(group) and _holds(equations, drive):
            systems.append(equations)
        elif len(group) > 1:
            systems += [[equation] for equation in equations if _holds([equation], drive)]
    # Beside motion that has no law, a weak mode's equation only traces a waveform, such as the heartbeat's.
    explained = [equation.axis for system in systems for equation in system]
    return [
        system
        for system in systems
        if not (body := system[0].axis.body).learnt or share_of_motion([a for a in explained if a.body is body]) >= MOST
    ]


def assemble(axes: Sequence[Axis], drive: Drive, settings: DiscoverySettings) -> Laws:
    """Group the axes into systems, and report them."""
    origin_m, numbers = origins(axes), {axis.number: index + 1 for index, axis in enumerate(axes)}
    found = {system[0].axis.number: system for system in _systems(axes, origin_m, drive)}
    explained = {equation.axis.number: equation for system in found.values() for equation in system}
    models, systems = dict[int, Model](), []
    for axis in (axis for axis in axes if axis.number in found or axis.number not in explained):
        equations = found.get(axis.number)
        group, law = ([e.axis for e in equations], _law(equations)) if equations else ([axis], None)
        systems.append(reports.system(group, law, numbers, settings))
        models |= reports.models(group, law, numbers, settings)
    stable = {number for number, equation in explained.items() if settings.feedback and equation.axis.stable}
    odes = [_ode([explained[axis.number] for axis in group], settings) for group in _trusted(axes, stable)]
    return Laws(
        tuple(replace(axis, origin_m=origin_m.get(axis.number, axis.origin_m)) for axis in axes),
        tuple(models[axis.number] for axis in axes if axis.number in models),
        tuple(systems),
        tuple(odes),
        {number: dict(zip(e.features, e.coefficients.tolist(), strict=True)) for number, e in explained.items()},
        any(
            e.axis.finding.evidence and e.axis.finding.evidence.approximate and not e.axis.body.learnt
            for e in explained.values()
        ),
    )
