"""The joint fit of a trajectory and an ODE's coefficients to a series: χ² + R by Gauss-Newton.

The displacements are never differenced. The trajectory is a spline, R holds it to the ODE, and the normal equations are
banded with a few dense columns.
"""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.dynamics.discovery.series import DataTerm
from spectrodyn.dynamics.ode import advance, polynomial
from spectrodyn.numerics import banded
from spectrodyn.numerics.jit import kernel
from spectrodyn.numerics.spline import GAUSS_POINTS, SKEW_WEIGHT, basis

_CONVERGED_CHI2 = 0.3  # a step that gains less moves no coefficient by much of its standard deviation
_HALVINGS = 6
_SHARED_ERROR = 1.2  # on the variance: all measurements share the reference image's noise. Found by simulation.
_ORIGIN_STIFFNESS = 1e-2  # holds the origin, within ten amplitudes, when no term depends on u


@dataclass(frozen=True)
class Equation:
    """ü = Σ ξ · (u − origin)ⁱvʲ + Σ gain · push, with the parameters (ξ…, gain…, origin)."""

    powers: np.ndarray
    """int64 [term, (i, j)]"""
    pushes: np.ndarray
    """[point, push] at `spline.gauss_times`."""
    expected: np.ndarray
    """[parameter]: the centre of each one's prior."""
    stiffness: np.ndarray
    """[parameter]: 1 / its variance; 0 for none."""
    skew: float = SKEW_WEIGHT

    @classmethod
    def free(cls, powers: np.ndarray, pushes: np.ndarray) -> "Equation":
        stiffness = np.zeros(len(powers) + pushes.shape[1] + 1)
        stiffness[-1] = _ORIGIN_STIFFNESS
        return cls(powers, np.ascontiguousarray(pushes), np.zeros_like(stiffness), stiffness)


@dataclass(frozen=True)
class Fit:
    """A point in the unknowns, and its cost."""

    knots: np.ndarray
    offsets: np.ndarray
    parameters: np.ndarray
    cost: float = np.inf


@kernel
def _pair_up(rows: np.ndarray, skew: float) -> None:
    """Replace each interval's two rows by their sum and `skew` times their difference, over √2."""
    for point in range(0, len(rows), 2):
        for i in range(rows.shape[1]):
            first, second = rows[point, i] / np.sqrt(2), rows[point + 1, i] / np.sqrt(2)
            rows[point, i], rows[point + 1, i] = first + second, skew * (first - second)


@kernel
def _dynamics(
    knots: np.ndarray,
    powers: np.ndarray,
    pushes: np.ndarray,
    parameters: np.ndarray,
    root_weight: np.ndarray,
    skew: float,
    slopes: np.ndarray,
    columns: np.ndarray,
) -> float:
    """R = Σ (root_weight · residual)² over the Gauss points, paired as `spline.SKEW_WEIGHT` says.

    Unless they are empty, `slopes` [point, 4] gets the weighted residual's derivatives by its knots, and `columns`
    [point, parameter + 1] those by the parameters, then minus the weighted residual.
    """
    terms, residuals = len(powers), np.empty((len(root_weight), 1))
    coefficients = parameters[:terms]
    for index in range(2):
        values, rates, bends = (
            basis(GAUSS_POINTS[index], 0),
            basis(GAUSS_POINTS[index], 1),
            basis(GAUSS_POINTS[index], 2),
        )
        for interval in range(len(knots) - 3):
            point, u, v, residual = 2 * interval + index, -parameters[-1], 0.0, 0.0
            for j in range(4):
                u += values[j] * knots[interval + j]
                v += rates[j] * knots[interval + j]
                residual += bends[j] * knots[interval + j]
            wanted, by_u, by_v = polynomial(powers, coefficients, u, v)
            for push in range(pushes.shape[1]):
                wanted += parameters[terms + push] * pushes[point, push]
            scale = root_weight[point]
            residual = scale * (residual - wanted)
            residuals[point, 0] = residual
            if len(slopes):
                for j in range(4):
                    slopes[point, j] = scale * (bends[j] - by_u * values[j] - by_v * rates[j])
                for term in range(terms):
                    value = -scale
                    for _ in range(powers[term, 0]):
                        value *= u
                    for _ in range(powers[term, 1]):
                        value *= v
                    columns[point, term] = value
                for push in range(pushes.shape[1]):
                    columns[point, terms + push] = -scale * pushes[point, push]
                columns[point, len(parameters) - 1], columns[point, len(parameters)] = scale * by_u, -residual
    for rows in (residuals, slopes, columns):
        _pair_up(rows, skew)
    return (residuals**2).sum()


@kernel
def _spread(slopes: np.ndarray, columns: np.ndarray, band: np.ndarray, border: np.ndarray) -> None:
    """Add R's normal equations in the knots to `band`, and to the last columns of `border`."""
    skip = border.shape[1] - columns.shape[1]
    for point in range(len(slopes)):
        for j in range(4):
            knot, slope = point // 2 + j, slopes[point, j]
            for k in range(j, 4):
                band[knot, k - j] += slope * slopes[point, k]
            for m in range(columns.shape[1]):
                border[knot, np.uint64(skip + m)] += slope * columns[point, m]


