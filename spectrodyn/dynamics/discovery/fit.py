"""The joint fit of a trajectory and an equation's coefficients to a series: χ² + R by Gauss-Newton.

The displacements are never differenced. The trajectory is a spline, R holds it to the equation, and the normal
equations are banded with a few dense columns.
"""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.dynamics import residual
from spectrodyn.dynamics.discovery.series import DataTerm
from spectrodyn.dynamics.law import Law, evaluate
from spectrodyn.numerics import banded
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
    skew: float = SKEW_WEIGHT


@dataclass(frozen=True)
class Fit:
    """A point in the unknowns, and its cost."""

    knots: np.ndarray
    offsets: np.ndarray
    parameters: np.ndarray
    cost: float = np.inf


@dataclass(frozen=True)
class Evaluation:
    """A candidate along a fit's trajectory, at the Gauss points."""

    x: np.ndarray
    """[variable, point], with u about the fit's origin."""
    acceleration: np.ndarray
    misfit: np.ndarray
    """[1, point]: the equation's acceleration less the trajectory's."""
    slopes: np.ndarray
    values: np.ndarray
    """Both as `law.evaluate` returns them."""

    @classmethod
    def of(cls, data: DataTerm, candidate: Candidate, fit: Fit) -> "Evaluation":
        x, acceleration = residual.variables(fit.knots[:, None], data.knot_s, fit.parameters[-1:], candidate.inputs)
        wanted, slopes, values = evaluate(*candidate.law.program, fit.parameters[:-1], 1, x)
        return cls(x, acceleration[0], wanted - acceleration, slopes, values)

    @property
    def wanted(self) -> np.ndarray:
        """[point]: the equation's acceleration."""
        return self.misfit[0] + self.acceleration

    @property
    def sensitivities(self) -> np.ndarray:
        """[parameter, point]: the derivatives of the equation's acceleration."""
        return np.vstack([self.values, -self.slopes[0, :1]])


def cost_of(data: DataTerm, candidate: Candidate, fit: Fit, root_weight: np.ndarray) -> float:
    """χ² + R + the priors."""
    weighted = residual.paired(Evaluation.of(data, candidate, fit).misfit, root_weight, candidate.skew).ravel()
    priors = candidate.precision @ (fit.parameters - candidate.expected) ** 2
    return data.descent(fit.knots, fit.offsets)[0] + float(weighted @ weighted + priors)


def reduce(
    data: DataTerm, fit: Fit, at: Evaluation, columns: np.ndarray, root_weight: np.ndarray, skew: float = SKEW_WEIGHT
) -> banded.Bordered:
    """The normal equations of χ² + R at `fit`, reduced to the offsets and the steps along `columns` [any, point]."""
    offsets, size = len(fit.offsets), len(fit.offsets) + len(columns)
    slopes = residual.paired(residual.knot_slopes(at.slopes, _ONE, 0, data.knot_s), root_weight, skew)
    dense = residual.paired(np.vstack([-columns, at.misfit]), root_weight, skew)
    _, by_knots, by_offsets = data.descent(fit.knots, fit.offsets)
    band, border, corner = data.band.copy(), np.zeros((len(fit.knots), size + 1)), np.zeros((size, size))
    border[:, :offsets], border[:, -1] = data.cross, by_knots
    residual.add_normal_equations(slopes, dense, _FIRST, 1, band, border)
    gram = dense.T @ dense
    corner[:offsets, :offsets], corner[offsets:, offsets:] = data.corner, gram[:-1, :-1]
    return banded.Bordered(band, border, corner, np.concatenate([by_offsets, gram[:-1, -1]]))


def linearise(data: DataTerm, candidate: Candidate, fit: Fit, root_weight: np.ndarray) -> banded.Bordered:
    """The normal equations at `fit`, with the priors, reduced to the dense unknowns (offsets…, parameters…)."""
    at, own = Evaluation.of(data, candidate, fit), slice(len(fit.offsets), None)
    system = reduce(data, fit, at, at.sensitivities, root_weight, candidate.skew)
    system.schur[own, own] += np.diag(candidate.precision)
    system.rhs[own] += candidate.precision * (candidate.expected - fit.parameters)
    return system


def regression(
    data: DataTerm, candidate: Candidate, fit: Fit, columns: np.ndarray, root_weight: np.ndarray
) -> np.ndarray:
    """The Gram matrix [[AᵀA, Aᵀb], [bᵀA, bᵀb]] of adding `columns` to the equation, with the trajectory eliminated."""
    system, offsets = reduce(data, fit, Evaluation.of(data, candidate, fit), columns, root_weight), len(fit.offsets)
    cost = cost_of(data, replace(candidate, precision=0 * candidate.precision), fit, root_weight) - system.decrease
    return eliminate(np.block([[system.schur, system.rhs[:, None]], [system.rhs, cost]]), offsets)


def eliminate(gram: np.ndarray, count: int) -> np.ndarray:
    """The Gram matrix that is left once its first `count` columns are fitted."""
    return gram[count:, count:] - gram[count:, :count] @ inverse(gram[:count, :count]) @ gram[:count, count:]


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a symmetric matrix whose columns may differ greatly in scale, or be nearly dependent."""
    scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-200))
    both = np.outer(scale, scale)
    return np.linalg.inv(matrix * both + 1e-11 * np.eye(len(matrix))) * both


def improve(data: DataTerm, candidate: Candidate, fit: Fit, root_weight: np.ndarray, steps: int) -> Fit:
    """Gauss-Newton with a line search: undamped steps oscillate, and then the wrong terms win."""
    fit, offsets = replace(fit, cost=cost_of(data, candidate, fit, root_weight)), len(fit.offsets)
    for _ in range(steps):
        system = linearise(data, candidate, fit, root_weight)
        if not np.isfinite(system.schur).all():
            break
        dense = inverse(system.schur) @ system.rhs
        knots = system.band_part(dense)
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = Fit(
                fit.knots + length * knots,
                fit.offsets + length * dense[:offsets],
                fit.parameters + length * dense[offsets:],
            )
            if (cost := cost_of(data, candidate, trial, root_weight)) < fit.cost:
                break
        else:
            break
        gain, fit = fit.cost - cost, replace(trial, cost=cost)
        if gain < _CONVERGED_CHI2 * max(1.0, cost / data.count) ** 2:
            break
    return fit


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
        if ((low < path) & (path < high)).all():  # then bent, to meet the data on the far side
            knots[first + 1 : stop + 2] = path + (knots[stop + 1] - path[-1]) * np.linspace(0, 1, len(path)) ** 2
    return replace(fit, knots=knots)


def covariance(data: DataTerm, candidate: Candidate, fit: Fit, root_weight: np.ndarray) -> np.ndarray:
    """The covariance that the measurements' noise gives the parameters, if the equation is right.

    R's weight is a tolerance, not a noise, so this is the sandwich M⁻¹ · M_data · M⁻¹ and not M⁻¹ itself.
    """
    system, offsets = linearise(data, candidate, fit, root_weight), len(fit.offsets)
    dense = inverse(system.schur)[:, offsets:]
    knots = np.array([system.band_part(column, rhs_weight=0.0) for column in dense.T])
    mixed = knots @ data.cross @ dense[:offsets]
    total = knots @ np.array([banded.multiply(data.band, row) for row in knots]).T + mixed + mixed.T
    total += (
        dense[:offsets].T @ (data.corner - data.prior) @ dense[:offsets]
        + dense[offsets:].T * candidate.precision @ dense[offsets:]
    )
    return total * max(1.0, fit.cost / data.count)
