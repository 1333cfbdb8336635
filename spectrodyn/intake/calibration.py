"""What is learnt from a scan's first readouts, and then applied to each one."""

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.grid import Grid, Readout
from spectrodyn.data.raw import Acquisition, Header
from spectrodyn.intake.clock import Clock
from spectrodyn.intake.coils import NoiseLines, mixing_matrix
from spectrodyn.intake.geometry import planes
from spectrodyn.intake.layout import Layout
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.numbering import Numbering
from spectrodyn.intake.phase import RfPhase
from spectrodyn.intake.placement import FieldOfView
from spectrodyn.intake.samples import Aligner
from spectrodyn.intake.selection import Line
from spectrodyn.intake.shifts import check_shifts
from spectrodyn.intake.spokes import Spokes
from spectrodyn.intake.strays import Navigators, Strays
from spectrodyn.settings.root import Settings

_RANGE = 1e30
"""Samples and gains beyond this, either way, leave single precision no room."""
_LOUDEST = 1e12
"""Noise standard deviations. Squares of larger samples would overflow the solvers' single precision."""


class Calibration:
    """A readout is screened, timed, whitened, put on the grid and freed of its RF phase, in that order."""

    def __init__(
        self, lines: list[Line], radial: bool, noise: NoiseLines, header: Header, settings: Settings, notices: Notices
    ) -> None:
        planes(header, settings.input)  # a missing field of view is named first, together with a missing TR
        self._largest, self._left_out = _RANGE, 0
        self._strays = Strays(lines, notices)
        alike = [line.acquisition for line in lines if not line.blank and not self._strays.is_stray(line)]
        self._aligner = Aligner(alike, radial)
        data = np.array([self._cut(acquisition)[0] for acquisition in alike])
        self._numbering = None if radial else Numbering(alike, data, header, settings.input, notices)
        self._navigators = None
        if self._numbering:
            self._navigators = Navigators(np.array(list(map(self._numbering.line, alike))), data, notices)
        screened = [entry for entry in map(self._screen, lines) if entry]
        screened = screened[self._strays.preparation([line for line, _ in screened]) :]

        self.clock = Clock([line for line, _ in screened], header, settings, notices)
        placed = [(line, raw, *self.clock.place(line), self.clock.pulses) for line, raw in screened]
        placed = [entry for entry in placed if not entry[0].blank]
        lines, opening = [entry[0] for entry in placed], [entry[0].acquisition for entry in placed]
        data, slots, pulses = (np.array([entry[index] for entry in placed]) for index in (1, 2, 4))

        self.layout: Layout | Spokes
        if self._numbering:
            self.layout = Layout(opening, self._numbering, data, self._aligner, header, settings, notices)
        else:
            self.layout = Spokes(lines, slots, data, self._aligner, header, settings, notices)
        ky = self.layout.ky if isinstance(self.layout, Layout) else None
        self.phase = RfPhase(data, pulses, ky, settings.input, notices)

        data, differences = self.layout.calibration_data(data * self.phase.pattern.factors(pulses)[:, None, None])
        mixing = mixing_matrix(data, differences, noise.covariance(data.shape[1], opening[0].dwell_us), settings.input)
        if not 1 / _RANGE < np.abs(mixing).max() < _RANGE:
            raise InputError("The samples are too large or too small for single precision. Scale them towards 1.")
        self._mixing, self._largest = mixing.astype(np.complex64), _LOUDEST / float(np.abs(mixing).max())
        plane = self.layout.plane
        if ky is not None:
            warn = None if opening[0].dwell_us else notices  # the Philips converter writes no dwell time
            check_shifts(mixing @ data, ky, slots, settings.input.shift_limit, plane.shape[1], warn)
        measured, radii = self.layout.measured, self.layout.radii
        self.grid = Grid(plane.shape, plane.pixel_m, measured, len(mixing), self.clock.spacing_s, radii)
        self.field_of_view = FieldOfView(opening[0], self.grid, settings.input, notices)
        self.first = opening[0]
        """The first image line, whose position and directions are the grid's."""
        self._opening = [(line.acquisition, *place) for line, _, *place in placed]

    def first_readouts(self) -> list[Readout]:
        """The readouts from which all this was learnt. They are given once."""
        opening, self._opening = self._opening, []
        readouts = (self._on_grid(acquisition, self._cut(acquisition)[0], *place) for acquisition, *place in opening)
        return [readout for readout in readouts if readout]

    def apply(self, line: Line) -> Readout | None:
        """The next readout made uniform, or None if it is no measured line of the grid."""
        if (screened := self._screen(line)) is None:
            return None
        line, raw = screened
        slot, time_s = self.clock.place(line)
        return None if line.blank else self._on_grid(line.acquisition, raw, slot, time_s, self.clock.pulses)

    def _screen(self, line: Line) -> tuple[Line, np.ndarray] | None:
        """The line with its aligned samples. None for a stray readout, which takes no time, like a flagged one."""
        acquisition, raw = line.acquisition, line.acquisition.data
        stray = self._strays.is_stray(line)
        if not (stray or line.blank):
            raw, peak = self._cut(acquisition)
            if self._numbering and self._navigators:
                stray = self._navigators.is_navigator(self._numbering.line(acquisition), raw, peak)
        if stray:
            self._left_out += 1
            return None
        return (line._replace(ordinal=line.ordinal - self._left_out) if self._left_out else line), raw

    def _cut(self, acquisition: Acquisition) -> tuple[np.ndarray, float]:
        """The aligned samples, and their largest magnitude."""
        samples = self._aligner.cut(acquisition)
        peak = float(np.maximum.reduce(np.abs(samples), None))
        if not peak < self._largest:
            kind = "absurdly large" if np.isfinite(samples).all() else "NaN or infinite"
            raise InputError(
                f"A readout holds {kind} samples (line {acquisition.line}, scan_counter {acquisition.scan_counter}). "
                "The data are damaged: export or convert the scan again."
            )
        return samples, peak

    def _on_grid(
        self, acquisition: Acquisition, raw: np.ndarray, slot: int, time_s: float, pulse: int
    ) -> Readout | None:
        readout = self.layout.readout(acquisition, raw, self._mixing, slot, time_s)
        if readout is not None:
            self.field_of_view.restore(readout, acquisition)
            self.phase.remove(readout.samples, pulse, readout.line == self.grid.shape[0] // 2)
        return readout
