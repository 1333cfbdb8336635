"""Signals that drive the motion: the known forcing, and surrogates of unknown gain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Drive(Protocol):
    """The driving signals that have arrived so far. Past their last sample they are held."""

    def forcing(self, time_s: np.ndarray) -> np.ndarray | None:
        """The known forcing in m/s², or None if the scan has none."""

    def surrogates(self, time_s: np.ndarray) -> Mapping[str, np.ndarray]:
        """Signals of unknown gain and offset, by name."""


@dataclass(frozen=True)
class Signal:
    """Samples at increasing times on the scan's clock."""

    time_s: np.ndarray
    values: np.ndarray

    def at(self, time_s: np.ndarray) -> np.ndarray:
        """Linear between the samples, and held outside them."""
        return np.interp(time_s, self.time_s, self.values)


@dataclass(frozen=True)
class DriveSnapshot:
    """A copy of the driving signals over a stretch of time, for a job on another thread."""

    known: Signal | None
    unknown: Mapping[str, Signal]

    @classmethod
    def of(cls, drive: Drive, time_s: np.ndarray) -> "DriveSnapshot":
        forcing = drive.forcing(time_s)
        surrogates = {name: Signal(time_s, values) for name, values in drive.surrogates(time_s).items()}
        return cls(None if forcing is None else Signal(time_s, forcing), surrogates)

    def forcing(self, time_s: np.ndarray) -> np.ndarray | None:
        return None if self.known is None else self.known.at(time_s)

    def surrogates(self, time_s: np.ndarray) -> Mapping[str, np.ndarray]:
        return {name: signal.at(time_s) for name, signal in self.unknown.items()}
