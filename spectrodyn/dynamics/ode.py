"""A discovered ODE as the solvers use it: its right-hand side, and its solution."""

from dataclasses import dataclass, field

import numpy as np

from spectrodyn.data.signals import Drive, Signal
from spectrodyn.numerics.jit import kernel


@kernel
def polynomial(powers: np.ndarray, coefficients: np.ndarray, u: float, v: float) -> tuple[float, float, float]:
    """B(q)ξ = Σ coefficient · uⁱvʲ, and its derivatives by u and by v. powers: int64 [term, (i, j)]."""
    value = by_u = by_v = 0.0
    for term in range(len(coefficients)):
        u_power, u_slope, v_power, v_slope = 1.0, 0.0, coefficients[term], 0.0
        for _ in range(powers[term, 0]):
            u_power, u_slope = u_power * u, u_slope * u + u_power
        for _ in range(powers[term, 1]):
            v_power, v_slope = v_power * v, v_slope * v + v_power
        value += u_power * v_power
        by_u += u_slope * v_power
        by_v += u_power * v_slope
    return value, by_u, by_v


@kernel
def advance(
    powers: np.ndarray, coefficients: np.ndarray, u: float, v: float, push: float, ramp: float, step: float
) -> tuple[float, float]:
    """One Runge-Kutta step of ü = B(q)ξ + push + ramp · t, from t = 0."""
    half = step / 2
    a1 = polynomial(powers, coefficients, u, v)[0] + push
    v2 = v + half * a1
    a2 = polynomial(powers, coefficients, u + half * v, v2)[0] + push + ramp * half
    v3 = v + half * a2
    a3 = polynomial(powers, coefficients, u + half * v2, v3)[0] + push + ramp * half
    v4 = v + step * a3
    a4 = polynomial(powers, coefficients, u + step * v3, v4)[0] + push + ramp * step
    return u + step * (v + 2 * v2 + 2 * v3 + v4) / 6, v + step * (a1 + 2 * a2 + 2 * a3 + a4) / 6


@dataclass(frozen=True, eq=False)
class Ode:
    """ü = Σ coefficient · uⁱvʲ + push, in SI units, with u = direction · (x, y) − origin_m."""

    direction: np.ndarray
    origin_m: float
    powers: np.ndarray
    coefficients: np.ndarray
    spread: np.ndarray
    """[any, term + 1]: offsets of the coefficients and the origin whose outer products sum to their covariance."""
    path_std_m: float
    """The error that those leave in a trajectory that obeys the equation, RMS over the history."""
    tolerance_m_s2: float
    """How far the motion may stray from the equation."""
    since_s: float
    longest_gap_s: float
    """The equation was not fitted across longer gaps."""
    path: Signal
    """The spline knots of the fitted direction · (x, y), at their times."""
    forcing_gain: float = 0.0
    offset_m_s2: float = 0.0
    surrogate_gains: dict[str, float] = field(default_factory=dict)

    def external_acceleration(self, drive: Drive, time_s: np.ndarray) -> np.ndarray:
        """The part of ü that does not depend on the state."""
        total = np.full(len(time_s), self.offset_m_s2)
        if self.forcing_gain and (forcing := drive.forcing(time_s)) is not None:
            total += self.forcing_gain * forcing
        if self.surrogate_gains:
            for name, values in drive.surrogates(time_s).items():
                total += self.surrogate_gains.get(name, 0.0) * values
        return total
