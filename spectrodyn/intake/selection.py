"""Which readouts are tracked, and how many are needed before anything can be learnt from them."""

from typing import NamedTuple

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Flag, Header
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
SPOKES = 128
"""The opening of a radial scan, whose spokes need not repeat: enough to tell the usual steps of the angle apart."""

CHOICES = {"slice": "slices", "echo": "echoes", "set": "sets"}
"""The counters of which one value is tracked, with their plurals."""


class Line(NamedTuple):
    """A tracked readout."""

    acquisition: Acquisition
    ordinal: int
    """Readouts so far that took time: those of other slices, and dummy lines, too."""


def is_imaging(acquisition: Acquisition) -> bool:
    """Whether the readout belongs to the image series, in any slice."""
    flags = acquisition.flags
    return not (flags & _NOT_IMAGING or flags & _BOTH == _CALIBRATION or acquisition.encoding)


class Selector:
    """Picks the imaging readouts of one slice, echo and set.

    Where the settings make no choice, a second value is an error if `strict`, and is passed over if not.
    """

    def __init__(self, settings: InputSettings, *, strict: bool = True) -> None:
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
        return Line(acquisition, self._count)

    def nothing_found(self) -> InputError:
        """The error for a scan in which nothing was selected."""
        choices = [f"{name} {value}" for name, value in zip(CHOICES, self._chosen, strict=True) if value is not None]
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
        self.distinct: set[int] = set()
        self.least = SPOKES if header.radial else 0
        """It holds at least this many readouts."""
        self._matrix_lines = 0 if header.radial else min(header.encoded.matrix[1], 4096)
        self._repeats = 0

    def add(self, line: Line) -> bool:
        """Hold `line`, and say whether that is enough."""
        self.lines.append(line)
        self._repeats = self._repeats + 1 if line.acquisition.line in self.distinct else 0
        self.distinct.add(line.acquisition.line)
        # After gaps, or with averages, lines repeat long before the last new one has come.
        complete = self.repeated and 2 * self._repeats >= len(self.distinct) and len(self.lines) >= _LEAST_OPENING
        return len(self.lines) >= self.least and (complete or len(self.lines) >= 2 * self._matrix_lines)

    @property
    def repeated(self) -> bool:
        """Whether it holds two frames' worth of readouts."""
        return len(self.lines) >= 2 * len(self.distinct)

    def check_length(self, radial: bool) -> None:
        """Refuse a scan that has ended with too few readouts."""
        held, distinct = len(self.lines), len(self.distinct)
        if radial and held < SPOKES:
            raise InputError(f"The scan has {held} spokes, which is too short for motion. Use a dynamic scan.")
        if not radial and not self.repeated:
            raise InputError(
                f"The scan has {held} imaging readouts on {distinct} lines: "
                f"{'one frame' if held == distinct else 'less than two frames'} is too short for motion. Use a "
                "dynamic scan that repeats its lines many times."
            )
