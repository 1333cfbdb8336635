"""The wide search that picks a compartment up again. Gauss-Newton alone reaches about a pixel."""

import numpy as np

from spectrodyn.trackers.transport.data_term import transport_factors
from spectrodyn.trackers.transport.lines import SHIFT, Lines
from spectrodyn.trackers.transport.problem import SignalModel

_STEP_PX = 0.25  # half a step turns the outermost sample by π/8, well within the reach of Gauss-Newton
_TEMPER = 5.0  # χ² is divided by this: the grid is coarse, and the gains may have changed unseen


def predicted_shares(signal: SignalModel, lines: Lines, states: np.ndarray) -> np.ndarray:
    """Each compartment's part of each readout in `states` [readout, C, 4]: [readout, C, coil, x]."""
    factors = np.empty((len(lines), len(signal.reference), len(signal.axes.kx)), np.complex64)
    for n, line in enumerate(lines.line):
        transport_factors(states[n], signal.axes.ky[line], factors[n])
    return signal.reference[:, :, lines.line].transpose(2, 0, 1, 3) * factors[:, :, None]


def search_costs(
    signal: SignalModel, lines: Lines, states: np.ndarray, compartment: int
) -> tuple[np.ndarray, np.ndarray]:
    """χ² [y, x] of `lines` if one compartment is shifted from `states` [readout, C, 4], and the shifts tried.

    Each readout's noise level is left free, so that no single one decides.
    """
    axes, (first, stop) = signal.axes, signal.axes.grid.measured
    reach = int(min(signal.settings.search_m / axes.pixel_m.min(), min(axes.grid.shape) / 4) / _STEP_PX) + 1
    shifts = _STEP_PX * np.arange(-reach, reach + 1)
    shares = predicted_shares(signal, lines, states)[..., first:stop]
    own = shares[:, compartment]
    target = lines.samples[..., first:stop] - shares.sum(axis=1) + own
    energy = (np.abs(target) ** 2 + np.abs(own) ** 2).sum(axis=(1, 2))
    along_x = (target.conj() * own).sum(axis=1) @ np.exp(-1j * np.outer(axes.kx[first:stop], shifts))
    along_y = np.exp(-1j * np.outer(axes.ky[lines.line], shifts))
    residual = energy[:, None, None] - 2 * (along_y[:, :, None] * along_x[:, None, :]).real
    return 2 * own[0].size * np.log(np.maximum(residual, 0.1 * signal.noise * own[0].size)).sum(axis=0), shifts


def relocate(
    signal: SignalModel, lines: Lines, state: np.ndarray, centre: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, float]:
    """The state [C, 4] that best explains a few successive readouts, looked for around the shifts `centre` [C, 2].

    The shifts in `state` are the prediction, with `covariance` [C, 2, 2] in pixels. It decides between the aliases that
    a few lines cannot tell apart. Also returns the RMS distance in pixels to those that remain possible.
    """
    found, doubt = state.copy(), np.zeros(len(state))
    moving = [c for c, label in enumerate(signal.compartments.labels) if label]
    for c in moving * min(len(moving), 2):
        found[c, SHIFT] = centre[c]
        costs, shifts = search_costs(signal, lines, np.tile(found, (len(lines), 1, 1)), c)
        x, y = shifts[None, :] + centre[c, 0] - state[c, 0], shifts[:, None] + centre[c, 1] - state[c, 1]
        (xx, xy), (_, yy) = np.linalg.inv(covariance[c] + _STEP_PX**2 * np.eye(2))
        tails = signal.settings.prior_tails
        costs = costs / _TEMPER + (tails + 2) * np.log1p((xx * x * x + 2 * xy * x * y + yy * y * y) / tails)
        row, column = np.unravel_index(costs.argmin(), costs.shape)
        found[c, SHIFT] += shifts[column], shifts[row]
        likelihood = np.exp((costs.min() - costs) / 2)
        distance2 = (shifts[None, :] - shifts[column]) ** 2 + (shifts[:, None] - shifts[row]) ** 2
        doubt[c] = np.sqrt((likelihood * distance2).sum() / likelihood.sum())
    return found, float(doubt.max())
