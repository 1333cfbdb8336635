"""Compartments: a mask, and the penalty that holds each reference image on its part of it."""

from dataclasses import dataclass

import numpy as np

from spectrodyn.numerics.fourier import as_field

_RIDGE = 1e-3  # in readouts: keeps lines that were never measured at zero
_WEIGHTS = (1.0, 100.0)  # below, a mask would hardly act; above, conjugate gradients slow down


def support_weight(power: float, leak: float) -> float:
    """μ, in readouts: the noise's variance over that of the signal outside a mask.

    `power` is the image's, over the noise. A weaker mask lets the compartments fit the noise, which they do
    best by moving apart.
    """
    return float(np.clip(1 / (leak**2 * max(power - 1, 1.0)), *_WEIGHTS))


@dataclass(frozen=True)
class Compartments:
    """Labels in increasing order, and where each may hold signal."""

    labels: tuple[int, ...]
    mask: np.ndarray
    """uint8 [y, x]"""
    weight: float
    """μ"""
    support: np.ndarray
    """The cost of signal at each pixel, in readouts: [C, y, x] from `fourier.as_field`."""
    ridge: np.ndarray
    """[C]: the mean of `support`."""

    @classmethod
    def from_costs(cls, labels: tuple[int, ...], mask: np.ndarray, weight: float, costs: np.ndarray) -> "Compartments":
        return cls(labels, mask, weight, as_field(costs + _RIDGE), costs.mean(axis=(1, 2)) + _RIDGE)

    @classmethod
    def from_mask(cls, mask: np.ndarray, weight: float) -> "Compartments":
        labels = np.unique(mask)
        return cls.from_costs(tuple(labels.tolist()), mask, weight, weight * (mask != labels[:, None, None]))
