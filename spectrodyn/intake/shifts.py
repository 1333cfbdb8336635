"""The random shift along the readout that philips_to_ismrmrd leaves on each line.

Two readouts of one line give a shift. Motion makes that the difference of a smooth curve at their two times, or 0
for a static part. The converter makes it random.
"""

import numpy as np
import scipy.fft
from scipy.interpolate import BSpline

from spectrodyn.errors import InputError
from spectrodyn.intake.coils import repeats

_UPSAMPLING = 16
_COHERENCE = 0.6
"""The least squared correlation of two readouts, once aligned, for their shift to count."""
_KNOT_SLOTS = 8
"""Slots between the knots of the smooth curve: 44 ms at the published TR, enough for 5 Hz."""
_LEAST_EVIDENCE = 12
"""Shifts beyond those that the curve can fit anyway."""
_EXPLAINED = 0.33
"""Motion explains over half of the shifts even when two parts move differently; chance explains about a fifth."""


def check_shifts(data: np.ndarray, lines: np.ndarray, slots: np.ndarray, nx: int, limit: float) -> None:
    """Refuse `data` [readout, coil, sample] if they are shifted at random by more than `limit` fields of view."""
    earlier, later = repeats(lines)
    shifts, reliable = _shifts(data[earlier], data[later], nx, limit)
    shifts, earlier, later = shifts[reliable], earlier[reliable], later[reliable]
    if np.count_nonzero(np.abs(shifts) > limit) < _LEAST_EVIDENCE:
        return
    basis = _smooth_basis(slots)
    design = basis[later] - basis[earlier]
    freedom = np.linalg.matrix_rank(design, tol=0.1)
    explained = np.count_nonzero(np.minimum(np.abs(_robust_residual(design, shifts, limit)), np.abs(shifts)) <= limit)
    if len(shifts) - freedom >= _LEAST_EVIDENCE and explained - freedom < _EXPLAINED * (len(shifts) - freedom):
        raise InputError(
            f"Each line is shifted at random along the readout, by about {100 * np.std(shifts) / np.sqrt(2):.1f} % of "
            "the field of view (RMS), which no motion explains. philips_to_ismrmrd leaves such shifts when the scan's "
            "relative_fear_bandwidth is not 0. Use the scanner's .list/.data export, which is free of them."
        )


def _shifts(earlier: np.ndarray, later: np.ndarray, nx: int, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's shift in fields of view, and whether it is known to better than half the `limit`."""
    count, size = earlier.shape[2], _UPSAMPLING * nx
    # The outer samples locate an edge; the central ones only tell the mean of all parts.
    weight = np.abs(np.arange(count) - np.argmax(np.sum(np.abs(later) ** 2, axis=(0, 1)))).clip(max=nx / 8) ** 2
    product = weight * np.sum(later * earlier.conj(), axis=1)
    correlation = np.abs(scipy.fft.fft(product, size)) ** 2
    energies = [np.sum(weight * np.abs(part) ** 2, axis=(1, 2)) for part in (earlier, later)]
    coherence = correlation.max(axis=1) / np.maximum(energies[0] * energies[1], 1e-300)
    share = np.abs(product) / np.maximum(np.abs(product).sum(axis=1, keepdims=True), 1e-300)
    spread = share @ np.arange(count) ** 2 - (share @ np.arange(count)) ** 2
    precise = 1 - coherence < (limit / 2) ** 2 * 2 * count * coherence * (2 * np.pi) ** 2 * spread
    return scipy.fft.fftfreq(size)[correlation.argmax(axis=1)], precise & (coherence > _COHERENCE)


def _smooth_basis(slots: np.ndarray) -> np.ndarray:
    """Cubic B-splines [readout, spline]. A long gap is shortened to a length that no spline spans."""
    position = np.append(0, np.cumsum(np.minimum(np.diff(slots), 4 * _KNOT_SLOTS))) / _KNOT_SLOTS
    return BSpline.design_matrix(position, np.arange(-3.0, position[-1] + 5), 3).toarray()


def _robust_residual(design: np.ndarray, values: np.ndarray, scale: float) -> np.ndarray:
    """The residual of a fit that follows the majority, by reweighted least squares."""
    weights, residual = np.ones(len(values)), values
    for power in (0.5,) * 6 + (1.0,) * 6:
        normal = design.T @ (weights[:, None] * design) + 1e-6 * np.eye(design.shape[1])
        residual = values - design @ np.linalg.solve(normal, design.T @ (weights * values))
        weights = (1 + (2 * residual / scale) ** 2) ** -power
    return residual
