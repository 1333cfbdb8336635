"""Which line of k-space a Cartesian readout is. Its counter, kspace_encode_step_1, may not say."""

from collections.abc import Sequence

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Header, signed
from spectrodyn.intake.centre import line_powers
from spectrodyn.intake.geometry import planes
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.trajectory import is_stored, stored_line
from spectrodyn.settings.input import InputSettings

_ON_GRID = 0.1
"""How far, in lines, a stored ky may be from a whole line."""
_WRAPPED = 10.0
"""The power at both ends of the counter's range, over that in its middle, that shows k = 0 to lie at the ends."""


class Numbering:
    """Learnt from the first readouts, whose aligned samples are `data` [readout, coil, sample]."""

    def __init__(
        self,
        opening: Sequence[Acquisition],
        data: np.ndarray,
        header: Header,
        settings: InputSettings,
        notices: Notices,
    ) -> None:
        self._period = 0
        """The number of lines, if the counter's upper half stands for negative ky."""
        self._ky_step = 0.0
        """The stored ky from line to line, if the trajectory numbers the lines."""
        counters, ny = np.array([signed(acquisition.line) for acquisition in opening]), header.encoded.matrix[1]
        if settings.line_source != "counter" and all(map(is_stored, opening)):
            self._ky_step = _contradicting_step(opening, counters, header, settings, notices)
        elif settings.line_source == "trajectory":
            raise InputError('The readouts store no trajectory. Set input.line_source to "auto".')
        if not self._ky_step and settings.centre_line is None and _wraps(counters, data, ny):
            self._period = ny
        self.from_centre = bool(self._ky_step or self._period or counters.min() < 0)
        """Whether the numbers count from k = 0, whatever the header's limits say."""
        if self.from_centre and not self._ky_step:
            notices.add(
                "signed_lines",
                "The line counter holds signed ky: its negative values wrap round to high ones. They are unwrapped.",
            )

    def line(self, acquisition: Acquisition) -> int:
        if self._ky_step:
            if not is_stored(acquisition) or (stored := stored_line(acquisition)) is None:
                raise InputError("A readout lacks the Cartesian trajectory that the first ones store. Give one scan.")
            return round(stored[0] / self._ky_step)
        line = signed(acquisition.line)
        return line - self._period if self._period and 2 * line >= self._period else line


def _wraps(counters: np.ndarray, data: np.ndarray, ny: int) -> bool:
    """Whether the lines are numbered as an FFT orders them, with ky = −1 as the last."""
    lines, power = line_powers(counters, data)
    energy = power.sum(axis=1)
    if len(lines) < 16 or lines[0] not in (0, 1) or lines[-1] not in (ny - 2, ny - 1) or lines[energy.argmax()] > 2:
        return False
    middle = np.quantile(energy[len(lines) // 4 : -len(lines) // 4], 0.75)
    return bool(min(energy[1:4].mean(), energy[-3:].mean()) > _WRAPPED * middle)


def _contradicting_step(
    opening: Sequence[Acquisition], counters: np.ndarray, header: Header, settings: InputSettings, notices: Notices
) -> float:
    """The step of the stored ky from one line of the grid to the next, or 0 if the counter can be trusted.

    No file states the trajectory's unit. The step follows from that along kx if both axes have the same unit, or if
    each is scaled to its own matrix.
    """
    ky, kx_steps = np.array([stored_line(acquisition) or (0.0, 0.0) for acquisition in opening]).T
    if not np.ptp(ky):
        return 0.0  # one row that was stored for every readout
    encoded, recon = planes(header, settings)
    kx_step, (ny, nx) = float(np.median(kx_steps)), encoded.shape
    ratios = (encoded.fov_m[1] / encoded.fov_m[0], nx / ny, recon.fov_m[1] / encoded.fov_m[0], 1.0)
    steps = [kx_step * ratio for ratio in ratios]
    if settings.line_source == "auto" and any(np.ptp(ky / step - counters) < 1 for step in steps):
        return 0.0
    fitting = [
        step for step in steps if np.ptp(ky) < ny * step and np.abs(ky / step - np.round(ky / step)).max() < _ON_GRID
    ]
    if settings.line_source == "trajectory" and not fitting:
        raise InputError('The stored ky fit no line of the header\'s matrix. Set input.line_source to "counter".')
    if settings.line_source == "auto":
        notices.doubt(
            "counter_contradicted",
            "The line counter (kspace_encode_step_1) and the stored trajectory disagree about ky. The "
            f"{'trajectory' if fitting else 'counter'} is used, and displacements along y depend on this. Set "
            'input.line_source to "trajectory" or "counter".',
        )
    return fitting[0] if fitting else 0.0
