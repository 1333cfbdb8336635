"""One moving coordinate of a body, and what is known of its equation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spectrodyn.data.signals import Signal
from spectrodyn.dynamics.discovery.bodies import Body
from spectrodyn.dynamics.discovery.equation import Finding


@dataclass(frozen=True, eq=False)
class Axis:
    """The coordinate frame[row] · position of `body`."""

    number: int
    """Stays the same from run to run. Other axes' features name it by this."""
    body: Body
    frame: np.ndarray
    """[axis, coordinate], shared by the body's axes."""
    row: int
    origin_m: float
    """About which other equations take it."""
    previous: Finding
    """The last run's finding, in this coordinate."""
    finding: Finding

    @property
    def weights(self) -> np.ndarray:
        return self.frame[self.row]

    @property
    def stable(self) -> bool:
        return self.finding.evidence is not None and self.finding.evidence.stable

    @cached_property
    def path(self) -> Signal:
        """As the tracker has it."""
        return Signal(self.body.time_s, self.body.position_m @ self.weights)

    @property
    def periods(self) -> float:
        """How many oscillations the path makes, at its RMS frequency."""
        time_s, u = self.path.time_s, self.path.values
        return float(np.ptp(time_s) * np.gradient(u, time_s).std() / (2 * np.pi * u.std() + 1e-300))

    def state(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The path and its velocity at any times."""
        return self._spline(time_s), self._spline(time_s, 1)

    @cached_property
    def _spline(self) -> Callable[..., np.ndarray]:
        from scipy.interpolate import CubicSpline  # it takes 0.1 s to import, and one axis alone never needs it

        path = self.path
        # Two points a knot: readouts that come closer would only add their rounding to the velocity.
        kept = np.unique(np.round((path.time_s - path.time_s[0]) / self.body.knot_s * 2), return_index=True)[1]
        return CubicSpline(path.time_s[kept], path.values[kept])


def share_of_motion(axes: Sequence[Axis]) -> float:
    """The share of a body's variance that these axes of it account for."""
    if not axes:
        return 0.0
    covariance, weights = np.atleast_2d(np.cov(axes[0].body.position_m.T)), np.array([axis.weights for axis in axes])
    cross = weights @ covariance
    return float(np.trace(np.linalg.pinv(cross @ weights.T) @ cross @ cross.T) / np.trace(covariance))
