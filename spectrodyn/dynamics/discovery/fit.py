"""The joint fit of a trajectory and an equation's coefficients to a series: χ² + R by Gauss-Newton.

The displacements are never differenced. The trajectory is a spline, R holds it to the equation, and the normal
equations are banded with a few dense columns.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spectrodyn.dynamics import residual
from spectrodyn.dynamics.discovery.series import DataTerm
from spectrodyn.dynamics.law import Law, evaluate
from spectrodyn.numerics import banded
from spectrodyn.numerics.dense import eliminate, inverse
from spectrodyn.numerics.spline import SKEW_WEIGHT

_CONVERGED_CHI2 = 0.3  # a step that gains less moves no coefficient by much of its standard deviation
_HALVINGS = 6  # the line search gives up at 3 % of a step
_ONE, _FIRST = np.ones((1, 1)), np.zeros(1, np.int64)


@dataclass(frozen=True)
class Candidate:
    """An equation to fit. Its parameters are its coefficients, and then its origin."""

    law: Law
    """Only its terms count."""
    inputs: np.ndarray
    """[input, point] at `spline.gauss_times`."""
    expected: np.ndarray
    """[parameter]: the centre of each one's prior."""
    precision: np.ndarray
    """[parameter]: 1 / the prior's variance; 0 for none."""


@dataclass(frozen=True)
class Fit:
    """A point in the unknowns, and its cost."""

    knots: np.ndarray
    offsets: np.ndarray
    parameters: np.ndarray
    cost: float = np.inf


class Evaluation(NamedTuple):
    """A candidate along a fit's trajectory, at the Gauss points, and the data term there."""

    fit: Fit
    x: np.ndarray
    """[variable, point], with u about the fit's origin."""
    acceleration: np.ndarray
    misfit: np.ndarray
    """[1, point]: the equation's acceleration less the trajectory's."""
    slopes: np.ndarray
    values: np.ndarray
    """Both as `law.evaluate` returns them."""
    chi2: float
    by_knots: np.ndarray
    by_offsets: np.ndarray
    """All three as `DataTerm.descent` returns them."""

    @classmethod
    def of(cls, data: DataTerm, candidate: Candidate, fit: Fit) -> "Evaluation":
        x, acceleration = residual.variables(fit.knots[:, None], data.knot_s, fit.parameters[-1:], candidate.inputs)
        wanted, slopes, values = evaluate(*candidate.law.program, fit.parameters[:-1], 1, x)
        return cls(
            fit, x, acceleration[0], wanted - acceleration, slopes, values, *data.descent(fit.knots, fit.offsets)
        )

    @property
    def wanted(self) -> np.ndarray:
        """[point]: the equation's acceleration."""
        return self.misfit[0] + self.acceleration

    @property
    def sensitivities(self) -> np.ndarray:
        """[parameter, point]: the derivatives of the equation's acceleration."""
        return np.concatenate([self.values, -self.slopes[0, :1]])

    def penalised(self, root_weight: np.ndarray) -> float:
        """χ² + R."""
        weighted = residual.paired(self.misfit, root_weight, SKEW_WEIGHT).ravel()
        return self.chi2 + float(weighted @ weighted)


def cost_of(candidate: Candidate, at: Evaluation, root_weight: np.ndarray) -> float:
    """χ² + R + the priors."""
    priors = candidate.precision @ (at.fit.parameters - candidate.expected) ** 2
    return at.penalised(root_weight) + float(priors)


def reduce(data: DataTerm, at: Evaluation, columns: np.ndarray, root_weight: np.ndarray) -> banded.Bordered:
    """The normal equations of χ² + R, reduced to the offsets and the steps along `columns` [any, point]."""
    offsets, size = len(at.by_offsets), len(at.by_offsets) + len(columns)
    slopes = residual.paired(residual.knot_slopes(at.slopes, _ONE, 0, data.knot_s), root_weight, SKEW_WEIGHT)
    dense = residual.paired(np.concatenate([-columns, at.misfit]), root_weight, SKEW_WEIGHT)
    band, border, corner = data.band.copy(), np.zeros((len(data.band), size + 1)), np.zeros((size, size))
    border[:, :offsets], border[:, -1] = data.cross, at.by_knots
    residual.add_normal_equations(slopes, dense, _FIRST, 1, band, border)
    gram = dense.T @ dense
    corner[:offsets, :offsets], corner[offsets:, offsets:] = data.corner, gram[:-1, :-1]
    return banded.Bordered(band, border, corner, np.concatenate([at.by_offsets, gram[:-1, -1]]))


def linearise(data: DataTerm, candidate: Candidate, at: Evaluation, root_weight: np.ndarray) -> banded.Bordered:
    """The normal equations with the priors, reduced to the dense unknowns (offsets…, parameters…)."""
    system, own = reduce(data, at, at.sensitivities, root_weight), slice(len(at.by_offsets), None)
    system.schur[own, own] += np.diag(candidate.precision)
    system.rhs[own] += candidate.precision * (candidate.expected - at.fit.parameters)
    return system


