"""A stable law at work in the warp form: in the final q, in the filter's prediction, and in the forecasts.

The law governs a few coordinates z, which are linear in q. Whatever else q holds keeps its smoothness prior.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from spectrodyn.data.signals import Drive
from spectrodyn.dynamics.discovery.systems import Laws
from spectrodyn.dynamics.ode import Ode
from spectrodyn.numerics import spline
from spectrodyn.trackers.warp.model import GAINS

_NOISE_SHARE = 0.01  # of the smoothness prior's variance: the law may miss a tenth of the acceleration


@dataclass(frozen=True)
class Feedback:
    """One trusted law, in the model's own coordinates. A state is q, and then q̇ per frame."""

    ode: Ode
    to_law: np.ndarray
    """[(x…, ẋ…), state]: with `offset`, the state of the law's compartments in SI units."""
    offset: np.ndarray
    from_law: np.ndarray
    """[state, (x…, ẋ…)]: how the state changes with theirs, along the axes that move."""
    scale_m: np.ndarray
    """[mode]: the metres in a unit of each mode's coordinate."""
    correction: np.ndarray
    """[frame, coordinate]: takes the history's q to the path that the law was fitted along, which minimises χ² + R."""

    @classmethod
    def of(
        cls, laws: Laws, time_s: np.ndarray, q: np.ndarray, scale_m: np.ndarray, frame_s: float
    ) -> tuple["Feedback", ...]:
        """One for each stable law, given the history's q [frame, coordinate]."""
        if not laws.odes:
            return ()
        bodies = {axis.body.compartment: axis.body for axis in laws.axes}
        used = np.isin(time_s, laws.axes[0].body.time_s)
        xs = [np.hstack([bodies[label].position_m for label in ode.compartments]) for ode in laws.odes]
        zs = [x @ ode.frame[: len(ode.paths)].T for x, ode in zip(xs, laws.odes, strict=True)]
        mean, centred = q[used].mean(axis=0), (q[used] - q[used].mean(axis=0)) * (np.arange(q.shape[1]) >= GAINS)
        motion = np.linalg.lstsq(np.hstack([z - z.mean(axis=0) for z in zs]), centred, rcond=None)[0].T
        result, motions = [], np.split(motion, np.cumsum([z.shape[1] for z in zs])[:-1], axis=1)
        for ode, x, z, own in zip(laws.odes, xs, zs, motions, strict=True):
            forth, back = np.linalg.lstsq(centred, x, rcond=None)[0].T, own @ ode.frame[: len(ode.paths)]
            ats = ((time_s[used] - path.time_s[1]) / (path.time_s[1] - path.time_s[0]) for path in ode.paths)
            fitted = np.transpose([spline.evaluate(path.values, at) for path, at in zip(ode.paths, ats, strict=True)])
            correction = np.zeros(q.shape)
            correction[used] = (fitted - z) @ own.T * (time_s[used] >= ode.since_s)[:, None]
            offset = np.append(x.mean(axis=0) - forth @ mean, np.zeros(len(forth)))
            result.append(
                cls(
                    ode,
                    block_diag(forth, forth / frame_s),
                    offset,
                    block_diag(back, back * frame_s),
                    scale_m,
                    correction,
                )
            )
        return tuple(result)

    def corrected(
        self,
        mean: np.ndarray,
        transition: np.ndarray,
        noise: np.ndarray,
        before: np.ndarray,
        drive: Drive,
        span_s: tuple[float, float],
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The filter's predicted mean, its transition and its process noise, with the law moving what it governs.

        `before` is the state at the start of `span_s`.
        """
        x, slopes = self.ode.step(self.to_law @ before + self.offset, drive, *span_s)
        if not np.isfinite(slopes.sum()):
            return mean, transition, noise
        own = self.from_law @ self.to_law
        rest = np.eye(len(mean)) - own
        return (
            rest @ mean + self.from_law @ (x - self.offset),
            rest @ transition + self.from_law @ slopes @ self.to_law,
            rest @ noise @ rest.T + _NOISE_SHARE * own @ noise @ own.T,
        )


def forecast(
    feedback: tuple[Feedback, ...],
    mean: np.ndarray,
    covariance: np.ndarray,
    drive: Drive,
    time_s: float,
    horizons_s: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The modes' coordinates in metres [horizon, mode] and their covariance, from the filter's state at `time_s`."""
    if not feedback:
        return None
    scale_m, modes = feedback[0].scale_m, slice(GAINS, len(mean) // 2)
    ahead, spread = mean[modes], covariance[modes, modes]
    for each in feedback:
        x = each.to_law @ mean + each.offset
        path, variance = each.ode.forecast(x, each.to_law @ covariance @ each.to_law.T, drive, time_s, horizons_s)
        if not np.isfinite(variance).all():
            return None
        back = each.from_law[modes, : len(x) // 2]
        ahead, spread = ahead + (path - x[: len(x) // 2]) @ back.T, spread + back @ variance @ back.T
    return ahead * scale_m, spread * np.outer(scale_m, scale_m)
