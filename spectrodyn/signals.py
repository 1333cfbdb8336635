"""Signals that drive the motion: the known forcing, and surrogates of unknown gain."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Signal:
    """Samples at increasing times on the scan's clock."""

    time_s: np.ndarray
    values: np.ndarray

    def at(self, time_s: np.ndarray) -> np.ndarray:
        """Linear between the samples, and held outside them."""
        return np.interp(time_s, self.time_s, self.values)
