"""A phase that the RF pulses or the receiver have left in the samples.

Readout n is taken to carry the phase step · n + increment · n (n + 1) / 2. Balanced sequences have a step of 180°, and
spoiled ones an increment, most often 117° or 50°. A scanner removes this phase, but a raw export may not.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from spectrodyn.intake.coils import repeats
from spectrodyn.intake.notices import Notices
from spectrodyn.settings.input import InputSettings

_INCREMENTS_DEG = (117.0, 50.0, 150.0, 84.0)
_COLUMNS = 64
"""The strongest columns of the image, over all coils, that are looked at."""
_SHARPER = 0.97
"""A pattern is removed if that leaves less than this share of the image's blur. On simulated scans of phantoms, livers,
hearts and chests, a wrong pattern gave 1.07 to 1.9 times the blur of the right one."""
_ALIKE = 0.8
"""The correlation above which two readouts of a line have a phase difference that means something."""
_NEAR_CENTRE = 2
"""Lines from the centre. There, a motion of 5 % of the field of view turns the phase by 36° at most."""
_STEADY = 0.6
"""The least mean cosine, weighted by power, of the phase differences between repeats of those lines: 53°."""
_REMEDY = "Remove the RF or receiver phase in the export, or state it with input.phase_step_deg."


class Pattern(NamedTuple):
    step_deg: float = 0.0
    increment_deg: float = 0.0

    def degrees(self, n: int) -> float:
        return (self.step_deg * n + self.increment_deg * (n * (n + 1) // 2)) % 360

    def factors(self, pulses: np.ndarray) -> np.ndarray:
        """What removes it from the readouts of these `pulses`."""
        return np.exp(-1j * np.radians([self.degrees(n) for n in pulses.tolist()])).astype(np.complex64)


_NONE = Pattern()
_USUAL = [Pattern(180.0), Pattern(90.0), Pattern(-90.0)]
_USUAL += [
    Pattern(late * sign * size, sign * size) for size in _INCREMENTS_DEG for sign in (1, -1) for late in (0, -1, 1)
]


class RfPhase:
    """Found from the first readouts: `data` [readout, coil, sample], their `pulses` and `ky` (None for spokes)."""

    def __init__(
        self, data: np.ndarray, pulses: np.ndarray, ky: np.ndarray | None, settings: InputSettings, notices: Notices
    ) -> None:
        self._notices = notices
        self._centre_line: np.ndarray | None = None
        self._watch = settings.phase_step_deg is None and ky is not None
        self.pattern = Pattern(settings.phase_step_deg or 0.0, settings.phase_increment_deg)
        if settings.phase_step_deg is not None or settings.phase_increment_deg:
            return
        data = data / np.abs(data).max()
        columns = _strong_columns(data)
        self.pattern, steady = _of_spokes(data, pulses) if ky is None else _of_lines(columns, pulses, ky)
        if self.pattern != _NONE:
            step, increment = self.pattern
            kind = f"steps by {step:g}° + n × {increment:g}°" if increment else f"steps by {step:g}°"
            kind = "alternates by 180°" if self.pattern == _USUAL[0] else kind
            notices.doubt(
                "rf_phase",
                f"The samples seem to carry an RF phase that {kind} from readout to readout. It is removed. If the "
                f"image is sharp, confirm this with input.phase_step_deg = {step:g}"
                + (f" and input.phase_increment_deg = {increment:g}." if increment else "."),
            )
        if not steady:
            self._unsteady()
        elif ky is not None:
            _check_image(columns * self.pattern.factors(pulses)[:, None], ky, notices)

    def remove(self, samples: np.ndarray, pulse: int, on_centre: bool) -> None:
        """Take the pattern off the next readout's `samples`, in place. The centre line shows whether it still holds."""
        if self.pattern != _NONE:
            samples *= np.complex64(cmath.rect(1, -math.radians(self.pattern.degrees(pulse))))
        if on_centre and self._watch:
            line = samples.astype(complex)
            line /= np.linalg.norm(line) + 1e-300
            turn = 1 + 0j if self._centre_line is None else np.vdot(self._centre_line, line)
            if abs(turn) > _ALIKE and turn.real < 0:
                self._unsteady()
            self._centre_line = line

    def _unsteady(self) -> None:
        self._notices.doubt(
            "phase_unsteady",
            "The phase at the centre of k-space jumps between readouts, as an RF phase cycle, RF spoiling or a "
            f"receiver phase that was not demodulated would make it. That looks like motion along y. {_REMEDY}",
        )


