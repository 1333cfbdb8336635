"""A quick trial of the transport form on the middle of k-space, for scans on which a full one would take too long."""

from dataclasses import replace

from spectrodyn.data.grid import Bin, Grid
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
        grid = setup.grid
        ny, nx = (min(size, _MATRIX) for size in grid.shape)
        self._top, self._left = grid.shape[0] // 2 - ny // 2, grid.shape[1] // 2 - nx // 2
        pixel_m = (grid.pixel_m[0] * grid.shape[0] / ny, grid.pixel_m[1] * grid.shape[1] / nx)
        measured = (max(grid.measured[0] - self._left, 0), min(grid.measured[1] - self._left, nx))
        self.grid = Grid((ny, nx), pixel_m, measured, min(grid.coils, _COILS), grid.line_spacing_s)
        self._tracker = TransportTracker(replace(setup, grid=self.grid))
        self.over = self.refuted = False
        self._time_s = 0.0

    def add(self, bin: Bin) -> None:
        (ny, nx), coils = self.grid.shape, self.grid.coils
        readouts = tuple(
            replace(each, line=each.line - self._top, samples=each.samples[:coils, self._left : self._left + nx].copy())
            for each in bin.readouts
            if 0 <= each.line - self._top < ny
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
