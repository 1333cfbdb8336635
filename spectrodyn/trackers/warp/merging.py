"""Longer frames for the joint fit. Its cost is one warp a frame, and slow tissue needs fewer of them."""

from dataclasses import replace

import numpy as np

from spectrodyn.operators.warp import MOTION
from spectrodyn.trackers.warp.fit import History
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.model import GAINS

MOST_MERGED = 5  # from 4 to 6, errors on bodies differ by less than a tenth
_BLUR_PX = 0.2  # RMS over the tissue: the most that it may move within a merged frame


def merge_count(history: History) -> int:
    """How many successive frames may be taken as one."""
    model, steps = history.model, np.diff(history.q[:, GAINS:], axis=0) / np.diff(history.frames.index)[:, None]
    share = model.magnitude / model.magnitude.sum()
    motion = (model.fields[GAINS:, MOTION] * np.sqrt(share)).reshape(len(model.modes), 2 * share.size)
    speed_px = np.sqrt(np.mean(np.einsum("tp,pq,tq->t", steps, motion @ motion.T, steps)))
    return int(np.clip(_BLUR_PX / (speed_px + 1e-9), 1, MOST_MERGED))


def _means(index: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
    """The mean of values [frame, any] over each merged frame."""
    _, firsts, sizes = np.unique(index // count, return_index=True, return_counts=True)
    return np.add.reduceat(values, firsts) / sizes[:, None]


def merged_frames(frames: Frames, count: int) -> Frames:
    index, place = np.unique(frames.index // count, return_inverse=True)

    def joined(values: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(index), count, *values.shape[1:]), values.dtype)
        whole[place, frames.index % count] = values
        return whole.reshape(len(index), -1, *values.shape[2:])

    time_s = _means(frames.index, count, frames.time_s[:, None])[:, 0]
    return Frames(index, time_s, *map(joined, (frames.samples, frames.keys, frames.present, frames.readout_s)))


def merged(history: History, count: int) -> History:
    """The variance of a second difference grows with the cube of its step."""
    q = _means(history.frames.index, count, history.q)
    return History(merged_frames(history.frames, count), history.model, q, history.precision / count**3)


def unmerged(history: History, count: int, frames: Frames, former: np.ndarray | None = None) -> History:
    """`history` on the original `frames`. Their `former` q, in any coordinates, gives the detail that merging lost."""
    detail = np.zeros((len(frames), history.q.shape[1]))
    if former is not None:
        former = np.pad(former, ((0, 0), (0, 1)), constant_values=1)
        detail = former @ np.linalg.lstsq(_means(frames.index, count, former), history.q, 1e-6)[0]
    rest = history.q - _means(frames.index, count, detail)
    q = detail + np.column_stack([np.interp(frames.time_s, history.frames.time_s, each) for each in rest.T])
    return replace(history, frames=frames, q=q, precision=history.precision * count**3)
