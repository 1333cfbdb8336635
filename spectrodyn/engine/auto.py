"""form = "auto": the transport form for as long as it explains the data, and the warp form from then on."""

from collections import deque
from typing import Any

from spectrodyn.data.events import Basis, Event, FormChosen, Notice, Settled
from spectrodyn.data.grid import Bin
from spectrodyn.data.models import Models
from spectrodyn.data.targets import START_S
from spectrodyn.trackers.protocol import Effort, Job, Setup, Tracker
from spectrodyn.trackers.targets import WithTargets
from spectrodyn.trackers.transport.tracker import TransportTracker

_TRIAL_S = 5.0  # the transport form's warnings wait this long, since a change of form makes them void
_LEAST_S = 2.0  # a shorter scan stays in the transport form, with its warning


class AutoTracker:
    """A `Tracker` that keeps the bins which the warp form would need: the first, which fix the zero, and the latest."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._transport: TransportTracker | None = TransportTracker(setup)
        self._tracker: Tracker = WithTargets(self._transport, setup)
        self._first: list[Bin] = []
        self._latest: deque[Bin] = deque()
        self._notices: list[Event] = []
        self._settled = self._basis_id = 0
        """How many bins have settled, and how many bases there have been."""

    def add(self, bin: Bin, effort: Effort) -> list[Event]:
        if self._transport is not None:
            (self._first if bin.time_s < START_S else self._latest).append(bin)
        return self._counted(self._tracker.add(bin, effort))

    def rest(self) -> list[Event]:
        return self._counted(self._tracker.rest())

    def job(self, discover: bool = True) -> Job | None:
        return self._tracker.job(discover)

    def apply(self, outcome: Any) -> list[Event]:
        events = self._counted(self._tracker.apply(outcome))
        if self._transport is None or not self._transport.unexplained:
            return events
        return [event for event in events if isinstance(event, Basis | Settled)] + self._change()

    def finish(self, discover: bool = True) -> list[Event]:
        events = self._tracker.finish(discover)
        refuted = any(isinstance(event, Notice) and event.code == "poor_fit" for event in events)
        if self._transport is None or not refuted or not self._latest or self._latest[-1].time_s < _LEAST_S:
            return self._notices + events
        return self._change() + self._tracker.finish(discover)

    def _counted(self, events: list[Event]) -> list[Event]:
        if self._transport is not None and self._latest and self._latest[-1].time_s < _TRIAL_S:
            self._notices += [event for event in events if isinstance(event, Notice)]
            events = [event for event in events if not isinstance(event, Notice)]
        elif self._notices:
            events, self._notices = [*self._notices, *events], []
        for event in events:
            if isinstance(event, Basis):
                self._basis_id = event.id + 1
            elif isinstance(event, Settled):
                self._settled = event.first_bin + len(event.time_s)
                while self._latest and self._latest[0].index < self._settled:
                    self._latest.popleft()
        return events

    def _change(self) -> list[Event]:
        """Go over to the warp form. The models that were found in the transport form are withdrawn."""
        from spectrodyn.trackers.warp.tracker import WarpTracker

        warp = WarpTracker(self._setup, self._basis_id)
        for bin in (*self._first, *self._latest):
            warp.remember(bin, settled=bin.index < self._settled)
        self._tracker, self._transport, self._first, self._latest = warp, None, [], deque()
        self._notices = []
        return [FormChosen("warp"), Models(bin.time_s, (), final=False)]
