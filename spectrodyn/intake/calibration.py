"""What is learnt from a scan's first readouts, and then applied to each one."""

from typing import NamedTuple

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.grid import Grid, Readout
from spectrodyn.data.raw import Header
from spectrodyn.intake.clock import Clock
from spectrodyn.intake.coils import NoiseLines, mixing_matrix
from spectrodyn.intake.geometry import planes
from spectrodyn.intake.layout import Layout
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.phase import RfPhase
from spectrodyn.intake.placement import FieldOfView
from spectrodyn.intake.screen import RANGE, Screen
from spectrodyn.intake.selection import Line
from spectrodyn.intake.shifts import check_shifts
from spectrodyn.intake.spokes import Spokes
from spectrodyn.settings.root import Settings

_LOUDEST = 1e12
"""Noise standard deviations. Squares of larger samples would overflow the solvers' single precision."""


class _Timed(NamedTuple):
    """A measured line with its aligned samples, its slot, its time and the number of its RF pulse."""

    line: Line
    raw: np.ndarray
    slot: int
    time_s: float
    pulse: int


class Calibration:
    """A readout is screened, timed, whitened, put on the grid and freed of its RF phase, in that order."""

    def __init__(
        self, lines: list[Line], radial: bool, noise: NoiseLines, header: Header, settings: Settings, notices: Notices
    ) -> None:
        planes(header, settings.input)  # a missing field of view is named first, together with a missing TR
        self._screen = Screen(lines, radial, header, settings.input, notices)
        screened = self._screen.first_lines(lines)
        self.clock = Clock([line for line, _ in screened], header, settings, notices)
        self._opening = [timed for entry in screened if (timed := self._time(*entry))]
        lines, opening = [t.line for t in self._opening], [t.line.acquisition for t in self._opening]
        data = np.array([timed.raw for timed in self._opening])
        slots, pulses = np.array([(timed.slot, timed.pulse) for timed in self._opening]).T

        self.layout: Layout | Spokes
        aligner, numbering = self._screen.aligner, self._screen.numbering
        if numbering is None:
            self.layout = Spokes(lines, slots, data, aligner, header, settings, notices)
        else:
            self.layout = Layout(opening, numbering, data, aligner, header, settings, notices)
        self._phase = RfPhase(data, pulses, self.layout, settings.input, notices)

        data, differences = self.layout.calibration_data(data * self._phase.pattern.factors(pulses)[:, None, None])
        mixing = mixing_matrix(data, differences, noise.covariance(data.shape[1], opening[0].dwell_us), settings.input)
        if not 1 / RANGE < np.abs(mixing).max() < RANGE:
            raise InputError("The samples are too large or too small for single precision. Scale them towards 1.")
        self._mixing, self._screen.largest = mixing.astype(np.complex64), _LOUDEST / float(np.abs(mixing).max())
        for acquisition in opening:
            self._screen.cut(acquisition)  # refuses what is too loud, now that the noise is known
        plane, measured = self.layout.plane, self.layout.measured
        if isinstance(self.layout, Layout):
            warn = None if opening[0].dwell_us else notices  # the Philips converter writes no dwell time
            check_shifts(mixing @ data, self.layout.ky, slots, settings.input.shift_limit, plane.shape[1], warn)
        self.grid = Grid(plane.shape, plane.pixel_m, measured, len(mixing), self.clock.spacing_s, self.layout.radii)
        self.field_of_view = FieldOfView(opening[0], self.grid, settings.input, notices)

    def first_readouts(self) -> list[Readout]:
        """The readouts from which all this was learnt. They are given once."""
        opening, self._opening = self._opening, []
        return [readout for timed in opening if (readout := self._on_grid(timed))]

    def apply(self, line: Line) -> Readout | None:
        """The next readout made uniform, or None if it is no measured line of the grid."""
        screened = self._screen.admit(line)
        timed = None if screened is None else self._time(*screened)
        return None if timed is None else self._on_grid(timed)

    def _time(self, line: Line, raw: np.ndarray) -> _Timed | None:
        slot, time_s = self.clock.place(line)
        return None if line.blank else _Timed(line, raw, slot, time_s, self.clock.pulses)

    def _on_grid(self, timed: _Timed) -> Readout | None:
        line, raw, slot, time_s, pulse = timed
        readout = self.layout.readout(line.acquisition, raw, self._mixing, slot, time_s)
        if readout is not None:
            self.field_of_view.restore(readout, line.acquisition)
            self._phase.remove(readout.samples, pulse, readout.line == self.grid.shape[0] // 2)
        return readout
