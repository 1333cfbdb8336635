"""What the report needs of a scan, in memory that does not grow: its end in full, and the range of the rest."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from spectrodyn.data.events import Convergence, Image, Settled, SettledTargets
from spectrodyn.data.models import Models

_DETAIL_BINS = 3000  # 66 s of 22 ms bins: more than a page is wide in pixels
_RANGE_STEPS = 1000  # of the whole scan's outline: about a page's width in pixels
_MOVIE_PIXELS = 2_500_000  # a byte each, which keeps the report small enough to mail
_MOVIE_FRAMES = 300  # 30 s at the default image rate
_MODEL_UPDATES = 120  # two minutes at the default interval

QUANTITIES = ("x", "y", "sigma_x", "sigma_y", "vx", "vy", "ax", "ay", "live_x", "live_y")
TARGET_QUANTITIES = QUANTITIES[:4]
SHOWN = 8
"""Targets, or coordinates, that a plot shows: as many as there are colours."""


@dataclass(frozen=True, slots=True)
class Row:
    """One bin."""

    time_s: float
    quality: str
    misfit: float
    forcing_m_s2: float
    compartments: dict[int, np.ndarray]
    """Label -> its QUANTITIES."""
    targets: np.ndarray
    """[target, TARGET_QUANTITIES]"""
    target_quality: np.ndarray


class ReportData:
    """The last bins, images and models of a scan, and the range of its motion from the start."""

    def __init__(self) -> None:
        self.rows: deque[Row] = deque(maxlen=_DETAIL_BINS)
        self.images: deque[Image] = deque()
        self.models: deque[Models] = deque(maxlen=_MODEL_UPDATES)
        self.target_names: tuple[str, ...] = ()
        self.convergence: Convergence | None = None
        self.bins = 0
        self.step_s = 0.25
        self.ranges: dict[int, np.ndarray] = {}
        """Label -> [(least, most), step of `step_s`, (x, y)]. Unlike every n-th value, these do not alias."""

    def add_image(self, image: Image) -> None:
        self.images.append(image)
        if len(self.images) > min(_MOVIE_FRAMES, max(_MOVIE_PIXELS // image.pixels.size, 1)):
            self.images.popleft()

    def add_settled(self, settled: Settled, live: np.ndarray, targets: SettledTargets) -> None:
        if not len(settled.time_s):
            return
        parts = [settled.position_m, settled.sigma_m, settled.velocity_m_s, settled.acceleration_m_s2, live]
        values = np.concatenate(parts, axis=2)
        places = np.concatenate([targets.position_m[:, :SHOWN], targets.sigma_m[:, :SHOWN]], axis=2)
        self.target_names = targets.names[:SHOWN]
        for row in range(max(len(values) - _DETAIL_BINS, 0), len(values)):
            compartments = dict(zip(settled.labels, values[row], strict=True))
            shared = settled.time_s[row], settled.quality[row], settled.misfit[row], settled.forcing_m_s2[row]
            self.rows.append(Row(*shared, compartments, places[row], targets.quality[row, :SHOWN]))
        self.bins += len(values)
        self._widen_ranges(settled)

    def _widen_ranges(self, settled: Settled) -> None:
        while settled.time_s[-1] >= self.step_s * _RANGE_STEPS:
            self.step_s *= 2
            for least, most in self.ranges.values():
                for side, merge in ((least, np.fmin), (most, np.fmax)):
                    side[: _RANGE_STEPS // 2] = merge(side[::2], side[1::2])
                    side[_RANGE_STEPS // 2 :] = math.nan
        steps = (settled.time_s / self.step_s).astype(int)
        for index, label in enumerate(settled.labels):
            if label not in self.ranges:
                self.ranges[label] = np.full((2, _RANGE_STEPS, 2), math.nan)
            (least, most), known = self.ranges[label], np.isfinite(settled.position_m[:, index]).all(axis=1)
            np.fmin.at(least, steps[known], settled.position_m[known, index])
            np.fmax.at(most, steps[known], settled.position_m[known, index])
