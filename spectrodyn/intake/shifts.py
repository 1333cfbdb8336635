"""The random shift along the readout that philips_to_ismrmrd leaves on each line.

Two readouts of one line give a shift. Motion makes that the difference of a smooth curve at their two times, or 0
for a static part. The converter makes it random.
"""

from typing import NamedTuple

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.intake.coils import repeats
from spectrodyn.intake.notices import Notices

_UPSAMPLING = 16
"""Shifts are measured to a sixteenth of a pixel, finer than `shift_limit` from a matrix of 16 on."""
_STRONG = 20.0
"""Power, over the noise's, above which samples count alike. Else the central ones would blur all parts into one."""
_KNOT_SLOTS = 8
"""Slots between the knots of the smooth curve: 44 ms at the published TR, enough for 5 Hz."""
_LEAST_EVIDENCE = 12
"""Shifts beyond those that the curve can fit anyway."""
_REMEDY = (
    "philips_to_ismrmrd leaves such shifts when the scan's relative_fear_bandwidth is not 0. If it made this file, use "
    "the scanner's .list/.data export instead, which is free of them."
)


class _Thresholds(NamedTuple):
    """The thresholds of one test for random shifts."""

    coherence: float
    """The least squared correlation of two aligned readouts for their shift to count."""
    samples: float
    """The least number of samples that must agree on it."""
    explained: float
    """Shifts are random if motion explains a smaller share than this. Chance explains about a fifth."""


_TO_REFUSE = _Thresholds(0.35, 5.0, 0.33)
"""A refusal counts only the pairs whose shift is sure, and needs a share that is near that of chance."""
_TO_WARN = _Thresholds(0.2, 3.0, 0.4)
"""Two parts that move fast and differently can meet this one, so it only warns."""


def check_shifts(
    data: np.ndarray, lines: np.ndarray, slots: np.ndarray, limit: float, nx: int, notices: Notices | None
) -> None:
    """Refuse whitened `data` [readout, coil, sample] shifted at random by more than `limit` fields of view.

    With `notices`, weaker evidence gives a warning.
    """
    earlier, later = repeats(lines)
    shifts, coherence, samples = _shifts(data[earlier], data[later], nx, limit)
    basis = _smooth_basis(slots)
    design = basis[later] - basis[earlier]

    def meets(thresholds: _Thresholds) -> bool:
        reliable = (coherence > thresholds.coherence) & (samples > thresholds.samples)
        return _explained_share(design[reliable], shifts[reliable], limit) < thresholds.explained

    if meets(_TO_REFUSE):
        raise InputError(f"Each line is shifted at random along the readout, which no motion explains. {_REMEDY}")
    if notices and meets(_TO_WARN):
        text = f"Lines seem shifted at random along the readout. If so, the displacement is wrong. {_REMEDY}"
        notices.doubt("random_shifts", text)


def _shifts(earlier: np.ndarray, later: np.ndarray, nx: int, limit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pair's shift in fields of view, its coherence (0 if the shift is less precise than `limit`), and the
    number of samples that agree on it."""
    coils, count = earlier.shape[1:]
    power = np.sum(np.abs(earlier) ** 2 + np.abs(later) ** 2, axis=1) / 2 + 1e-30
    weight = np.maximum(1 - (coils + 1.5 * np.sqrt(coils)) / power, 0) / (power + _STRONG)
    correlation = np.abs(np.fft.fft(weight * np.sum(later * earlier.conj(), axis=1), _UPSAMPLING * nx))
    total = np.sum(weight * power, axis=1) + 1e-30
    coherence = (correlation.max(axis=1, initial=0) / total) ** 2
    share = weight * power / total[:, None]
    samples = coherence / (np.sum(share**2, axis=1) + 1e-30)
    spread = share @ np.arange(count) ** 2 - (share @ np.arange(count)) ** 2
    precise = 1 - coherence < 2 * samples * spread * (2 * np.pi * limit) ** 2  # the Cramér-Rao bound
    return np.fft.fftfreq(_UPSAMPLING * nx)[correlation.argmax(axis=1)], coherence * precise, samples


def _smooth_basis(slots: np.ndarray) -> np.ndarray:
    """Cubic B-splines [readout, spline]. A long gap is shortened to a length that no spline spans."""
    position = np.append(0, np.cumsum(np.minimum(np.diff(slots), 4 * _KNOT_SLOTS))) / _KNOT_SLOTS
    distance = np.abs(position[:, None] - np.arange(-1, position[-1] + 2))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def _explained_share(design: np.ndarray, shifts: np.ndarray, limit: float) -> float:
    """The share of `shifts` within `limit` of 0 or of a smooth curve, beyond those that any curve would fit."""
    if np.count_nonzero(np.abs(shifts) > limit) < _LEAST_EVIDENCE:
        return 1.0
    freedom = int(np.linalg.matrix_rank(design, tol=0.1))
    if len(shifts) - freedom < _LEAST_EVIDENCE:
        return 1.0
    weights, residual = np.ones(len(shifts)), shifts
    for power in (0.5,) * 6 + (1.0,) * 6:  # reweighted least squares, which ends up following the majority
        normal = design.T @ (weights[:, None] * design) + 1e-6 * np.eye(design.shape[1])
        residual = shifts - design @ np.linalg.solve(normal, design.T @ (weights * shifts))
        weights = (1 + (2 * residual / limit) ** 2) ** -power
    explained = int(np.count_nonzero(np.minimum(np.abs(residual), np.abs(shifts)) <= limit))
    return (explained - freedom) / (len(shifts) - freedom)
