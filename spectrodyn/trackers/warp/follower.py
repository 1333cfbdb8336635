"""The filter with a way back: when it has lost the tissue, it starts again from the likeliest state seen before."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from spectrodyn.trackers.warp.filter import STEPS, Filter, State
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.model import GAINS

DOUBTFUL_MISFIT = 2.0
"""Above this running misfit the model does not explain the data. Readouts that it was not fitted to give about 1.1."""
_MEMORY_S = 0.15  # of the running misfit
_RECENT = 6  # frames on which a state is tried
_RETRY_S = 0.25
_GAP_S = 0.3  # after which the last state says little
_LANDMARKS = 10


def landmarks_of(q: np.ndarray) -> np.ndarray:
    """A few rows of q that cover its range: each is the farthest from those before it."""
    chosen = [int(np.linalg.norm(q - np.median(q, axis=0), axis=1).argmin())]
    distance = np.full(len(q), np.inf)
    for _ in range(_LANDMARKS - 1):
        distance = np.minimum(distance, np.linalg.norm(q - q[chosen[-1]], axis=1))
        chosen.append(int(distance.argmax()))
    return q[chosen]


class Follower:
    """Follows frames in order of time, forwards or backwards."""

    def __init__(self, filter: Filter, landmarks: np.ndarray, state: State | None = None) -> None:
        self.filter, self._landmarks, self.state = filter, landmarks, state
        self.misfit = 1.0
        """The running geometric mean."""
        self.recent: deque[Frames] = deque(maxlen=_RECENT)
        self._tried_s = np.inf

    def step(self, frame: Frames, steps: int = STEPS) -> float:
        """Take one frame, and give the misfit that it leaves."""
        time_s = float(frame.time_s[0])
        elapsed_s = np.inf if self.state is None else abs(time_s - self.state.time_s)
        if elapsed_s > _GAP_S:
            self.recent.clear()
        if frame.present.any():
            self.recent.append(frame)
        if self.state is None or elapsed_s > _GAP_S:
            self.state = self._start(time_s, self._likeliest([frame]))
        self.state, misfit = self.filter.step(self.state, frame, steps)
        if not math.isnan(misfit):
            self.misfit *= (min(misfit, 1e3) / self.misfit) ** (1 - math.exp(-min(elapsed_s, _MEMORY_S) / _MEMORY_S))
            if self.misfit > DOUBTFUL_MISFIT and abs(time_s - self._tried_s) > _RETRY_S:
                self._tried_s = time_s
                self.resume(self._likeliest(self.recent), unless_above=0.9 * self.misfit)
        return misfit

    def resume(self, q: np.ndarray | None = None, unless_above: float = np.inf) -> None:
        """Filter the recent frames again from q, or else from the likeliest landmark."""
        if not self.recent:
            return
        q = self._likeliest(self.recent) if q is None else q
        state, logarithms = self._start(float(self.recent[0].time_s[0]), q), []
        for frame in self.recent:
            state, misfit = self.filter.step(state, frame)
            logarithms.append(math.log(min(misfit, 1e3)))
        if (misfit := math.exp(np.mean(logarithms))) < unless_above:
            self.state, self.misfit = state, misfit

    def _start(self, time_s: float, q: np.ndarray) -> State:
        return self.filter.start(time_s, q, np.diag(np.where(np.arange(len(q)) < GAINS, 0.02, 0.3) ** 2))

    def _likeliest(self, frames: Iterable[Frames]) -> np.ndarray:
        model, q = self.filter.model, self._landmarks
        return q[np.argmin(sum(model.cost(q, frame[np.zeros(len(q), int)]).sum(axis=1) for frame in frames))]

    def run(self, frames: Frames) -> tuple[np.ndarray, np.ndarray]:
        """q [frame, coordinate], and the misfit [frame] that it leaves."""
        q, misfit = np.empty((len(frames), self._landmarks.shape[1])), np.empty(len(frames))
        for t in range(len(frames)):
            misfit[t] = self.step(frames[t : t + 1])
            assert self.state is not None
            q[t] = self.state.q
        return q, misfit
