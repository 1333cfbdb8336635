"""Which frames a history keeps: the start of the scan, the recent past, and older runs that show rare states."""

import numpy as np

from spectrodyn.data.targets import at_start
from spectrodyn.trackers.warp.fit import History
from spectrodyn.trackers.warp.model import GAINS

_RUN = 16  # frames: about one cycle of the sampling
_RUNS = 6  # of older frames that a history keeps
_LIFE_S = 120.0  # an old run's worth fades with this time constant, since the anatomy in the slice changes


def bounded(history: History, recent_s: float) -> History:
    """The history from `recent_s` on, with the frames that fix the zero, and the older runs of most leverage."""
    time_s, q = history.frames.time_s, history.q[:, GAINS:]
    keep, run = at_start(time_s) | (time_s >= recent_s), history.frames.index // _RUN
    for _ in range(_RUNS):
        if keep.all():
            break
        information = q[keep].T @ q[keep] + np.eye(q.shape[1])
        leverage = np.einsum("ti,ij,tj->t", q, np.linalg.inv(information), q) * np.exp((time_s - recent_s) / _LIFE_S)
        runs, place = np.unique(run[~keep], return_inverse=True)
        keep |= run == runs[np.bincount(place, leverage[~keep]).argmax()]
    return history[keep]
