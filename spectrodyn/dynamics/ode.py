"""A trusted law as the trackers use it: in their own coordinates, with its errors, in the q block and in forecasts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spectrodyn.data.signals import Drive, Signal
from spectrodyn.dynamics import residual
from spectrodyn.dynamics.law import STEP_S, Law, evaluate, integrate
from spectrodyn.numerics.jit import kernel
from spectrodyn.numerics.spline import SKEW_WEIGHT

_AGO_S = np.array([0, 0.022, 0.1, 0.2])  # when the inputs are read: for their value, their rate and their curvature
_NUDGE = 1e-7  # in m and m/s, for the derivatives of a step


@kernel
def _add_penalty(
    table: np.ndarray,
    code: np.ndarray,
    coefficients: np.ndarray,
    origin: np.ndarray,
    frame: np.ndarray,
    knots: np.ndarray,
    places: np.ndarray,
    knot_s: float,
    inputs: np.ndarray,
    governed: np.ndarray,
    tolerances: np.ndarray,
    band: np.ndarray,
    rhs: np.ndarray,
) -> np.ndarray:
    """See `Ode.add_penalty`."""
    size, own = len(origin), np.zeros((len(knots), len(origin)))
    for n in range(len(knots)):
        for c in range(size):
            for k in range(len(places)):
                own[n, c] += frame[c, k] * knots[n, places[k]]
    x, acceleration = residual.variables(own, knot_s, origin, inputs)
    wanted, slopes, _ = evaluate(table, code, coefficients, size, x)
    costs, root_weight = np.zeros(len(governed)), np.empty(x.shape[1])
    for c in range(size):
        for point in range(x.shape[1]):
            root_weight[point] = governed[point // 2] / (np.sqrt(2) * tolerances[c])
            wanted[c, point] -= acceleration[c, point]
        descent = residual.paired(wanted[c : c + 1], root_weight, SKEW_WEIGHT)
        rows = residual.paired(residual.knot_slopes(slopes, frame, c, knot_s), root_weight, SKEW_WEIGHT)
        residual.add_normal_equations(rows, descent, places, knots.shape[1], band, rhs)
        for point in range(x.shape[1]):
            costs[point // 2] += descent[point, 0] ** 2
    return costs


@kernel
def _forecast(
    table: np.ndarray,
    code: np.ndarray,
    coefficients: np.ndarray,
    offsets: np.ndarray,
    to_law: np.ndarray,
    origin: np.ndarray,
    from_law: np.ndarray,
    gains: np.ndarray,
    state: np.ndarray,
    covariance: np.ndarray,
    past: np.ndarray,
    horizons: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """See `Ode.forecast`. The first path is the best guess. Each other has one error of the state, or of the law."""
    double, size, paths = len(state), len(origin), coefficients.shape[1]
    root, start = np.zeros((double, double)), np.zeros((double, paths))
    for j in range(double):  # a Cholesky factor that bears a singular covariance
        for i in range(j, double):
            left = covariance[i, j]
            for k in range(j):
                left -= root[i, k] * root[j, k]
            root[i, j] = np.sqrt(max(left, 1e-9 * covariance[j, j] + 1e-30)) if i == j else left / root[j, j]
    for path in range(paths):
        for i in range(double):
            start[i, path] = -origin[i] - offsets[i, path] if i < size else 0.0
            for j in range(double):
                start[i, path] += to_law[i, j] * (state[j] + (root[j, path - 1] if 0 < path <= double else 0.0))
    time_s, inputs = np.zeros(len(horizons) + 1), np.empty((len(past), len(horizons) + 1))
    rates, curvatures = np.zeros(size), np.zeros(size)
    for h in range(len(horizons)):
        time_s[h + 1] = horizons[h]
    for i in range(len(past)):
        rate = (past[i, 0] - past[i, 1]) / _AGO_S[1]
        for h in range(len(time_s)):
            inputs[i, h] = past[i, 0] + rate * time_s[h]
        for c in range(size):
            rates[c] += gains[c, i] * rate
            curvatures[c] += gains[c, i] * (past[i, 0] - 2 * past[i, 2] + past[i, 3]) / _AGO_S[2] ** 2
    solved = integrate(table, code, coefficients, start, time_s, inputs, STEP_S)
    mean, spread, error = np.zeros((len(horizons), size)), np.zeros((len(horizons), size, size)), np.empty(size)
    for h in range(len(horizons)):
        for path in range(paths + 2):
            for i in range(size):
                error[i] = 0.0
                for c in range(size):
                    if path == 0:
                        mean[h, i] += from_law[i, c] * (solved[h + 1, c, 0] + origin[c])
                    elif path < paths:
                        error[i] += from_law[i, c] * (solved[h + 1, c, path] + offsets[c, path] - solved[h + 1, c, 0])
                    elif path == paths:  # the inputs may keep half of their trend, or all of their curvature
                        error[i] += from_law[i, c] * rates[c] * horizons[h] ** 3 / 12
                    else:
                        error[i] += from_law[i, c] * curvatures[c] * horizons[h] ** 4 / 24
            for i in range(size):
                for j in range(size):
                    spread[h, i, j] += error[i] * error[j]
    return mean, spread


@dataclass(frozen=True, eq=False)
class Ode:
    """`law` holds in the coordinates frame · q, where q lists the coordinates of `compartments`, in metres.

    The law's first `len(paths)` coordinates move. The others span what is left, and have no terms.
    """

    compartments: tuple[int, ...]
    """Their labels."""
    frame: np.ndarray
    law: Law
    spread: np.ndarray
    """[any, term + coordinate]: errors of coefficients and origins. Their outer products sum to the covariance."""
    path_std_m: np.ndarray
    """[coordinate]: the error that those leave in a trajectory that obeys the law, RMS over the history."""
    tolerance_m_s2: np.ndarray
    """[coordinate]: how far the motion may stray from the law."""
    since_s: float
    longest_gap_s: float
    """The law was not fitted across longer gaps."""
    paths: tuple[Signal, ...]
    """The spline knots of each moving coordinate as it was fitted, at their times."""

    @cached_property
    def inverse_frame(self) -> np.ndarray:
        return np.linalg.inv(self.frame)

    @cached_property
    def path_variance(self) -> np.ndarray:
        """[q] in m²: what the law's own errors add to a trajectory that takes it as exact."""
        return self.inverse_frame**2 @ self.path_std_m**2

    def add_penalty(
        self,
        knots: np.ndarray,
        places: np.ndarray,
        unit_m: np.ndarray,
        knot_s: float,
        inputs: np.ndarray,
        governed: np.ndarray,
        least_tolerance: float,
        band: np.ndarray,
        rhs: np.ndarray,
    ) -> np.ndarray:
        """Add R's normal equations in knots [knot, unknown] to `band` and `rhs`, and return R [interval].

        q = unit_m · knots[:, places]. inputs: from `law.read` at the Gauss points. governed: bool [interval], where the
        law holds. Coordinates that do not move get at least `least_tolerance`.
        """
        law, tolerances = self.law, self.tolerance_m_s2.copy()
        tolerances[len(self.paths) :] = max(least_tolerance, tolerances[-1])
        arrays = (*law.program, law.coefficients, law.origin, self.frame * unit_m, knots, places)
        return _add_penalty(*arrays, knot_s, inputs, governed, tolerances, band, rhs.reshape(-1, 1))

    def forecast(
        self, state: np.ndarray, covariance: np.ndarray, drive: Drive, time_s: float, horizons_s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean [horizon, q] and covariance [horizon, q, q], from `state` (q…, q̇…) and its covariance at `time_s`.

        The inputs go on along their latest trend: their future is never read. The covariance sums the effects of the
        state's error, of the coefficients', and of inputs that leave their trend.
        """
        return _forecast(*(*self._ensemble, state, covariance, self.law.read(drive, time_s - _AGO_S), horizons_s))

    def step(self, state: np.ndarray, drive: Drive, start_s: float, stop_s: float) -> tuple[np.ndarray, np.ndarray]:
        """(q…, q̇…) at `stop_s` from `state` at `start_s`, and its derivative by that state. Time may run backwards."""
        double, time_s = len(state), np.array([start_s, stop_s])
        starts = self._to_law @ (state[:, None] + _NUDGE * np.eye(double, double + 1, 1))
        ends = self._from_law @ self.law.solve(starts, time_s, self.law.read(drive, time_s))[-1]
        return ends[:, 0], (ends[:, 1:] - ends[:, :1]) / _NUDGE

    @cached_property
    def _to_law(self) -> np.ndarray:
        return np.kron(np.eye(2), self.frame)

    @cached_property
    def _from_law(self) -> np.ndarray:
        return np.kron(np.eye(2), self.inverse_frame)

    @cached_property
    def _ensemble(self) -> tuple[np.ndarray, ...]:
        """The arguments of `_forecast` that never change."""
        law, size, terms = self.law, len(self.frame), len(self.law.coefficients)
        errors = np.vstack([np.zeros((1 + 2 * size, terms + size)), self.spread]).T
        to_law = self._to_law.copy()
        to_law[size + len(self.paths) :] = 0  # the velocity of what does not move is noise
        at_rest = (law.origin[:, None].repeat(len(law.inputs) + 1, axis=1), np.zeros((size, len(law.inputs) + 1)))
        response = law.evaluate(*at_rest, *np.eye(len(law.inputs), len(law.inputs) + 1, 1))[0]
        gains = np.nan_to_num(response[:, 1:] - response[:, :1])
        arrays = (
            law.coefficients[:, None] + errors[:terms],
            errors[terms:],
            to_law,
            law.origin,
            self.inverse_frame,
            gains,
        )
        return (*law.program, *(np.ascontiguousarray(array) for array in arrays))