def _of_spokes(data: np.ndarray, pulses: np.ndarray) -> tuple[Pattern, bool]:
    """Every spoke holds k = 0, whose phase only gradient delays change. So the right pattern lines those samples up."""
    centre = data[:, :, np.sum(np.abs(data) ** 2, axis=(0, 1)).argmax()]
    total = len(centre) * np.sum(np.abs(centre) ** 2)
    coherence = {pattern: np.sum(np.abs(pattern.factors(pulses) @ centre) ** 2) / total for pattern in (_NONE, *_USUAL)}
    best = max(coherence, key=coherence.__getitem__)
    best = best if coherence[best] > max(2 * coherence[_NONE], 0.25) else _NONE
    return best, bool(coherence[best] > 8 / len(centre))  # random phases give 1 / spokes


def _of_lines(columns: np.ndarray, pulses: np.ndarray, ky: np.ndarray) -> tuple[Pattern, bool]:
    """The pattern that gives the sharpest image among those that keep repeats in phase, and whether one does."""
    earlier, later = repeats(ky)
    products = np.sum(columns[later] * columns[earlier].conj(), axis=1)
    norms = np.linalg.norm(columns, axis=1)
    used = (np.abs(ky[later]) <= _NEAR_CENTRE) & (np.abs(products) > _ALIKE * norms[later] * norms[earlier])
    blur = {}
    for pattern in (_NONE, *_USUAL):
        factors = pattern.factors(pulses)
        turns = (products * factors[later] * factors[earlier].conj())[used]
        if turns.real.sum() >= _STEADY * np.abs(turns).sum():
            blur[pattern] = _blur(columns * factors[:, None], ky)
    if not blur:
        return _NONE, False
    best = min(blur, key=blur.__getitem__)
    if _NONE not in blur:  # a pattern may fit the few repeats by chance
        return (best, True) if blur[best] < _SHARPER * _blur(columns, ky) else (_NONE, False)
    return best if blur[best] < _SHARPER * blur[_NONE] else _NONE, True


def _strong_columns(data: np.ndarray) -> np.ndarray:
    """[readout, column] after the transform along x."""
    columns = scipy.fft.ifft(data).reshape(len(data), -1)
    return columns[:, np.argsort(np.sum(np.abs(columns) ** 2, axis=0))[-_COLUMNS:]]


def _image(columns: np.ndarray, ky: np.ndarray) -> np.ndarray:
    """Magnitudes [y, column] from each line's first readout, with y = 0 first and two rows for each pixel."""
    lines, first = np.unique(ky, return_index=True)
    kspace = np.zeros((4 * (int(np.abs(lines).max()) + 1), columns.shape[1]), complex)
    kspace[lines] = columns[first]
    return np.abs(scipy.fft.ifft(kspace, axis=0))


def _blur(columns: np.ndarray, ky: np.ndarray) -> float:
    """The 1-norm of the image's derivative along y. Phases leave its 2-norm alone, and wrong ones spread its edges."""
    return float(_image(columns * np.sin(np.pi * ky / (np.abs(ky).max() + 1))[:, None], ky).sum())


def _check_image(columns: np.ndarray, ky: np.ndarray, notices: Notices) -> None:
    """Warn of what no sharpness shows: an image that is shifted by half, and pairs of unlike readouts on each line."""
    lines, profile = np.unique(ky), np.sum(_image(columns, ky) ** 2, axis=1)
    band = max(len(profile) // 8, 1)
    middle, edge = (np.roll(profile, band + shift)[: 2 * band].mean() for shift in (0, len(profile) // 2))
    if len(lines) >= 16 and edge > max(20 * middle, profile.mean() / 2):
        notices.doubt(
            "half_shifted",
            "The object lies across the edge of the field of view along y, and the middle is empty. A phase that "
            "alternates by 180° from line to line does that, and masks and targets then miss. Set input.phase_step_deg "
            "to 180 if so, and to 0 if not.",
        )
    pairs = np.flatnonzero((np.diff(ky) == 0) & (np.diff(ky, prepend=ky[0] - 1)[:-1] != 0))
    if len(pairs) > len(lines) / 2:
        first, second = columns[pairs], columns[pairs + 1]
        power = np.mean(np.abs(first) ** 2, axis=1)
        strong = power >= np.quantile(power, 0.9)
        if np.linalg.norm((second - first)[strong]) > 0.25 * np.linalg.norm(first[strong]):
            notices.doubt(
                "unlike_repeats",
                "Each line is read again at once, with another signal. These may be two echoes or slices under one "
                "counter, or navigators without their flag. Number them in idx.contrast or idx.slice, and pick one.",
            )
