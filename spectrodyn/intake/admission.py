"""Aligns and checks the image lines, and leaves out navigators and noise lines that lack their flag."""

from collections.abc import Sequence

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Header
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.numbering import Numbering
from spectrodyn.intake.samples import Aligner
from spectrodyn.intake.selection import Line
from spectrodyn.intake.strays import Navigators, OtherLengths, count_preparation
from spectrodyn.settings.input import InputSettings

RANGE = 1e30
"""Samples and gains beyond this, either way, leave single precision no room."""


class Admission:
    """Learnt from the `opening`, and applied to it at once. Later lines go through `admit`."""

    def __init__(
        self, opening: Sequence[Line], radial: bool, header: Header, settings: InputSettings, notices: Notices
    ) -> None:
        self._notices, self._left_out, self._largest = notices, 0, RANGE
        measured = [line.acquisition for line in opening if not line.blank]
        self._lengths = OtherLengths(measured, notices)
        measured = [acquisition for acquisition in measured if not self._lengths.is_stray(acquisition)]
        self.aligner = Aligner(measured, radial)
        data = np.array([self._cut(acquisition)[0] for acquisition in measured])
        self.numbering = None if radial else Numbering(measured, data, header, settings, notices)
        """None for spokes."""
        self._navigators = None
        if self.numbering and settings.find_navigators:
            self._navigators = Navigators(np.array([*map(self.numbering.line, measured)]), data, notices)
        admitted = [entry for entry in map(self.admit, opening) if entry]
        self.first_lines = admitted[count_preparation([line.acquisition.line for line, _ in admitted], notices) :]
        """The opening's image lines, each with its aligned samples."""

    def admit(self, line: Line) -> tuple[Line, np.ndarray] | None:
        """The line with its aligned samples. None for a stray readout, which takes no time, like a flagged one."""
        acquisition, raw = line.acquisition, line.acquisition.data
        stray = self._lengths.is_stray(acquisition)
        if not (stray or line.blank):
            raw, peak = self._cut(acquisition)
            if self.numbering and self._navigators:
                stray = self._navigators.is_navigator(self.numbering.line(acquisition), raw, peak)
        if stray:
            self._left_out += 1
            return None
        return (Line(acquisition, line.ordinal - self._left_out, line.blank) if self._left_out else line), raw

    def limit(self, largest: float, admitted: Sequence[Acquisition]) -> None:
        """Refuse raw samples from `largest` up: in the readouts already `admitted`, and from now on."""
        self._largest = largest
        for acquisition in admitted:
            self._cut(acquisition)

    def _cut(self, acquisition: Acquisition) -> tuple[np.ndarray, float]:
        """The aligned samples, and their largest magnitude."""
        samples = self.aligner.cut(acquisition)
        magnitudes = np.abs(samples)
        peak = magnitudes.item(magnitudes.argmax())  # a third of the time of `max`, and it finds a NaN too
        if not peak < self._largest:
            kind = "absurdly large" if np.isfinite(samples).all() else "NaN or infinite"
            raise InputError(
                f"A readout holds {kind} samples (line {acquisition.line}, scan_counter {acquisition.scan_counter}). "
                "The data are damaged: export or convert the scan again."
            )
        return samples, peak
