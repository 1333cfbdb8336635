"""R = ‖q̈ − f − B(q)ξ‖² in the q block. Without a trusted model ξ and f are left out, and R only smooths."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spectrodyn.dynamics.ode import Ode
from spectrodyn.numerics.jit import kernel
from spectrodyn.numerics.spline import GAUSS_POINTS, basis, evaluate
from spectrodyn.settings.tracking import TrackingSettings
from spectrodyn.trackers.transport.lines import GAIN, SHIFT, Axes

_GAIN_KNOTS = 12  # over which a gain's rate is measured: most of a published sampling cycle
_TRIM = 0.9  # quantile at which roughness is clipped, so that one bad stretch cannot loosen the prior for all
_LEAST_WEIGHT = 0.02  # the Student-t tails turn quadratic here: else a jump to an alias of the true shift is cheap


@dataclass(frozen=True)
class Prior:
    """What is expected of the trajectory."""

    precision: np.ndarray
    """[C, 2, 2, 2]: of the shift's second derivative and of the gain's first, in pixels and knot spacings."""
    odes: tuple[Ode | None, ...]
    """Each compartment's trusted law. Compartments that are coupled share one."""

    @classmethod
    def smooth(
        cls, labels: tuple[int, ...], axes: Axes, settings: TrackingSettings, knots: np.ndarray, at: np.ndarray
    ) -> "Prior":
        """Smoothness alone: as rough as the settings allow for, plus as rough as `knots` are at the times `at`."""
        covariance = np.zeros((len(labels), 2, 2, 2))
        for c, label in enumerate(labels):
            least = settings.acceleration_m_s2 if label else settings.static_acceleration_m_s2
            covariance[c, 0] = np.diag((least * axes.knot_s**2 / axes.pixel_m) ** 2)
            covariance[c, 1] = np.eye(2) * (settings.gain_rate_hz * axes.knot_s) ** 2
        # The gains' rate is taken over many knots. From knot to knot they can follow the noise, if the prior lets them.
        drift = (evaluate(knots, at) - evaluate(knots, np.maximum(at - _GAIN_KNOTS, at[0])))[..., GAIN] / _GAIN_KNOTS
        for kind, rates in enumerate([evaluate(knots, at, 2)[..., SHIFT].transpose(1, 2, 0), drift.transpose(1, 2, 0)]):
            size = np.linalg.norm(rates, axis=1, keepdims=True) + 1e-30
            rates = rates * np.minimum(1, np.quantile(size, _TRIM, axis=2, keepdims=True) / size)
            covariance[:, kind] += rates @ rates.transpose(0, 2, 1) / len(at)
        return cls(np.linalg.inv(covariance), (None,) * len(labels))

    def without_ode(self, compartment: int) -> "Prior":
        return replace(self, odes=tuple(None if ode is self.odes[compartment] else ode for ode in self.odes))

    @cached_property
    def systems(self) -> dict[Ode, list[int]]:
        """Each trusted law with its compartments."""
        return {ode: [c for c, other in enumerate(self.odes) if other is ode] for ode in self.odes if ode is not None}


@kernel
def _pair(knots: np.ndarray, interval: int, column: int, weights: tuple[float, ...]) -> tuple[float, float]:
    """Columns `column` and `column + 1` of knots [knot, 4C], combined by an interval's `weights`."""
    first = second = 0.0
    for j in range(4):
        first += weights[j] * knots[interval + j, column]
        second += weights[j] * knots[interval + j, column + 1]
    return first, second


@kernel
def add_smoothness(
    knots: np.ndarray,
    precision: np.ndarray,
    governed: np.ndarray,
    tails: float,
    steady: float,
    band: np.ndarray,
    rhs: np.ndarray,
) -> None:
    """Add a Student-t prior on q̈, and a Gaussian on the gain's rate. knots: [knot, 4C]. precision: as in `Prior`.

    q̈ is correlated over τ = `steady` knots, so its cost is ∫ (q̈² + (τ · dq̈/dt)²) dt / 2τ, over its variance.
    governed: bool [C, interval], true where a compartment's ODE takes over from the prior on its shift.
    """
    size, jerk = knots.shape[1], (-steady, 3 * steady, -3 * steady, steady)
    for interval in range(len(knots) - 3):
        for c in range(size // 4):
            for kind in range(1 if governed[c, interval] else 0, 2):
                column = 4 * c + 2 * kind
                xx, xy, yy = precision[c, kind, 0, 0], precision[c, kind, 0, 1], precision[c, kind, 1, 1]
                for term in range(3 - kind):
                    weights = basis(GAUSS_POINTS[term], 2 - kind) if term < 2 else jerk
                    x, y = _pair(knots, interval, column, weights)
                    slope_x, slope_y = xx * x + xy * y, xy * x + yy * y
                    student = min(1.0, _LEAST_WEIGHT + (tails + 2) / (tails + x * slope_x + y * slope_y))
                    weight = 0.5 if kind else student / (2 * steady) * (0.5 if term < 2 else 1.0)
                    for j in range(4):
                        row, scaled = (interval + j) * size + column, weight * weights[j]
                        rhs[row] -= scaled * slope_x
                        rhs[row + 1] -= scaled * slope_y
                        for k in range(j, 4):
                            both, offset = scaled * weights[k], (k - j) * size
                            band[row, offset] += both * xx
                            band[row, offset + 1] += both * xy
                            band[row + 1, offset] += both * yy
                            if k > j:
                                band[row + 1, offset - 1] += both * xy
