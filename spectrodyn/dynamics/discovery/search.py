"""The ξ block: the laws of all the coordinates that move. Every tracker calls `find_laws`.

Each coordinate's equation is searched on its own, with the other coordinates' paths as known inputs, so the cost grows
only in proportion to their number. Meanwhile each axis may turn towards the body's other axes, as a nuisance of the
fit. If axes have turned or origins have moved, a second pass fits all the equations in the final coordinates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
from msgspec import structs

from spectrodyn.data.signals import Drive
from spectrodyn.dynamics.discovery.axis import Axis, share_of_motion
from spectrodyn.dynamics.discovery.bodies import MOST_COORDINATES, Body, frame_of, upright
from spectrodyn.dynamics.discovery.equation import Finding, find_equation
from spectrodyn.dynamics.discovery.library import Library
from spectrodyn.dynamics.discovery.selection import Inputs
from spectrodyn.dynamics.discovery.systems import MOST, Laws, assemble, origins
from spectrodyn.dynamics.terms import Variable
from spectrodyn.numerics.spline import GAP
from spectrodyn.settings.discovery import DiscoverySettings

_SAME_PATH = 0.9  # the correlation from which an axis is the last run's
_LEAST_PERIODS = 3.0  # of a learnt field's motion. A few terms fit any smooth path that hardly returns to a state.
_TURN_STD = 0.3  # in radians: how far the first guess of an axis may be off
_CROSSTALK = 0.003  # the share of one compartment's motion that Gibbs ringing may show in another's
_INDEPENDENT = 0.5  # axes must keep this share of their determinant: else two have found the same mode
_SAME_ORIGIN = 0.003  # of the RMS displacement: a nonlinear coupling about another origin is then the same to 1 %


def find_laws(bodies: Sequence[Body], drive: Drive, settings: DiscoverySettings, previous: Laws) -> Laws:
    """`previous` is the last run's result, or `Laws()`. The bodies' coordinates need not be the same as then."""
    axes = _axes(bodies, settings, previous)
    search = _Search(drive, settings)
    first = search.run_all(axes, turning=True)
    final = _in_final_coordinates(first)
    if any(
        before.frame is not after.frame or before.origin_m != after.origin_m
        for before, after in zip(first, final, strict=True)
    ):
        final = search.run_all(final, turning=False)
    return assemble(final, drive, settings)


def _axes(bodies: Sequence[Body], settings: DiscoverySettings, previous: Laws) -> list[Axis]:
    """The axes that move. One whose path is that of an axis of the last run inherits its number and its finding."""
    axes, unclaimed = [], list(previous.axes)
    fresh: Iterator[int] = count(max((axis.number for axis in unclaimed), default=0) + 1)
    for body in bodies:
        frame, moving = frame_of(body, settings)
        for row in range(moving):
            path = body.position_m @ frame[row]
            likeness = [_likeness(axis, body, path) for axis in unclaimed]
            if max((abs(correlation) for correlation, _ in likeness), default=0) < _SAME_PATH:
                axes.append(Axis(next(fresh), body, frame, row, float(path.mean()), Finding(), Finding()))
                continue
            index = int(np.argmax([abs(correlation) for correlation, _ in likeness]))
            last, (correlation, shift_m) = unclaimed.pop(index), likeness[index]
            sign = 1 if correlation > 0 else -1
            if sign < 0 and last.finding.estimate is not None and last.finding.estimate.gain and _turns_round(body):
                frame[row], sign, shift_m = -frame[row], 1, -shift_m
            finding = last.finding.moved(sign, shift_m)
            origin_m = (
                sign * last.origin_m + shift_m if finding.estimate else float(body.position_m.mean(0) @ frame[row])
            )
            axes.append(Axis(last.number, body, frame, row, origin_m, finding, finding))
    return axes


def _likeness(last: Axis, body: Body, path: np.ndarray) -> tuple[float, float]:
    """The correlation of an earlier axis' path with `path`, and the shift that takes it, with that sign, to `path`."""
    if last.body.compartment != body.compartment or (not body.learnt and last.body.fields != body.fields):
        return 0.0, 0.0
    shared = (last.body.time_s[0] <= body.time_s) & (body.time_s <= last.body.time_s[-1])
    if shared.sum() < 3:
        return 0.0, 0.0
    old, new = last.path.at(body.time_s[shared]), path[shared]
    correlation = float(np.mean((old - old.mean()) * (new - new.mean())) / (old.std() * new.std() + 1e-300))
    return correlation, float(new.mean() - np.sign(correlation) * old.mean())


def _turns_round(body: Body) -> bool:
    """Whether an axis may be reversed to point the way that the forcing pushes. A named field keeps its sign."""
    return body.fields is None or body.learnt


