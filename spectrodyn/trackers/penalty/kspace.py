"""The m̂ block: minimise H + λG·G by preconditioned conjugate gradients.

H = Σ weights · |m̂ − data|², so `weights` is EᴴE. The functions here take it divided by λG. k-space is complex64
[frame, coil, y, x], and weights are float32 [frame, y, x].
"""

from functools import partial

import numpy as np

from spectrodyn.numerics.conjugate_gradients import conjugate_gradients, dot
from spectrodyn.numerics.jit import kernel
from spectrodyn.trackers.penalty.motion_term import add_motion_normal


def still_pivots(weights: np.ndarray) -> np.ndarray:
    """Factor the system without motion, weights + D_tᵀD_t, which is tridiagonal in time for each k.

    Returns the reciprocal pivots of its LDLᵀ. Every k needs a positive weight at some time.
    """
    pivots = np.empty_like(weights)
    information = np.zeros(weights.shape[1:])
    for frame, weight in enumerate(weights):
        information = information / (1 + information) + weight
        pivots[frame] = 1 / (information + (frame < len(weights) - 1))
    return pivots


@kernel
def solve_still(pivots: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """Solve the system that `still_pivots` factored."""
    frames, coils = right.shape[:2]
    for coil in range(coils):
        carried = np.zeros(pivots[0].size, np.complex64)
        for frame in range(frames):
            pivot, source, target = pivots[frame].ravel(), right[frame, coil].ravel(), out[frame, coil].reshape(-1)
            for n in range(pivot.size):
                carried[n] = (source[n] + carried[n]) * pivot[n]
                target[n] = carried[n]
        for frame in range(frames - 2, -1, -1):
            pivot, target = pivots[frame].ravel(), out[frame, coil].reshape(-1)
            for n in range(pivot.size):
                carried[n] = target[n] + carried[n] * pivot[n]
                target[n] = carried[n]


@kernel
def _weigh(weights: np.ndarray, kspace: np.ndarray, out: np.ndarray) -> None:
    for frame in range(kspace.shape[0]):
        for coil in range(kspace.shape[1]):
            weight, source, target = weights[frame].ravel(), kspace[frame, coil].ravel(), out[frame, coil].reshape(-1)
            for n in range(weight.size):
                target[n] = source[n] * weight[n]


class KspaceSolver:
    """The normal equations (weights + MᴴM) m̂ = weights · data of one set of measurements, with room to solve them."""

    def __init__(self, data: np.ndarray, weights: np.ndarray, wavenumbers: np.ndarray) -> None:
        self._data, self._weights, self._wavenumbers = data, weights, wavenumbers
        self._pivots = still_pivots(weights)
        self._gradient, self._direction, self._product = (np.empty_like(data) for _ in range(3))

    def still(self) -> np.ndarray:
        """The exact solution for q = 0: each sample interpolated in time."""
        kspace = np.empty_like(self._data)
        _weigh(self._weights, self._data, self._gradient)
        solve_still(self._pivots, self._gradient, kspace)
        return kspace

    def improve(self, kspace: np.ndarray, flow: np.ndarray, steps: int, enough: float = 0.0) -> None:
        """Take up to `steps` steps from `kspace`, in place, until one lowers H / λG + G by less than `enough`."""
        gradient, work = self._gradient, (self._direction, self._product)
        _weigh(self._weights, np.subtract(kspace, self._data, out=gradient), gradient)
        add_motion_normal(kspace, flow, self._wavenumbers, gradient)

        def normal(direction: np.ndarray, out: np.ndarray) -> None:
            _weigh(self._weights, direction, out)
            add_motion_normal(direction, flow, self._wavenumbers, out)

        precondition = partial(solve_still, self._pivots)
        conjugate_gradients(normal, precondition, kspace, gradient, steps, enough=enough, work=work)

    def misfit(self, kspace: np.ndarray) -> float:
        """H / λG."""
        np.subtract(kspace, self._data, out=self._gradient)
        _weigh(self._weights, self._gradient, self._product)
        return dot(self._gradient, self._product)
