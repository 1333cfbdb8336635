"""Targets: the points and regions whose motion the user wants."""

from dataclasses import dataclass

import numpy as np

START_S = 0.7
"""A target is the tissue that was at its place, on average, over this first part of the scan."""


@dataclass(frozen=True)
class Target:
    """A point, or a region whose displacement is the mean over its points."""

    name: str
    points_px: np.ndarray
    """[point, (x, y)]: columns and rows of the encoded grid, which need not be whole."""
