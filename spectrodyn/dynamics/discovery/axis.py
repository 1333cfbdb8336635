"""One moving coordinate of a body, and what is known of its equation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spectrodyn.data.signals import Signal
from spectrodyn.dynamics.discovery.bodies import Body
from spectrodyn.dynamics.discovery.equation import Finding
from spectrodyn.dynamics.discovery.fit import smoothed
from spectrodyn.dynamics.discovery.series import DataTerm, Series
from spectrodyn.numerics import spline

_SMOOTHING = 0.01  # the weight of a second difference of knots against a sample's. It only fills the gaps.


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
        return self.finding.stable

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
        knot_s = self.body.knot_s
        at = (time_s - self.body.time_s[0]) / knot_s
        return spline.evaluate(self._knots, at), spline.evaluate(self._knots, at, 1) / knot_s

    @cached_property
    def _knots(self) -> np.ndarray:
        path, knot_s = self.path, self.body.knot_s
        data = DataTerm(Series(path.time_s, path.values, np.ones(len(path.values)), knot_s))
        return data.mean_m + smoothed(data, np.full(2 * len(data.band) - 6, _SMOOTHING * knot_s**2)).knots


def share_of_motion(axes: Sequence[Axis]) -> float:
    """The share of a body's variance that these axes of it account for."""
    if not axes:
        return 0.0
    covariance, weights = np.atleast_2d(np.cov(axes[0].body.position_m.T)), np.array([axis.weights for axis in axes])
    cross = weights @ covariance
    return float(np.trace(np.linalg.pinv(cross @ weights.T) @ cross @ cross.T) / np.trace(covariance))
