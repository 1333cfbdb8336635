"""The engine: readouts and waveforms in, events out. It does no I/O, and serves files, the listener and the gadget."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Displacement, Event, FormChosen, Image, Notice
from spectrodyn.data.geometry import Geometry
from spectrodyn.data.grid import Bin, Grid, Readout
from spectrodyn.data.models import Models
from spectrodyn.data.raw import Acquisition, Header, Waveform
from spectrodyn.data.signals import Signal
from spectrodyn.data.targets import Target, Targets, check_targets, place_targets
from spectrodyn.engine.binning import Binner
from spectrodyn.engine.forms import first_form, make_tracker
from spectrodyn.intake.geometry import planes, recon_shape
from spectrodyn.intake.intake import Intake
from spectrodyn.settings.root import Settings
from spectrodyn.trackers.protocol import Effort, Job, Setup, TimedJob, Tracker

_log = logging.getLogger(__name__)
JOB_FAILED = Notice("discovery_failed", "A run of the equation discovery failed. Tracking goes on. See the log.")


@dataclass
class _Pending:
    """A job that is out."""

    due_s: float
    outcome: Any = None
    wait: Callable[[], Any] | None = None


class Engine:
    """One scan. Call it from one thread; only the jobs that it hands out may run on another.

    After each `receive`, publish its events, then call `rest`, and run what `take_job` gives.
    """

    def __init__(
        self,
        header: Header,
        settings: Settings,
        *,
        mask: np.ndarray | None = None,
        forcing: Signal | None = None,
        basis: np.ndarray | None = None,
        targets: Targets | None = None,
    ) -> None:
        self.intake = Intake(header, settings, forcing)
        if basis is not None and settings.method == "realtime" and settings.form != "penalty":
            raise InputError('Only the penalty form takes a basis. Set form = "penalty", or use --method paper.')
        if mask is not None:
            self.intake.check_mask(mask)
        if targets is not None:
            image = planes(header, settings.input)[1]
            check_targets(targets, image.shape, image.fov_m)
        self.effort = Effort.FULL
        self.started = False
        """Whether a displacement has been given."""
        self.readouts = 0
        self.bins = 0
        self.time_s = 0.0
        """The time of the last bin."""
        self._settings, self._mask, self._basis = settings, mask, basis
        self._header, self._targets = header, targets
        self._tracker: Tracker | None = None
        self._binner: Binner
        self._owes_rest = False
        self._pending: _Pending | None = None
        self._next_job_s = self._applied_s = 0.0
        self._failed = False
        """Whether the last job failed."""
        self._notices: list[Event] = []
        self._failure_noticed = False

    def receive(self, item: Acquisition | Waveform) -> list[Event]:
        """Take the next item. A bin's displacement comes with its last readout."""
        return self._take(self.intake.standardise(item))

    def _take(self, readouts: list[Readout]) -> list[Event]:
        events: list[Event] = [*self.intake.notices()]
        for readout in readouts:
            if self._tracker is None:
                grid = self.intake.grid
                assert grid is not None
                mask = None if self._mask is None else self.intake.mask_on_grid(self._mask)
                targets, geometry = self._place(grid)
                events += [geometry, FormChosen(first_form(self._settings, grid))]
                self._tracker = make_tracker(Setup(grid, self._settings, mask, self.intake.drive, self._basis, targets))
                self._binner = Binner(self._settings.lines_per_bin, grid.line_spacing_s)
            self.readouts += 1
            for bin in self._binner.collect(readout):
                events += self._add(self._tracker, bin)
        return events

    def _place(self, grid: Grid) -> tuple[tuple[Target, ...], Geometry]:
        """The targets on the grid, and where they and the images lie."""
        (ny, nx), (height_m, width_m) = recon_shape(self._header), self.intake.display_fov_m
        thickness_m = (self._header.recon.fov_mm[2] or self._header.encoded.fov_mm[2]) / 1e3 or None
        geometry = Geometry((ny, nx), (height_m / ny, width_m / nx), thickness_m, self.intake.orientation)
        return ((), geometry) if self._targets is None else place_targets(self._targets, geometry, grid)

    def _add(self, tracker: Tracker, bin: Bin) -> list[Event]:
        events = self.rest()
        if self.effort == Effort.NO_READOUTS and self.started:
            bin = replace(bin, readouts=())
        events += self._shown(tracker.add(bin, self.effort))
        self.started = self.started or any(isinstance(event, Displacement) for event in events)
        self.bins, self.time_s, self._owes_rest = bin.index + 1, bin.time_s, True
        return events

    def rest(self) -> list[Event]:
        """The work that the last bin put off: the m̂ block, an image, and a job's outcome if it is due."""
        if not self._owes_rest or self._tracker is None:
            return []
        self._owes_rest = False
        events, self._notices = self._notices + self._tracker.rest(), []
        if self._pending is not None and self.time_s >= self._pending.due_s:
            events += self._apply_pending(self._tracker, self._pending)
        # If no job has come back for long, one is run here, since the history cannot be cut without.
        overdue = self._pending is None and self.time_s > self._applied_s + 2 * self._settings.discovery.history_s
        if overdue and (job := self._tracker.job(discover=False)) is not None:
            self._applied_s = self.time_s
            if (outcome := attempt(job)) is not None:
                events += self._apply(self._tracker, outcome)
        return self._shown(events)

    def _apply_pending(self, tracker: Tracker, pending: _Pending) -> list[Event]:
        if pending.wait is not None:
            self.deliver(pending.wait())
        return [] if pending.outcome is None else self._apply(tracker, pending.outcome)

    def _apply(self, tracker: Tracker, outcome: Any) -> list[Event]:
        self._pending, self._applied_s, self._failed = None, self.time_s, False
        return tracker.apply(outcome)

    def take_job(self) -> Job | None:
        """The next job, if it is time for one. Run it anywhere, and `deliver` what it returns.

        After a failure it leaves the ξ block out, so that a fault there costs only the model.
        """
        if self._tracker is None or self._pending is not None or self._owes_rest or self.time_s < self._next_job_s:
            return None
        if (job := self._tracker.job(discover=not self._failed)) is not None:
            discovery = self._settings.discovery
            self._pending = _Pending(self.time_s + (job.delay_s if isinstance(job, TimedJob) else discovery.delay_s))
            self._next_job_s = self.time_s + discovery.interval_s
        return job

    def deliver(self, outcome: Any) -> None:
        """Hand back a job's outcome, or None if it died. It takes effect once the job's delay has passed."""
        if outcome is None:
            self._pending, self._failed = None, True
            self._notice_failure()
        elif self._pending is not None:
            self._pending.outcome = outcome

    def deliver_when_due(self, wait: Callable[[], Any]) -> None:
        """Call `wait` for the job's outcome at the bin at which it takes effect. The result is that of `run_inline`."""
        assert self._pending is not None
        self._pending.wait = wait

    def _notice_failure(self) -> None:
        if not self._failure_noticed:
            self._failure_noticed = True
            self._notices.append(JOB_FAILED)

    @property
    def job_due(self) -> bool:
        """Whether a job is out that the next bin would apply. Waiting for it then gives the same result as a file."""
        if self._pending is None or self._pending.outcome is not None or self.intake.grid is None:
            return False
        return self.time_s + 2 * self._settings.lines_per_bin * self.intake.grid.line_spacing_s >= self._pending.due_s

    def finish(self) -> list[Event]:
        """End the scan: the last bin, every final estimate that is left, and the final models."""
        events = self._take(self.intake.finish())
        tracker = self._tracker
        assert tracker is not None
        for bin in self._binner.finish():
            events += self._add(tracker, bin)
        events += self.rest()
        if self._pending is not None:
            events += self._apply_pending(tracker, self._pending)
        try:
            last = tracker.finish()
        except InputError:
            raise
        except Exception:
            _log.exception("The last job failed")
            self._notice_failure()
            last = tracker.finish(discover=False)
        return events + self._notices + self._shown(last)

    def _shown(self, events: list[Event]) -> list[Event]:
        """The events, with their images on the reconstruction grid, and no stable model of an ambiguous file."""
        intake, shown = self.intake, list[Event]()
        for event in events:
            if isinstance(event, Image):
                pixels, mask = intake.display(event.pixels), intake.display(event.mask)
                event = replace(event, pixels=pixels, mask=mask, fov_m=intake.display_fov_m, reference=intake.reference)
            elif isinstance(event, Models) and intake.ambiguous:
                event = event.provisional()
            shown.append(event)
        return shown


def attempt(job: Job) -> Any:
    """The job's outcome, or None if it fails."""
    try:
        return job()
    except Exception:
        _log.exception("A job failed")
        return None


def run_inline(engine: Engine, item: Acquisition | Waveform) -> list[Event]:
    """Take `item`, and do all the work that follows on this thread, so that the result is deterministic."""
    events = engine.receive(item) + engine.rest()
    if (job := engine.take_job()) is not None:
        engine.deliver(attempt(job))
    return events
