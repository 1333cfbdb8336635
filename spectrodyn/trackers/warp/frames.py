"""Frames: the readouts of about 22 ms, which the warp form takes as simultaneous."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spectrodyn.data.grid import Readout
from spectrodyn.operators.sampling import Sampling


@dataclass(frozen=True)
class Frames:
    """Frames in order of time, not always successive. Each is padded to the same number of readouts."""

    index: np.ndarray
    """[frame]: its number in the scan."""
    time_s: np.ndarray
    """[frame]: the mean of its readouts' times."""
    samples: np.ndarray
    """complex64 [frame, readout, coil, sample]"""
    keys: np.ndarray
    """[frame, readout]: the sampling's keys."""
    present: np.ndarray
    """bool [frame, readout]: false for padding, and for a readout that is held out of a fit."""
    readout_s: np.ndarray
    """[frame, readout]: each readout's own time."""

    @classmethod
    def of(cls, groups: Sequence[Sequence[Readout]], size: int, sampling: Sampling) -> "Frames":
        """A frame for each group of readouts. A group lies within `size` successive slots."""
        samples = np.zeros((len(groups), size, len(groups[0][0].samples), sampling.samples), np.complex64)
        keys, present = np.zeros((len(groups), size)), np.zeros((len(groups), size), bool)
        readout_s = np.zeros(keys.shape)
        for frame, group in enumerate(groups):
            for readout in group:
                if not math.isnan(key := sampling.key(readout)):
                    place = frame, readout.slot % size
                    samples[place], keys[place], present[place] = readout.samples[:, sampling.columns], key, True
                    readout_s[place] = readout.time_s
        index = np.array([group[0].slot // size for group in groups])
        time_s = np.array([sum(readout.time_s for readout in group) / len(group) for group in groups])
        return cls(index, time_s, samples, keys, present, readout_s)

    @classmethod
    def of_one(cls, readouts: Sequence[Readout], sampling: Sampling) -> "Frames":
        """One frame for the filter, which needs no index."""
        return cls.of([readouts], readouts[-1].slot - readouts[0].slot + 1, sampling)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, part: slice | np.ndarray) -> "Frames":
        return Frames(*(values[part] for values in vars(self).values()))

    def __add__(self, later: "Frames") -> "Frames":
        return Frames(*map(np.concatenate, zip(vars(self).values(), vars(later).values(), strict=True)))

    @property
    def step_s(self) -> float:
        """The time from one frame to the next."""
        return float(np.median(np.diff(self.time_s) / np.diff(self.index)))

    @property
    def slots(self) -> np.ndarray:
        """[frame, readout]"""
        return self.index[:, None] * self.keys.shape[1] + np.arange(self.keys.shape[1])
