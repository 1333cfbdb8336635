"""What every tracker keeps of a scan beside its maths: the bins that have not settled, its images and its warnings."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spectrodyn.data.events import Event, Notice, Settled
from spectrodyn.data.grid import Bin
from spectrodyn.data.signals import DriveSnapshot
from spectrodyn.dynamics.forecaster import Forecaster
from spectrodyn.trackers.protocol import Effort, Setup


class Bins(NamedTuple):
    """Successive bins that are to settle."""

    first: int
    time_s: np.ndarray
    edges: np.ndarray
    """[bin + 1]: bin i has the readouts from edges[i] up to edges[i + 1]."""
    forcing_m_s2: np.ndarray

    @property
    def measured(self) -> np.ndarray:
        """bool [bin]: whether it has readouts."""
        return np.diff(self.edges) > 0


class Progress:
    """A tracker enters each bin here, and hands each job's conclusions through it."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.bin, self.effort = Bin(-1, 0.0, ()), Effort.FULL
        """The latest bin, and the effort that it was given."""
        self.readouts = 0
        self.measured_s = 0.0
        """The time of the latest readout."""
        self.unsettled: deque[tuple[int, float, int]] = deque()
        """Each bin's index, time and first readout."""
        self._warned: set[str] = set()
        self._next_image_s, self._imaged = 0.0, -1

    def enter(self, bin: Bin, effort: Effort, settled: bool = False) -> None:
        """Take the next bin. It may have `settled` already, in another form."""
        self.bin, self.effort = bin, effort
        if not settled:
            self.unsettled.append((bin.index, bin.time_s, self.readouts))
        if bin.readouts:
            self.readouts, self.measured_s = self.readouts + len(bin.readouts), bin.readouts[-1].time_s

    @property
    def bridged(self) -> bool:
        """Whether the latest bin has readouts, or is near enough to some for a live estimate."""
        near = self.bin.time_s - self.measured_s < self._setup.settings.tracking.longest_bridge_s
        return bool(self.bin.readouts) or (near and self.effort > Effort.NO_READOUTS)

    def take_image(self, final: bool = False) -> bool:
        """Whether to make an image of the latest bin. The last bin of a scan always has one."""
        bin, rate_hz = self.bin, self._setup.settings.image_rate_hz
        if final:
            return bin.index > self._imaged
        if not (rate_hz and bin.readouts) or bin.time_s < self._next_image_s or self.effort < Effort.FULL:
            return False
        self._next_image_s, self._imaged = (int(bin.time_s * rate_hz) + 1) / rate_hz, bin.index
        return True

    def before(self, time_s: float) -> Bins | None:
        """The unsettled bins before `time_s`, if there are any."""
        if not self.unsettled or self.unsettled[0][1] >= time_s:
            return None
        indices, times_s, firsts = np.array(self.unsettled).T
        times_s = times_s[times_s < time_s]
        edges = np.append(firsts, self.readouts)[: len(times_s) + 1].astype(int)
        forcing = self._setup.drive.forcing(times_s)
        return Bins(int(indices[0]), times_s, edges, np.zeros(len(times_s)) if forcing is None else forcing)

    def drive_since(self, time_s: float) -> DriveSnapshot:
        """A copy of the driving signals at every slot up to the end of the latest bin, for a job."""
        stop_s = self.bin.time_s + self._setup.bin_s
        return DriveSnapshot.of(self._setup.drive, np.arange(max(time_s, 0), stop_s, self._setup.grid.line_spacing_s))

    def forecaster(self, size: int) -> Forecaster:
        """A new one, for `size` coordinates."""
        return Forecaster(size, self._setup.bin_s, self._setup.settings.discovery.horizons_s)

    def conclude(self, notices: Iterable[Notice], settled: Settled | None = None) -> list[Event]:
        """The warnings that have not been given before, and `settled`, whose bins are then done with."""
        events: list[Event] = []
        for notice in notices:
            events += [notice] * (notice.code not in self._warned)
            self._warned.add(notice.code)
        if settled is None:
            return events
        for _ in settled.time_s:
            self.unsettled.popleft()
        return [*events, settled]