class _Search:
    """Finds the equation of one axis at a time."""

    def __init__(self, drive: Drive, settings: DiscoverySettings) -> None:
        self._drive, self._settings = drive, settings

    def run_all(self, axes: Sequence[Axis], turning: bool) -> list[Axis]:
        """Every axis with its new finding. Learnt fields are searched while most of their motion may have a law."""
        open_, found = [axis for axis in axes if not axis.body.learnt or axis.periods >= _LEAST_PERIODS], []
        for axis in axes:
            body = axis.body
            if axis not in open_ or (body.learnt and share_of_motion([a for a in open_ if a.body is body]) < MOST):
                found.append(replace(axis, finding=Finding()))
                continue
            found.append(self._run(axis, axes, turning))
            if found[-1].finding.estimate is None:
                open_.remove(axis)
        return found

    def _run(self, axis: Axis, everyone: Sequence[Axis], turning: bool) -> Axis:
        """`axis` with its new finding. With `turning`, that ends with the sizes of its turns towards its siblings."""
        body, drive, settings = axis.body, self._drive, self._settings
        if body.hopeless:
            return replace(axis, finding=Finding())
        driven = drive.forcing(body.time_s) is not None or bool(drive.surrogates(body.time_s))
        series = body.series(axis.weights, np.linalg.inv(axis.frame)[:, axis.row], driven)
        others = [other for other in everyone if other is not axis and not other.body.hopeless]
        if len(others) >= MOST_COORDINATES:  # such as the many fields of a B-spline basis
            others = [other for other in others if other.body is body]
        if neighbours := [other.path.at(series.time_s) for other in others if other.body is not body]:
            series = series.with_patterns(np.transpose(neighbours) - np.mean(neighbours, axis=1), _CROSSTALK)
        siblings = [other.path.at(series.time_s) for other in others if turning and other.body is body]
        if siblings:
            series = series.with_patterns(np.transpose(siblings) - np.mean(siblings, axis=1), _TURN_STD)
        start = axis.finding.estimate
        if others and np.diff(series.time_s).max(initial=0) > GAP * series.knot_s:
            # A partner's path is unknown inside a gap, so only an equation without partners can tie its two sides.
            alone = find_equation(series, self._inputs(()), settings, axis.previous, start)
            if alone.estimate is not None:
                return replace(axis, finding=alone)
            settings = structs.replace(settings, longest_gap_s=GAP * series.knot_s)
        finding = find_equation(series, self._inputs(others), settings, axis.previous, start)
        if finding.estimate is None and turning and self._may_point_the_wrong_way(axis):
            # Terms such as exp(u) mean something else once the forcing has turned u round.
            patterns = None if series.patterns is None else -series.patterns
            opposite = replace(series, u_m=-series.u_m, patterns=patterns)
            other = find_equation(opposite, self._inputs(others), settings, Finding(since_s=axis.previous.since_s))
            if other.estimate is not None and other.estimate.gain > 0:
                finding = replace(other, estimate=other.estimate.mirrored())
        return replace(axis, finding=finding)

    def _may_point_the_wrong_way(self, axis: Axis) -> bool:
        forced = self._drive.forcing(axis.body.time_s) is not None
        return forced and _turns_round(axis.body) and Library.of(self._settings, (), ()).has_a_side

    def _inputs(self, partners: Sequence[Axis]) -> Inputs:
        def read(time_s: np.ndarray) -> dict[Variable, np.ndarray]:
            inputs = {Variable("signal", name): values for name, values in self._drive.surrogates(time_s).items()}
            if (forcing := self._drive.forcing(time_s)) is not None:
                inputs[Variable("forcing")] = forcing
            for partner in partners:
                u, v = partner.state(time_s)
                inputs |= {Variable("u", partner.number): u - partner.origin_m, Variable("v", partner.number): v}
            return inputs

        return read


def _in_final_coordinates(axes: Sequence[Axis]) -> list[Axis]:
    """Turn the axes as their fits have, point them the way that the forcing pushes, and move the partners' origins."""
    result, wanted = list(axes), origins(axes)
    curved = {
        feature.partner
        for axis in axes
        for feature in (axis.finding.estimate.choice.features if axis.finding.estimate else ())
        if feature.other_power > 1 or any(feature.powers)
    }
    for body in {id(axis.body): axis.body for axis in axes}.values():
        own = [index for index, axis in enumerate(axes) if axis.body is body]
        before, after = axes[own[0]].frame, _turned([axes[index] for index in own])
        for index in own:
            axis = axes[index]
            origin_m = wanted.get(axis.number, axis.origin_m)
            if after is not before:
                sign = 1 if before[axis.row] @ after[axis.row] > 0 else -1
                shift_m = float(body.position_m.mean(axis=0) @ (after[axis.row] - sign * before[axis.row]))
                findings = {name: getattr(axis, name).moved(sign, shift_m) for name in ("previous", "finding")}
                result[index] = replace(axis, frame=after, origin_m=sign * origin_m + shift_m, **findings)
            elif axis.number in curved and abs(origin_m - axis.origin_m) > _SAME_ORIGIN * axis.path.values.std():
                result[index] = replace(axis, origin_m=origin_m)
    return result


def _turned(siblings: Sequence[Axis]) -> np.ndarray:
    """The frame of one body after its first pass: the same object if nothing has changed."""
    before, numbers = siblings[0].frame, {axis.number for axis in siblings}
    after = before.copy()
    for axis in siblings if len(siblings) > 1 else ():
        estimate, evidence = axis.finding.estimate, axis.finding.evidence
        if estimate is not None and evidence is not None and not estimate.choice.partners & numbers:
            rows = [other.row for other in siblings if other is not axis]
            after[axis.row] -= evidence.offsets[-len(rows) :] @ before[rows]
            after[axis.row] /= np.linalg.norm(after[axis.row])
    if abs(np.linalg.det(after)) < _INDEPENDENT * abs(np.linalg.det(before)):
        after = before.copy()
    for axis in siblings if _turns_round(siblings[0].body) else ():
        if (estimate := axis.finding.estimate) is not None:
            against = estimate.gain or after[axis.row] @ upright(after[axis.row, None])[0]
            after[axis.row] *= np.sign(against)
    return before if np.array_equal(before, after) else after
