"""The coil model. Coils stay put while a compartment moves, so its reference image changes with its shift:

    m̂_c(k, t) = g_c(t) · exp(−i k·q_c(t)) · [ρ̂_c(k) + (q_c(t) − q̄_c) · D̂_c(k)].

D_c is the image times the gradient of each coil's sensitivity. Left out, its part that varies across the compartment
moves the centre of the signal, and changes the size of the motion by up to 5 %. A free D̂_c could mimic any shift, so it
is held to what smooth fields can do: a mix of all coils' ρ̂_c, each shifted by at most one sample of k-space. It also
takes up an uneven receive field and B0 with a single coil.
"""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.trackers.transport.lines import LOG_GAIN, SHIFT, Axes, Lines
from spectrodyn.trackers.transport.reference import Sums, accumulate, moved, subtract

_NEIGHBOURS = ((0, 0), (0, 1), (0, -1), (1, 0), (-1, 0))  # (y, x) in samples
_SIGNIFICANT = 2.0  # the fall of χ², over what noise alone gives with as many unknowns


@dataclass(frozen=True)
class StationaryCoils:
    """D̂ and q̄ of every compartment."""

    slopes: np.ndarray
    """D̂ per pixel of shift: complex64 [C, (x, y), coil, y, x]."""
    centre_px: np.ndarray
    """q̄ [C, (x, y)]"""

    def remove(self, lines: Lines, states: np.ndarray, ky: np.ndarray) -> np.ndarray:
        """The samples [readout, coil, x] that coils would give if they moved with the compartments."""
        return subtract(lines.samples, lines.line, states, states[..., SHIFT] - self.centre_px, self.slopes, ky)

    def rezeroed(self, offset: np.ndarray, ky: np.ndarray) -> "StationaryCoils":
        """The same model once the state `offset` [C, 4] has been taken out of the trajectory."""
        slopes = moved(self.slopes.reshape(len(offset), -1, *self.slopes.shape[3:]), offset, ky)
        return replace(self, slopes=slopes.reshape(self.slopes.shape), centre_px=self.centre_px - offset[:, SHIFT])


def correlate(residual: np.ndarray, line: np.ndarray, states: np.ndarray, weight: np.ndarray, axes: Axes) -> np.ndarray:
    """[C, coil, y, x]: Σ weight · `residual` over each line's readouts, with each compartment's motion undone."""
    sums = Sums.empty(np.empty((states.shape[1], axes.grid.coils, *axes.grid.shape), np.complex64))
    accumulate(residual, line, states, weight, axes.ky, axes.grid.measured, sums.matrix, sums.vector)
    return sums.vector


def fit_coils(
    residual: np.ndarray,
    line: np.ndarray,
    states: np.ndarray,
    weight: np.ndarray,
    reference: np.ndarray,
    axes: Axes,
    length_m: float,
) -> StationaryCoils | None:
    """The coil model that best explains `residual` [readout, coil, x], or None if noise would do as well.

    weight: [readout], one over its variance. A sensitivity is expected to change by its own size over `length_m`.
    """
    centre = states[..., SHIFT].mean(axis=0)
    shifts, slopes = states[..., SHIFT] - centre, np.zeros((len(reference), 2, *reference.shape[1:]), np.complex64)
    used = np.outer(*axes.inner).astype(np.float32)
    used[:, : axes.grid.measured[0]] = used[:, axes.grid.measured[1] :] = 0
    for c, own in enumerate(reference):
        basis = np.concatenate([np.roll(own, step, (1, 2)) for step in _NEIGHBOURS]) * used
        by_line = basis.transpose(1, 0, 2).conj() @ basis.transpose(1, 2, 0)
        moments = np.zeros((len(used), 2, 2))
        scaled = shifts[:, c] * (weight * np.exp(2 * states[:, c, LOG_GAIN]))[:, None]
        np.add.at(moments, line, scaled[:, :, None] * shifts[:, c, None])
        size, flat = 2 * len(basis), basis.reshape(len(basis), -1)
        normal = np.einsum("yab,yij->aibj", moments, by_line).reshape(size, size)
        products = [correlate(residual, line, states[:, c : c + 1].copy(), weight * s, axes) for s in shifts[:, c].T]
        right = np.concatenate([flat.conj() @ each.reshape(len(own), -1).T for each in products])
        inverse = np.linalg.inv(normal + np.diag(np.repeat((length_m / axes.pixel_m) ** 2, len(basis))))
        mix = inverse @ right
        if np.vdot(right, mix).real > _SIGNIFICANT * len(own) * (np.trace(inverse @ normal).real + 2):
            slopes[c] = (mix.reshape(2, len(basis), -1).swapaxes(1, 2).astype(np.complex64) @ flat).reshape(
                slopes.shape[1:]
            )
    return StationaryCoils(slopes, centre) if slopes.any() else None
