"""A phase that the RF pulses or the receiver have left in the samples.

Readout n is taken to carry the phase step · n + increment · n (n + 1) / 2. Balanced sequences have a step of 180°, and
spoiled ones an increment, most often 117° or 50°. A scanner removes this phase, but a raw export may not.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from spectrodyn.intake.coils import repeats
from spectrodyn.intake.first_image import SHARPER, blur, check_first_image, strong_columns
from spectrodyn.intake.layout import Layout
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.spokes import Spokes
from spectrodyn.settings.input import InputSettings

_INCREMENTS_DEG = (117.0, 50.0, 150.0, 84.0)
"""The increments of RF spoiling that are tried."""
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
"""Phase cycles, and RF spoiling of either sign, whose count of pulses may be one off ours."""


class RfPhase:
    """Found from the first readouts: `data` [readout, coil, sample], and their `pulses`."""

    def __init__(
        self, data: np.ndarray, pulses: np.ndarray, layout: Layout | Spokes, settings: InputSettings, notices: Notices
    ) -> None:
        self._notices = notices
        self._centre_line: np.ndarray | None = None
        self._watch = settings.phase_step_deg is None and isinstance(layout, Layout)
        self.pattern = Pattern(settings.phase_step_deg or 0.0, settings.phase_increment_deg)
        if settings.phase_step_deg is not None or settings.phase_increment_deg:
            return
        data = data / np.abs(data).max()
        if isinstance(layout, Layout):
            self.pattern, steady = _of_lines(strong_columns(data), pulses, layout.ky)
        else:
            self.pattern, steady = _of_spokes(data, pulses, layout.opening_rad)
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
        elif isinstance(layout, Layout):
            check_first_image(data * self.pattern.factors(pulses)[:, None, None], layout.ky, pulses, notices)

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


def _of_spokes(data: np.ndarray, pulses: np.ndarray, angles: np.ndarray) -> tuple[Pattern, bool]:
    """The pattern that keeps spokes of neighbouring angles in phase, and whether one does.

    Gradient delays change the phase at k = 0 with the angle, so spokes that are further apart say nothing.
    """
    order = np.argsort(angles, kind="stable")
    earlier, later = order[:-1], order[1:]
    norms = np.linalg.norm(data, axis=(1, 2)).astype(float) + 1e-150
    products = np.sum(data[later] * data[earlier].conj(), axis=(1, 2)) / (norms[later] * norms[earlier])
    cosines = {pattern: _mean_cosine(products, pattern.factors(pulses), earlier, later) for pattern in (_NONE, *_USUAL)}
    best = max(cosines, key=cosines.__getitem__)
    best = best if cosines[best] > max(cosines[_NONE] / SHARPER**2, _ALIKE) else _NONE
    return best, cosines[best] >= _STEADY


def _mean_cosine(products: np.ndarray, factors: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> float:
    """The mean cosine of the phase differences of pairs of readouts, weighted by their inner `products`."""
    turns = products * factors[later] * factors[earlier].conj()
    return float(turns.real.sum() / np.abs(turns).sum()) if turns.any() else 1.0


def _of_lines(columns: np.ndarray, pulses: np.ndarray, ky: np.ndarray) -> tuple[Pattern, bool]:
    """The pattern that gives the sharpest image among those that keep repeats in phase, and whether one does."""
    earlier, later = repeats(ky)
    products = np.sum(columns[later] * columns[earlier].conj(), axis=1)
    norms = np.linalg.norm(columns, axis=1)
    used = (np.abs(ky[later]) <= _NEAR_CENTRE) & (np.abs(products) > _ALIKE * norms[later] * norms[earlier])
    blurs = {}
    for pattern in (_NONE, *_USUAL):
        factors = pattern.factors(pulses)
        if _mean_cosine(products * used, factors, earlier, later) >= _STEADY:
            blurs[pattern] = blur(columns * factors[:, None], ky)
    if not blurs:
        return _NONE, False
    best = min(blurs, key=blurs.__getitem__)
    if _NONE not in blurs:  # a pattern may fit the few repeats by chance
        return (best, True) if blurs[best] < SHARPER * blur(columns, ky) else (_NONE, False)
    return best if blurs[best] < SHARPER * blurs[_NONE] else _NONE, True
