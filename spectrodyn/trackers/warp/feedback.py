"""A stable law at work in the warp form: in the final q, in the filter's prediction, and in the forecasts.

The law governs a few coordinates z, which are linear in q. Whatever else q holds keeps its smoothness prior.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from spectrodyn.data.signals import Drive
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

    @classmethod
    def of(
        cls,
        odes: Sequence[Ode],
        projections: Mapping[int, np.ndarray],
        q: np.ndarray,
        scale_m: np.ndarray,
        frame_s: float,
    ) -> tuple["Feedback", ...]:
        """One for each stable law. projections: as in `WarpLaws`. q: the history's [frame, coordinate]."""
        if not odes:
            return ()
        maps = [np.vstack([projections[label] for label in ode.compartments]) for ode in odes]
        linear = [np.pad(matrix[:, :-1] * scale_m, ((0, 0), (GAINS, 0))) for matrix in maps]
        moving = [ode.frame[: len(ode.paths)] for ode in odes]
        centred, to_z = q - q.mean(axis=0), np.vstack([a @ b for a, b in zip(moving, linear, strict=True)])
        motion = np.linalg.lstsq(centred @ to_z.T, centred, rcond=None)[0].T
        motions = np.split(motion, np.cumsum([len(rows) for rows in moving])[:-1], axis=1)
        return tuple(
            cls(
                ode,
                block_diag(own, own / frame_s),
                np.append(matrix[:, -1], np.zeros(len(matrix))),
                block_diag(back @ rows, back @ rows * frame_s),
                scale_m,
            )
            for ode, matrix, own, rows, back in zip(odes, maps, linear, moving, motions, strict=True)
        )

    def governed(self, time_s: np.ndarray, q: np.ndarray) -> np.ndarray:
        """q [frame, coordinate] on the path that the law was fitted along, which minimises χ² + R."""
        ode, size, q = self.ode, q.shape[1], q.copy()
        inside = (time_s >= ode.since_s) & (time_s <= min(path.time_s[-2] for path in ode.paths))
        ats = ((time_s[inside] - path.time_s[1]) / (path.time_s[1] - path.time_s[0]) for path in ode.paths)
        fitted = np.array([spline.evaluate(path.values, at) for path, at in zip(ode.paths, ats, strict=True)])
        count, moving = len(ode.frame), len(ode.paths)
        x = self.to_law[:count, :size] @ q[inside].T + self.offset[:count, None]
        q[inside] += (
            self.from_law[:size, :count] @ ode.inverse_frame[:, :moving] @ (fitted - ode.frame[:moving] @ x)
        ).T
        return q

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
        back = each.from_law[modes, : len(x) // 2]
        ahead, spread = ahead + (path - x[: len(x) // 2]) @ back.T, spread + back @ variance @ back.T
    return ahead * scale_m, spread * np.outer(scale_m, scale_m)