@kernel
def _shoot(
    knots: np.ndarray, unseen: np.ndarray, powers: np.ndarray, pushes: np.ndarray, parameters: np.ndarray
) -> None:
    """Overwrite the knots of each run of `unseen` intervals with the equation's solution from just before it."""
    terms, origin, first = len(powers), parameters[-1], 0
    low, high = 2 * knots.min() - knots.max(), 2 * knots.max() - knots.min()
    for last in range(1, len(unseen) - 1):
        if not unseen[last]:
            first = last + 1
        elif not unseen[last + 1] and first >= 2:
            u = (knots[first - 1] + 4 * knots[first] + knots[first + 1]) / 6 - origin
            v, error = (knots[first + 1] - knots[first - 1]) / 2, 0.0
            for interval in range(first - 1, last + 1):
                push = 0.0
                for index in range(pushes.shape[1]):
                    push += (
                        parameters[terms + index] * (pushes[2 * interval, index] + pushes[2 * interval + 1, index]) / 2
                    )
                u, v = advance(powers, parameters[:terms], u, v, push, 0.0, 1.0)
                if not low < u + origin < high:
                    break
                error, knots[interval + 2] = knots[interval + 2] - u - origin, u + origin
            for interval in range(first - 1, last + 1):  # bent to meet the data on the far side
                knots[interval + 2] += error * ((interval - first + 1) / (last - first + 1)) ** 2


def bridge(equation: Equation, fit: Fit, unseen: np.ndarray) -> Fit:
    """`fit`, following the equation through the `unseen` intervals. A smooth guess there is too far off to improve."""
    knots = fit.knots.copy()
    _shoot(knots, unseen, equation.powers, equation.pushes, fit.parameters)
    return replace(fit, knots=knots)


def cost_of(data: DataTerm, equation: Equation, fit: Fit, root_weight: np.ndarray) -> float:
    """χ² + R + the priors."""
    nothing = np.empty((0, 0))
    dynamics = _dynamics(
        fit.knots, equation.powers, equation.pushes, fit.parameters, root_weight, equation.skew, nothing, nothing
    )
    priors = equation.stiffness @ (fit.parameters - equation.expected) ** 2
    return data.descent(fit.knots, fit.offsets)[0] + dynamics + float(priors)


def linearise(data: DataTerm, equation: Equation, fit: Fit, root_weight: np.ndarray) -> banded.Bordered:
    """The normal equations at `fit`, reduced to the dense unknowns (offsets…, parameters…)."""
    offsets, size = len(fit.offsets), len(fit.offsets) + len(fit.parameters)
    slopes, columns = np.empty((len(root_weight), 4)), np.empty((len(root_weight), len(fit.parameters) + 1))
    _dynamics(fit.knots, equation.powers, equation.pushes, fit.parameters, root_weight, equation.skew, slopes, columns)
    _, by_knots, by_offsets = data.descent(fit.knots, fit.offsets)
    band, border, corner = data.band.copy(), np.zeros((len(fit.knots), size + 1)), np.zeros((size, size))
    border[:, :offsets], border[:, -1] = data.cross, by_knots
    _spread(slopes, columns, band, border)
    gram = columns.T @ columns
    corner[:offsets, :offsets] = data.corner
    corner[offsets:, offsets:] = gram[:-1, :-1] + np.diag(equation.stiffness)
    by_parameters = gram[:-1, -1] + equation.stiffness * (equation.expected - fit.parameters)
    return banded.Bordered(band, border, corner, np.concatenate([by_offsets, by_parameters]))


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a symmetric matrix whose columns may differ greatly in scale, or be nearly dependent."""
    scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-200))
    both = np.outer(scale, scale)
    return np.linalg.inv(matrix * both + 1e-11 * np.eye(len(matrix))) * both


def improve(data: DataTerm, equation: Equation, fit: Fit, root_weight: np.ndarray, steps: int) -> Fit:
    """Gauss-Newton with a line search: undamped steps oscillate, and then the wrong terms win."""
    fit, offsets = replace(fit, cost=cost_of(data, equation, fit, root_weight)), len(fit.offsets)
    for _ in range(steps):
        system = linearise(data, equation, fit, root_weight)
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
            if (cost := cost_of(data, equation, trial, root_weight)) < fit.cost:
                break
        else:
            break
        gain, fit = fit.cost - cost, replace(trial, cost=cost)
        if gain < _CONVERGED_CHI2 * max(1.0, cost / data.count) ** 2:
            break
    return fit


def covariance(data: DataTerm, equation: Equation, fit: Fit, root_weight: np.ndarray) -> np.ndarray:
    """The covariance that the measurements' noise gives the parameters, if the equation is right.

    R's weight is a tolerance, not a noise, so this is the sandwich M⁻¹ · M_data · M⁻¹ and not M⁻¹ itself.
    """
    system, offsets = linearise(data, equation, fit, root_weight), len(fit.offsets)
    dense = inverse(system.schur)[:, offsets:]
    knots = np.array([system.band_part(column, rhs_weight=0.0) for column in dense.T])
    mixed = knots @ data.cross @ dense[:offsets]
    total = knots @ np.array([banded.multiply(data.band, row) for row in knots]).T + mixed + mixed.T
    total += (
        dense[:offsets].T @ (data.corner - data.prior) @ dense[:offsets]
        + dense[offsets:].T * equation.stiffness @ dense[offsets:]
    )
    return total * max(1.0, fit.cost / data.count) * _SHARED_ERROR