def regression(data: DataTerm, at: Evaluation, columns: np.ndarray, root_weight: np.ndarray) -> np.ndarray:
    """The Gram matrix [[AᵀA, Aᵀb], [bᵀA, bᵀb]] of adding `columns` to the equation, with the trajectory eliminated."""
    system = reduce(data, at, columns, root_weight)
    gram = np.full((len(system.rhs) + 1,) * 2, at.penalised(root_weight) - system.decrease)
    gram[:-1, :-1], gram[:-1, -1], gram[-1, :-1] = system.schur, system.rhs, system.rhs
    return eliminate(gram, len(at.by_offsets))


def smoothed(data: DataTerm, root_weight: np.ndarray) -> Fit:
    """The minimum of χ² + ‖root_weight · ü‖², which is the fit of an equation with no terms."""
    slopes = residual.knot_slopes(np.zeros((1, 2, len(root_weight))), _ONE, 0, data.knot_s)
    band, border = data.band.copy(), np.column_stack([data.cross, data.knot_rhs])
    rows = residual.paired(slopes, root_weight, 1.0)
    residual.add_normal_equations(rows, np.zeros((len(rows), 0)), _FIRST, 1, band, border)
    system = banded.Bordered(band, border, data.corner, data.offset_rhs)
    offsets = inverse(system.schur) @ system.rhs
    return Fit(system.band_part(offsets), offsets, np.zeros(1))


def improve(data: DataTerm, candidate: Candidate, fit: Fit, root_weight: np.ndarray, steps: int) -> Fit:
    """Gauss-Newton with a line search: undamped steps oscillate, and then the wrong terms win."""
    at, count = Evaluation.of(data, candidate, fit), len(fit.offsets)
    cost = cost_of(candidate, at, root_weight)
    for _ in range(steps):
        system = linearise(data, candidate, at, root_weight)
        dense = inverse(system.schur) @ system.rhs
        if not np.isfinite(dense).all():
            break
        knots, before = system.band_part(dense), cost
        for _ in range(_HALVINGS):
            moved = Fit(fit.knots + knots, fit.offsets + dense[:count], fit.parameters + dense[count:])
            trial = Evaluation.of(data, candidate, moved)
            if (lower := cost_of(candidate, trial, root_weight)) < cost:
                fit, at, cost = moved, trial, lower
                break
            knots, dense = knots / 2, dense / 2
        if not before - cost >= _CONVERGED_CHI2 * max(1.0, cost / data.count) ** 2:
            break
    return Fit(fit.knots, fit.offsets, fit.parameters, cost)


def bridge(data: DataTerm, candidate: Candidate, fit: Fit, unseen: np.ndarray) -> Fit:
    """`fit`, following the equation through the `unseen` intervals. A smooth guess there is too far off to improve."""
    knots, law = fit.knots.copy(), replace(candidate.law, coefficients=fit.parameters[:-1], origin=fit.parameters[-1:])
    low, high = 2 * knots.min() - knots.max(), 2 * knots.max() - knots.min()
    inputs = (candidate.inputs[:, 1:-1:2] + candidate.inputs[:, 2::2]) / 2  # where the intervals meet, from time 1 on
    for first, stop in np.flatnonzero(np.diff(unseen, prepend=False, append=False)).reshape(-1, 2):
        if first < 2 or stop == len(unseen):
            continue
        before, here, after = knots[first - 1 : first + 2]
        start = np.array([[(before + 4 * here + after) / 6], [(after - before) / (2 * data.knot_s)]])
        time_s = np.arange(first - 1, stop + 1) * data.knot_s
        path = law.solve(start, time_s, inputs[:, first - 2 : stop], data.knot_s)[1:, 0, 0]
        if ((low < path) & (path < high)).all():  # then shifted, to meet the data on the far side
            knots[first + 1 : stop + 2] = path + (knots[stop + 1] - path[-1]) * np.linspace(0, 1, len(path)) ** 2
    return replace(fit, knots=knots)


def covariance(data: DataTerm, candidate: Candidate, at: Evaluation, root_weight: np.ndarray) -> np.ndarray:
    """The covariance that the measurements' noise gives the parameters, if the equation is right.

    R's weight is a tolerance, not a noise, so this is the sandwich M⁻¹ · M_data · M⁻¹ and not M⁻¹ itself.
    """
    system, offsets = linearise(data, candidate, at, root_weight), len(at.by_offsets)
    dense = inverse(system.schur)[:, offsets:]
    knots = np.array([system.band_part(column, rhs_weight=0.0) for column in dense.T])
    mixed = knots @ data.cross @ dense[:offsets]
    total = knots @ np.array([banded.multiply(data.band, row) for row in knots]).T + mixed + mixed.T
    total += (
        dense[:offsets].T @ (data.corner - data.prior) @ dense[:offsets]
        + dense[offsets:].T * candidate.precision @ dense[offsets:]
    )
    return total * max(1.0, at.fit.cost / data.count)
