"""What is learnt from a scan's first readouts, and then applied to each one."""

from typing import NamedTuple

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.grid import Grid, Readout
from spectrodyn.data.raw import Header
from spectrodyn.intake.admission import RANGE, Admission
from spectrodyn.intake.clock import Clock
from spectrodyn.intake.coils import NoiseLines, mixing_matrix
from spectrodyn.intake.geometry import planes
from spectrodyn.intake.layout import Layout
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.phase import RfPhase
from spectrodyn.intake.placement import FieldOfView
from spectrodyn.intake.selection import Line
from spectrodyn.intake.shifts import check_shifts
from spectrodyn.intake.spokes import Spokes
from spectrodyn.settings.root import Settings

_LOUDEST = 1e12
"""Noise standard deviations. Squares of larger samples would overflow the solvers' single precision."""


class _TimedLine(NamedTuple):
    line: Line
    raw: np.ndarray
    """Its aligned samples, [coil, sample]."""
    slot: int
    time_s: float
    pulse: int


class Calibration:
    """A readout is admitted, timed, whitened, put on the grid and freed of its RF phase, in that order."""

    def __init__(
        self, lines: list[Line], radial: bool, noise: NoiseLines, header: Header, settings: Settings, notices: Notices
    ) -> None:
        planes(header, settings.input)  # a missing field of view is named first, together with a missing TR
        self._admission = Admission(lines, radial, header, settings.input, notices)
        admitted = self._admission.first_lines
        self.clock = Clock([line for line, _ in admitted], header, settings, notices)
        timed = [_TimedLine(line, raw, *self.clock.place(line)) for line, raw in admitted]
        timed = [each for each in timed if not each.line.blank]
        lines, data = [each.line for each in timed], np.array([each.raw for each in timed])
        opening = [line.acquisition for line in lines]
        slots, pulses = np.array([(each.slot, each.pulse) for each in timed]).T

        self.layout: Layout | Spokes
        aligner, numbering = self._admission.aligner, self._admission.numbering
        if numbering is None:
            self.layout = Spokes(lines, slots, data, aligner, header, settings, notices)
        else:
            self.layout = Layout(opening, numbering, data, aligner, header, settings, notices)
        self._phase = RfPhase(data, pulses, self.layout, settings.input, notices)

        data, differences = self.layout.calibration_data(data * self._phase.pattern.factors(pulses)[:, None, None])
        mixing = mixing_matrix(data, differences, noise.covariance(data.shape[1], opening[0].dwell_us), settings.input)
        if not 1 / RANGE < np.abs(mixing).max() < RANGE:
            raise InputError("The samples are too large or too small for single precision. Scale them towards 1.")
        self._mixing = mixing.astype(np.complex64)
        self._admission.limit(_LOUDEST / float(np.abs(mixing).max()), opening)
        plane, measured = self.layout.plane, self.layout.measured
        if isinstance(self.layout, Layout):
            warn = None if opening[0].dwell_us else notices  # the Philips converter writes no dwell time
            check_shifts(mixing @ data, self.layout.ky, slots, settings.input.shift_limit, plane.shape[1], warn)
        self.grid = Grid(plane.shape, plane.pixel_m, measured, len(mixing), self.clock.spacing_s, self.layout.radii)
        self.field_of_view = FieldOfView(opening[0], self.grid, settings.input, notices)
        self.first_readouts = [readout for each in timed if (readout := self._on_grid(*each))]
        """The readouts from which all this was learnt, made uniform."""

    def apply(self, line: Line) -> Readout | None:
        """The next readout made uniform, or None if it is no measured line of the grid."""
        if (admitted := self._admission.admit(line)) is None:
            return None
        line, raw = admitted
        slot, time_s, pulse = self.clock.place(line)
        return None if line.blank else self._on_grid(line, raw, slot, time_s, pulse)

    def _on_grid(self, line: Line, raw: np.ndarray, slot: int, time_s: float, pulse: int) -> Readout | None:
        readout = self.layout.readout(line.acquisition, raw, self._mixing, slot, time_s)
        if readout is not None:
            self.field_of_view.restore(readout, line.acquisition)
            self._phase.remove(readout.samples, pulse, readout.line == self.grid.shape[0] // 2)
        return readout
