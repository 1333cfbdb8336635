"""The q block: the coordinates over the history, with a prior on their second differences.

It minimises Σ_t H_t(q_t) + ½ Σ_t s_t · Δ²q_tᵀ Λ Δ²q_t, which is banded in time. The precision Λ comes from the data,
and s_t < 1 lets a cough or a shift of the body be sudden.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from spectrodyn.numerics import banded
from spectrodyn.numerics.jit import kernel
from spectrodyn.trackers.warp.data_term import Linearised
from spectrodyn.trackers.warp.model import GAINS

_SUDDEN = 25.0  # Δ²qᵀ Λ Δ²q from which the prior's cost grows only as its logarithm
_LEAST_ROUGHNESS = 1e-4  # of a mode's RMS in a frame², so that a smooth spell does not freeze the filter
_DAMPING = 1e-6  # keeps a coordinate that nothing determines where it is
_HARMONICS = 6  # of the cycle, which the gauge step takes out of q


@kernel
def _band(normal: np.ndarray, precision: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The Hessian over [frame · coordinate], stored as in `banded.py`. shares: s [frame − 2]."""
    frames, size, _ = normal.shape
    band = np.zeros((frames * size, 3 * size))
    stencil = (1.0, -2.0, 1.0)
    for t in range(frames):
        for i in range(size):
            band[t * size + i, : size - i] = normal[t, i, i:]
            band[t * size + i, 0] += _DAMPING
    for t in range(len(shares)):
        for a in range(3):
            for b in range(a, 3):
                factor = shares[t] * stencil[a] * stencil[b]
                for i in range(size):
                    for j in range(i if a == b else 0, size):
                        band[(t + a) * size + i, (b - a) * size + j - i] += factor * precision[i, j]
    return band


def _blocks(inverse: np.ndarray, size: int, lag: int) -> np.ndarray:
    """[frame − lag, size, size]: Cov(q_t, q_t+lag) from the band of the covariance."""
    i, j = np.indices((size, size))
    rows = inverse.reshape(-1, size, 3 * size)[: len(inverse) // size - lag]
    return rows[:, i, lag * size + j - i] if lag else rows[:, np.minimum(i, j), np.abs(j - i)]


@dataclass(frozen=True)
class Smoothness:
    """The prior on one history's q."""

    precision: np.ndarray
    """Λ [coordinate, coordinate]"""
    shares: np.ndarray
    """s [frame − 2], which is 0 where the three frames are not successive."""

    @classmethod
    def of(cls, precision: np.ndarray, q: np.ndarray, index: np.ndarray) -> "Smoothness":
        second = np.diff(q, 2, axis=0)
        squares = np.einsum("ti,ij,tj->t", second, precision, second)
        return cls(precision, (index[2:] - index[:-2] == 2) * _SUDDEN / np.maximum(squares, _SUDDEN))

    def gradient(self, q: np.ndarray) -> np.ndarray:
        """The prior is quadratic, so its cost is ½ ⟨q, gradient⟩."""
        weighted = self.shares[:, None] * np.diff(q, 2, axis=0) @ self.precision
        return np.diff(np.pad(weighted, ((2, 2), (0, 0))), 2, axis=0)

    def factor(self, normal: np.ndarray) -> np.ndarray:
        """The Cholesky factor of the Hessian, given each frame's `normal` matrix."""
        band = _band(normal, self.precision, self.shares)
        banded.factor(band)
        return band


def solve(factor: np.ndarray, descent: np.ndarray) -> np.ndarray:
    step = np.array(descent, float).ravel()
    banded.solve(factor, step)
    return step.reshape(descent.shape)


def smooth(
    q: np.ndarray, data: Linearised, index: np.ndarray, precision: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One Gauss-Newton step, with Λ improved `rounds` times: the new q, its covariance [frame, :, :], and Λ."""
    size, result = q.shape[1], q
    for _ in range(rounds):
        prior = Smoothness.of(precision, result, index)
        factor = prior.factor(data.normal)
        result = q + solve(factor, data.descent - prior.gradient(q))
        inverse = banded.inverse_band(factor)
        precision = _likelier_precision(result, [_blocks(inverse, size, lag) for lag in range(3)], prior)
    return result, _blocks(inverse, size, 0), precision


def _likelier_precision(q: np.ndarray, lagged: list[np.ndarray], prior: Smoothness) -> np.ndarray:
    """MacKay's update towards the Λ of greatest marginal likelihood.

    Along each axis, the variance is the smoothed Δ²q's over the share of it that the data determine. The axes are the
    gains, and those mixes of the modes in which both q and Δ²q are uncorrelated.
    """
    own, next_, second_next = lagged
    shares = prior.shares / max(prior.shares.sum(), 1e-9)
    cross = second_next - 2 * (next_[:-1] + next_[1:])
    unsure = np.tensordot(shares, own[:-2] + 4 * own[1:-1] + own[2:] + cross + cross.transpose(0, 2, 1), 1)
    second = np.diff(q, 2, axis=0)
    scatter, modes = second.T * shares @ second, q[:, GAINS:] - q[:, GAINS:].mean(axis=0)
    axes = np.eye(q.shape[1])
    if modes.size:
        spread = modes.T @ modes / len(q) + 1e-9 * np.eye(modes.shape[1])
        axes[GAINS:, GAINS:] = scipy.linalg.eigh(scatter[GAINS:, GAINS:], spread)[1]
    before, seen, unseen = (
        np.einsum("ia,ij,ja->a", axes, m, axes) for m in (np.linalg.inv(prior.precision), scatter, unsure)
    )
    variance = np.clip(seen / np.maximum(1 - unseen / before, 0.01), before / 30, before * 30)
    least = np.where(np.arange(len(axes)) < GAINS, 1e-6, _LEAST_ROUGHNESS) ** 2
    return axes / np.maximum(variance, least) @ axes.T


def cycle_waves(index: np.ndarray, period: float) -> np.ndarray:
    """[frame, wave]: the cosines and sines of the sampling cycle's harmonics. `index` and `period` are in frames."""
    angles = 2 * np.pi / period * np.outer(index, np.arange(1, min(_HARMONICS, int(period / 2.5)) + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


def without_cycle(q: np.ndarray, index: np.ndarray, shares: np.ndarray, period: float) -> np.ndarray:
    """The gauge step: q less the part with the sampling cycle's `period`, in frames, that makes it smoothest.

    Each line of ρ̂ can absorb such a part, so H hardly sees it.
    """
    waves, root = cycle_waves(index, period), np.sqrt(shares)[:, None]
    return q - waves @ np.linalg.lstsq(root * np.diff(waves, 2, axis=0), root * np.diff(q, 2, axis=0), rcond=1e-6)[0]
