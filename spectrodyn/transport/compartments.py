"""Compartments: a mask, and the penalty that holds each reference image on its part of it."""

from dataclasses import dataclass

import numpy as np

from spectrodyn.fourier import as_field

_RIDGE = 1e-3  # in readouts: keeps lines that were never measured at zero


@dataclass(frozen=True)
class Compartments:
    """Labels in increasing order, and where each may hold signal."""

    labels: tuple[int, ...]
    mask: np.ndarray
    """uint8 [y, x]"""
    support: np.ndarray
    """The cost of signal at each pixel, in readouts: [C, y, x] from `fourier.as_field`."""
    ridge: np.ndarray
    """[C]: the mean of `support`."""

    @classmethod
    def from_costs(cls, labels: tuple[int, ...], mask: np.ndarray, costs: np.ndarray) -> "Compartments":
        return cls(labels, mask, as_field(costs + _RIDGE), costs.mean(axis=(1, 2)) + _RIDGE)

    @classmethod
    def from_mask(cls, mask: np.ndarray, weight: float) -> "Compartments":
        labels = np.unique(mask)
        return cls.from_costs(tuple(labels.tolist()), mask, weight * (mask != labels[:, None, None]))
