"""Which readouts are tracked, and how many are needed before anything can be learnt from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Flag, Header
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.placement import SlicePositions
from spectrodyn.settings.input import InputSettings

# Echoes that are read within another line's TR, or outside the scan.
_TIMELESS = int(
    Flag.NOISE
    | Flag.NAVIGATOR
    | Flag.PHASE_CORRECTION
    | Flag.HP_FEEDBACK
    | Flag.RT_FEEDBACK
    | Flag.COIL_CORRECTION
    | Flag.STABILISATION_REFERENCE
    | Flag.STABILISATION
)
_NOT_IMAGING = _TIMELESS | int(Flag.DUMMY)
_CALIBRATION, _BOTH = int(Flag.CALIBRATION), int(Flag.CALIBRATION | Flag.CALIBRATION_AND_IMAGING)
_LEAST_OPENING = 32
"""Readouts. Fewer say too little about the clock and the noise."""
_LONGEST_OPENING = 2**14
"""Readouts, blank ones included: two frames of the largest matrix, twice over."""
_MOST_AVERAGES = 8
"""A line that is read more often in a row is no image line."""
_REMEMBERED = 512
"""Lines whose last readout is kept. A counter of spokes runs on, and must not fill the memory."""
SPOKES = 128
"""The opening of a radial scan, whose spokes need not repeat: enough to tell the usual steps of the angle apart."""

CHOICES = {"slice": "slices", "echo": "echoes", "set": "sets"}
"""The counters of which one value is tracked, with their plurals."""


@dataclass(slots=True)
class Line:
    """A tracked readout."""

    acquisition: Acquisition
    ordinal: int
    """Readouts so far that took time: those of other slices, and dummy lines, too."""
    blank: bool = False
    """Whether it is filled with zeros. It then holds a place in time, and no measurement."""


def is_imaging(acquisition: Acquisition) -> bool:
    """Whether the readout belongs to the image series, in any slice."""
    flags = acquisition.flags
    return not (flags & _NOT_IMAGING or flags & _BOTH == _CALIBRATION or acquisition.encoding)


def is_blank(acquisition: Acquisition) -> bool:
    """Whether it has samples, and all are zero. For nearly every readout, one sample shows that they are not."""
    data = acquisition.data
    return bool(data.size and not data.item(data.shape[1] // 2) and not data.any())


def is_sorted_by_line(readouts: Sequence[Acquisition]) -> bool:
    """Whether one line mostly follows itself in the next frame. A stored trajectory may make them differ."""
    repeats = sum(a.line == b.line and a.repetition < b.repetition for a, b in pairwise(readouts))
    return 2 * repeats > len(readouts) and not readouts[0].trajectory.size


class Selector:
    """Picks the imaging readouts of one slice, echo and set.

    Where the settings make no choice, a second value is an error if `strict`, and is passed over if not.
    """

    def __init__(self, header: Header, settings: InputSettings, notices: Notices, *, strict: bool = True) -> None:
        self._notices, self._position = notices, settings.position
        self._positions = SlicePositions(header)
        self._stamp = 0
        self._last: dict[int, Acquisition] = {}
        self._chosen = (settings.slice, settings.echo, settings.set)
        self._strict = strict
        self._tracked: tuple[int, int, int] | None = None
        self._count = 0

    def select(self, acquisition: Acquisition) -> Line | None:
        self._count += not acquisition.flags & _TIMELESS
        if not is_imaging(acquisition):
            return None
        key = (acquisition.slice, acquisition.echo, acquisition.set)
        if key != self._tracked:
            if any(chosen not in (None, value) for chosen, value in zip(self._chosen, key, strict=True)):
                return None
            if self._tracked is not None:
                self._refuse_second(self._tracked, key)
                return None
            self._tracked = key
        if is_blank(acquisition):
            return self._blank(acquisition)
        if self._positions.number(acquisition) != (self._position or 0):
            if self._position is None:
                self._notices.doubt(
                    "several_positions",
                    "Readouts of one slice counter lie at several slice positions: slices are interleaved, or the "
                    "slice moves. Only those at the first position are tracked. Set input.position to choose one.",
                )
            return None
        self._stamp = acquisition.time_stamp
        return None if self._is_copy(acquisition) else Line(acquisition, self._count)

    def _is_copy(self, acquisition: Acquisition) -> bool:
        """Whether it has the stamp, the counter and the samples of the last readout of its line."""
        last, self._last[acquisition.line % _REMEMBERED] = self._last.get(acquisition.line % _REMEMBERED), acquisition
        if last is None or not 0 < acquisition.time_stamp == last.time_stamp:
            return False
        if last.scan_counter != acquisition.scan_counter or not np.array_equal(last.data, acquisition.data):
            return False
        self._count -= 1
        self._notices.add("copied_lines", "Some readouts come twice, as with view sharing. The copies are left out.")
        return True

    def _blank(self, acquisition: Acquisition) -> Line | None:
        """A zero-filled line took time, unless the scan has stamps and it has none of its own."""
        self._notices.add(
            "zero_lines", "Some readouts are filled with zeros. They are taken as lines that were not measured."
        )
        if self._stamp and acquisition.time_stamp <= self._stamp:
            self._count -= 1
            return None
        self._stamp = acquisition.time_stamp
        return Line(acquisition, self._count, blank=True)

    def nothing_found(self) -> InputError:
        """The error for a scan in which nothing was selected."""
        choices = [f"{name} {value}" for name, value in zip(CHOICES, self._chosen, strict=True) if value is not None]
        choices += [f"position {self._position}"] if self._position else []
        if choices:
            wanted = " and ".join(choices)
            return InputError(f"The scan has no imaging readouts of {wanted}. `spectrodyn inspect` lists what it has.")
        return InputError("The scan has no imaging readouts. Use the dynamic scan, not a noise or calibration scan.")

    def _refuse_second(self, tracked: tuple[int, ...], key: tuple[int, ...]) -> None:
        for (name, plural), first, second in zip(CHOICES.items(), tracked, key, strict=True):
            if self._strict and first != second:
                raise InputError(
                    f"The scan has several {plural} ({first}, {second}, …), and one is tracked at a time. "
                    f"Pick one with the setting input.{name}."
                )


class Opening:
    """The first two sampling cycles, held back so that the scan's properties can be learnt from them."""

    def __init__(self, header: Header) -> None:
        self.lines: list[Line] = []
        self._distinct: set[tuple[int, float]] = set()
        self._measured = 0
        self.least = SPOKES if header.radial else 0
        """It holds at least this many readouts."""
        self._matrix_lines = 0 if header.radial else min(header.encoded.matrix[1], 4096)
        self._repeats = 0

    def add(self, line: Line) -> bool:
        """Hold `line`, and say whether that is enough."""
        self.lines.append(line)
        if line.blank:
            return len(self.lines) >= _LONGEST_OPENING
        path = line.acquisition.trajectory  # it may tell lines apart where the counter does not
        key = (line.acquisition.line, float(path[len(path) // 2, 1]) if path.size and path.shape[1] > 1 else 0.0)
        self._measured += 1
        if len(self._distinct) == 1 and key not in self._distinct and self._measured > _MOST_AVERAGES:
            self._measured = 2  # the run on the first line was noise or dummy lines
        self._repeats = self._repeats + 1 if key in self._distinct else 0
        self._distinct.add(key)
        held, distinct = self._measured, len(self._distinct)
        # After gaps, or with averages, lines repeat long before the last new one has come.
        complete = distinct > 1 and held >= max(2 * distinct, _LEAST_OPENING) and 2 * self._repeats >= distinct
        return held >= self.least and (complete or held >= 2 * self._matrix_lines)

    def check_length(self, radial: bool) -> None:
        """Refuse a scan that has ended with too few readouts."""
        held, distinct = self._measured, len(self._distinct)
        if radial and held < SPOKES:
            raise InputError(f"The scan has {held} spokes, which is too short for motion. Use a dynamic scan.")
        if not radial and held < 2 * distinct:
            raise InputError(
                f"The scan has {held} imaging readouts on {distinct} lines: "
                f"{'one frame' if held == distinct else 'less than two frames'} is too short for motion. Use a "
                "dynamic scan that repeats its lines many times."
            )
