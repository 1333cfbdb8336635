"""form = "auto": the transport form for as long as it explains the data, and the warp form from then on."""

from collections import deque
from typing import Any

from spectrodyn.data.events import Basis, Event, FormChosen, Settled
from spectrodyn.data.grid import Bin
from spectrodyn.data.models import Models
from spectrodyn.data.targets import START_S
from spectrodyn.trackers.protocol import Effort, Job, Setup, TimedJob, Tracker
from spectrodyn.trackers.targets import WithTargets
from spectrodyn.trackers.transport.tracker import TransportTracker


class AutoTracker:
    """A `Tracker` that keeps the bins which the warp form would need: the first, which fix the zero, and the latest."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._transport: TransportTracker | None = TransportTracker(setup)
        self._tracker: Tracker = WithTargets(self._transport, setup)
        self._first: list[Bin] = []
        self._latest: deque[Bin] = deque()
        self._settled = self._basis_id = 0
        """How many bins have settled, and how many bases there have been."""

    def add(self, bin: Bin, effort: Effort) -> list[Event]:
        if self._transport is not None:
            (self._first if bin.time_s < START_S else self._latest).append(bin)
        return self._counted(self._tracker.add(bin, effort))

    def rest(self) -> list[Event]:
        return self._counted(self._tracker.rest()) + self._choose()

    def job(self, discover: bool = True) -> Job | None:
        """Its outcome says whose it is, since the form may change while it runs."""
        tracker = self._tracker
        if (job := tracker.job(discover)) is None:
            return None
        delay_s = job.delay_s if isinstance(job, TimedJob) else self._setup.settings.discovery.delay_s
        return TimedJob(lambda: (tracker, job()), delay_s)

    def apply(self, outcome: tuple[Tracker, Any]) -> list[Event]:
        if outcome[0] is not self._tracker:
            return []
        return self._counted(self._tracker.apply(outcome[1])) + self._choose()

    def finish(self, discover: bool = True) -> list[Event]:
        events = self._tracker.finish(discover)
        change = self._choose()
        return change + self._tracker.finish(discover) if change else events

    def _counted(self, events: list[Event]) -> list[Event]:
        for event in events:
            if isinstance(event, Basis):
                self._basis_id = event.id + 1
            elif isinstance(event, Settled):
                self._settled = event.first_bin + len(event.time_s)
                while self._latest and self._latest[0].index < self._settled:
                    self._latest.popleft()
        return events

    def _choose(self) -> list[Event]:
        """Change to the warp form if translation has been refuted. What was found in transport is withdrawn."""
        if self._transport is None or not self._transport.unexplained:  # type: ignore[attr-defined]
            return []
        from spectrodyn.trackers.warp.tracker import WarpTracker

        warp = WarpTracker(self._setup, self._basis_id)
        for bin in (*self._first, *self._latest):
            warp.remember(bin, settled=bin.index < self._settled)
        self._tracker, self._transport, self._first, self._latest = warp, None, [], deque()
        return [FormChosen("warp"), Models(bin.time_s, (), final=False)]
