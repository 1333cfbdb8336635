"""A quick trial of the transport form on the middle of k-space, for scans on which a full one would take too long."""

from dataclasses import replace

from spectrodyn.data.grid import Bin
from spectrodyn.trackers.protocol import Effort, Job, Setup
from spectrodyn.trackers.transport.adequacy import LEAST_CYCLES
from spectrodyn.trackers.transport.job import Outcome
from spectrodyn.trackers.transport.tracker import TransportTracker

_MATRIX, _COILS = 64, 2
_LONGEST_S = 4.5  # after which the latest job's verdict stands


def needs_screen(setup: Setup) -> bool:
    """Looking for compartments is what takes the time, so a scan with a mask needs none."""
    return setup.mask is None and setup.grid.shape[0] * setup.grid.shape[1] > 1.5 * _MATRIX**2


class Screen:
    """It publishes nothing. Its jobs run as a tracker's do."""

    def __init__(self, setup: Setup) -> None:
        middle, self._rows, self._columns = setup.grid.middle((_MATRIX, _MATRIX))
        self.grid = replace(middle, coils=min(middle.coils, _COILS))
        self._tracker = TransportTracker(replace(setup, grid=self.grid))
        self.over = self.refuted = False
        self._time_s = 0.0

    def add(self, bin: Bin) -> None:
        top, part = self._rows.start, (slice(self.grid.coils), self._columns)
        readouts = tuple(
            replace(each, line=each.line - top, samples=each.samples[part].copy())
            for each in bin.readouts
            if top <= each.line < self._rows.stop
        )
        self._tracker.add(replace(bin, readouts=readouts), Effort.NO_IMAGES)
        self._tracker.rest()
        self._time_s = bin.time_s

    def job(self) -> Job | None:
        return self._tracker.job(discover=False)

    def apply(self, outcome: Outcome) -> None:
        self._tracker.apply(outcome)
        explained, late = outcome.history.signal.explained, self._time_s > _LONGEST_S
        self.refuted = self._tracker.unexplained or (late and not explained)
        self.over = (
            self.refuted or late or (explained and len(outcome.history.lines) >= LEAST_CYCLES * self.grid.shape[0])
        )
