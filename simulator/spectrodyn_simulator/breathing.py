"""How the simulated body breathes and how its heart beats, as smooth functions of time."""

import math
from dataclasses import dataclass

import numpy as np

from spectrodyn_simulator.spec import check_ranges


@dataclass(frozen=True, kw_only=True)
class Breathing:
    """The body's motion. Lengths are for a 320 mm field of view, and scale with it."""

    depth_mm: float | None = None
    """The diaphragm's travel in a typical breath. By default the seed chooses 10 to 18 mm."""
    period_s: float | None = None
    """Of a typical breath. By default the seed chooses 3 to 5 s."""
    irregularity: float = 0.15
    """Relative scatter of the breaths' lengths and depths."""
    heartbeat_mm: float = 3.0
    """How far the heart's wall contracts."""
    through_plane: float = 1.0
    """How strongly vessels enter and leave the slice with breathing; 0 for not at all."""
    hold_s: float = 0.0
    """The scan starts with the breath held out for this long. The heart beats on."""
    sigh_s: float | None = None
    """The first breath that begins after this time is twice as deep as a typical one, and longer."""
    cough_s: float | None = None
    """From this time, three jerks of the diaphragm within a second."""
    shift_s: float | None = None
    """From this time the whole body moves by `shift_mm` within half a second, and stays there."""
    shift_mm: tuple[float, float] = (4.0, 6.0)
    """(towards the feet, sideways)"""

    def __post_init__(self) -> None:
        times = (self.hold_s, self.sigh_s or 0, self.cough_s or 0, self.shift_s or 0)
        check_ranges(
            ("depth_mm", (self.depth_mm or 0,), 0, 25),
            ("period_s", (4 if self.period_s is None else self.period_s,), 1, 20),
            ("irregularity", (self.irregularity,), 0, 0.3),
            ("heartbeat_mm", (self.heartbeat_mm,), 0, 6),
            ("through_plane", (self.through_plane,), 0, 4),
            ("times of a breath-hold, sigh, cough or shift", times, 0, 86400),
            ("shift_mm", self.shift_mm, -15, 15),
        )


class Rhythm:
    """One person's breaths and heartbeats. A short scan has the first ones of a long scan."""

    def __init__(self, seed: int, options: Breathing, duration_s: float) -> None:
        self.options = options
        person, breaths, beats = (np.random.default_rng([seed, stream]) for stream in (12, 13, 14))
        depth_mm, period_s, beat_s, phase = person.uniform((10, 3, 0.7, 0), (18, 5, 1.05, 1))
        self.depth_mm = depth_mm if options.depth_mm is None else options.depth_mm
        period_s, self._wander = options.period_s or period_s, person.uniform(0, 2 * np.pi, 2)
        span_s = duration_s + 300  # the last block of readouts reaches beyond the scan
        scatter = breaths.standard_normal((math.ceil(2 * span_s / period_s), 3)).clip(-2, 2).T * options.irregularity
        lengths, self._peaks, self._troughs = period_s * np.exp(scatter[0]), 1 + scatter[1], 0.3 * scatter[2]
        first_s = options.hold_s or -(1 + phase) * period_s
        if options.sigh_s is not None and options.sigh_s < duration_s:
            sigh = np.searchsorted(first_s + np.cumsum(np.r_[0, lengths]), options.sigh_s)
            lengths[sigh], self._peaks[sigh] = 1.4 * period_s, 2.0
        self._breaths_s = first_s + np.cumsum(np.r_[0, lengths[:-1]])
        self._beats_s = np.cumsum(beat_s * beats.uniform(0.95, 1.05, math.ceil(2 * span_s))) - 2 - phase

    def breath(self, time_s: np.ndarray) -> np.ndarray:
        """0 when breathed out and about 1 when breathed in. Breathing in is the quicker, and a pause follows."""
        index, phase = _cycle(self._breaths_s, time_s)
        rest = self._troughs[index] + (self._troughs[index + 1] - self._troughs[index]) * _step(phase)
        phase = phase + 0.12 * np.sin(np.pi * phase)
        breath = rest + self._peaks[index] * np.sin(np.pi * phase) ** 3
        if self.options.cough_s is not None:
            jerks = np.clip((time_s - self.options.cough_s) / 0.33, 0, 3)
            breath = breath - 0.6 * np.sin(np.pi * jerks) ** 2 * (1 - jerks / 5)
        return breath

    def beat(self, time_s: np.ndarray) -> np.ndarray:
        """0 in diastole and 1 at the end of systole."""
        return np.sin(np.pi * np.minimum(_cycle(self._beats_s, time_s)[1] / 0.65, 1)) ** 2

    def wander(self, time_s: np.ndarray) -> np.ndarray:
        """A slow change between chest and belly breathing, within ±1."""
        return np.sin(2 * np.pi * time_s[:, None] / np.array([23.0, 67.0]) + self._wander).mean(axis=1)

    def shift(self, time_s: np.ndarray) -> np.ndarray:
        since_s = math.inf if self.options.shift_s is None else self.options.shift_s
        return complex(*self.options.shift_mm) * _step(np.clip((time_s - since_s) / 0.5, 0, 1))


def _cycle(starts_s: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cycle that each time falls in, and the part of it that has passed."""
    index = np.clip(np.searchsorted(starts_s, time_s, "right") - 1, 0, len(starts_s) - 2)
    return index, np.clip((time_s - starts_s[index]) / (starts_s[index + 1] - starts_s[index]), 0, 1)


def _step(phase: np.ndarray) -> np.ndarray:
    return np.sin(np.pi * phase / 2) ** 2
