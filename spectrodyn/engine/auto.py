"""form = "auto": the transport form for as long as it explains the data, and the warp form from then on."""

from collections import deque
from typing import Any

from spectrodyn.data.events import Basis, Displacement, Event, FormChosen, Notice, Settled
from spectrodyn.data.grid import Bin
from spectrodyn.data.models import Models
from spectrodyn.data.targets import START_S
from spectrodyn.engine.screen import Screen, needs_screen
from spectrodyn.trackers.protocol import Effort, Job, Setup, TimedJob, Tracker
from spectrodyn.trackers.targets import WithTargets
from spectrodyn.trackers.transport.tracker import TransportTracker

_TRIAL_S = 5.0  # the transport form's warnings wait this long, since a change of form makes them void
_LEAST_S = 2.0  # a shorter scan stays in the transport form, with its warning
_SEARCH_S = 7e-5  # for each pixel and coil, of a job that looks for compartments


class AutoTracker:
    """A `Tracker` that keeps the bins which the warp form would need: the first, which fix the zero, and the latest."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._screen = Screen(setup) if needs_screen(setup) else None
        self._transport: TransportTracker | None = TransportTracker(setup)
        self._tracker: Tracker = WithTargets(self._transport, setup)
        self._first: list[Bin] = []
        self._latest: deque[Bin] = deque()
        self._notices: list[Event] = []
        self._settled = self._basis_id = 0
        """How many bins have settled, and how many bases there have been."""
        self._doubted = True
        """Whether the latest bin was not good, so that the next job is likely to look for compartments."""

    def add(self, bin: Bin, effort: Effort) -> list[Event]:
        events = self._end_screen() if self._screen is not None and self._screen.over else []
        if self._transport is not None:
            (self._first if bin.time_s < START_S else self._latest).append(bin)
        if self._screen is not None:
            self._screen.add(bin)
            return []
        return events + self._counted(self._tracker.add(bin, effort))

    def rest(self) -> list[Event]:
        return [] if self._screen is not None else self._counted(self._tracker.rest())

    def job(self, discover: bool = True) -> Job | None:
        screen, setup = self._screen, self._setup
        if screen is not None and (screen.over or not discover):
            screen.over = True  # a trial whose job has failed gives no verdict
            return None
        if (job := self._tracker.job(discover) if screen is None else screen.job()) is None:
            return None
        delay_s, grid = setup.settings.discovery.delay_s, setup.grid if screen is None else screen.grid
        if isinstance(job, TimedJob):
            delay_s = job.delay_s
        elif setup.mask is None and self._doubted:
            delay_s = max(
                delay_s, setup.settings.warp.job_time * _SEARCH_S * grid.shape[0] * grid.shape[1] * grid.coils
            )
        return TimedJob(job, delay_s)

    def apply(self, outcome: Any) -> list[Event]:
        if self._screen is not None:
            self._screen.apply(outcome)
            return self._change() if self._screen.refuted else []
        events = self._counted(self._tracker.apply(outcome))
        if self._transport is None or not self._transport.unexplained:
            return events
        return [event for event in events if isinstance(event, Basis | Settled)] + self._change()

    def finish(self, discover: bool = True) -> list[Event]:
        events = ([] if self._screen is None else self._end_screen()) + self._tracker.finish(discover)
        refuted = any(isinstance(event, Notice) and event.code == "poor_fit" for event in events)
        if self._transport is None or not refuted or not self._latest or self._latest[-1].time_s < _LEAST_S:
            return self._notices + events
        return self._change() + self._tracker.finish(discover)

    def _end_screen(self) -> list[Event]:
        """Bring the transport form up to date. Estimates of bins that are past are not published."""
        self._screen, events = None, list[Event]()
        for bin in (*self._first, *self._latest):
            events += self._tracker.add(bin, Effort.NO_IMAGES) + self._tracker.rest()
        return self._counted([event for event in events if not isinstance(event, Displacement)])

    def _counted(self, events: list[Event]) -> list[Event]:
        if self._transport is not None and (self._notices or any(isinstance(event, Notice) for event in events)):
            held = [event for event in (*self._notices, *events) if isinstance(event, Notice)]
            self._notices = [notice for notice in held if self._may_become_void(notice)]
            due = [notice for notice in held if not self._may_become_void(notice)]
            events = [*due, *(event for event in events if not isinstance(event, Notice))]
        for event in events:
            if isinstance(event, Displacement):
                self._doubted = all(state.quality != "good" for state in event.compartments)
            elif isinstance(event, Basis):
                self._basis_id = event.id + 1
            elif isinstance(event, Settled):
                self._settled = event.first_bin + len(event.time_s)
                while self._latest and self._latest[0].index < self._settled:
                    self._latest.popleft()
        return events

    def _may_become_void(self, notice: Notice) -> bool:
        on_trial = bool(self._latest) and self._latest[-1].time_s < _TRIAL_S
        return on_trial or (self._doubted and notice.code == "automatic_mask")

    def _change(self) -> list[Event]:
        """Go over to the warp form. The models that were found in the transport form are withdrawn."""
        from spectrodyn.trackers.warp.tracker import WarpTracker

        warp = WarpTracker(self._setup, self._basis_id)
        for bin in (*self._first, *self._latest):
            warp.remember(bin, settled=bin.index < self._settled)
        self._tracker, self._transport, self._screen = warp, None, None
        self._first, self._latest, self._notices = [], deque(), []
        return [FormChosen("warp"), Models(bin.time_s, (), final=False)]
