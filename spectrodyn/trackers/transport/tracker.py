"""The real-time method: start-up, then a sweep of the window per bin, with jobs over the history beside it."""

from dataclasses import replace
from functools import partial

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Event
from spectrodyn.data.grid import Bin
from spectrodyn.data.models import Models
from spectrodyn.data.signals import DriveSnapshot
from spectrodyn.data.targets import at_start
from spectrodyn.numerics import spline
from spectrodyn.trackers.progress import Progress
from spectrodyn.trackers.protocol import Effort, Job, Setup
from spectrodyn.trackers.targets import Parts
from spectrodyn.trackers.transport.cold_start import blank, solve_cold
from spectrodyn.trackers.transport.compartments import Compartments, support_weight
from spectrodyn.trackers.transport.history import History
from spectrodyn.trackers.transport.job import JobState, Outcome, conclude, diagnose, run
from spectrodyn.trackers.transport.lines import SHIFT, Axes, LineStore
from spectrodyn.trackers.transport.live import Reporter, image
from spectrodyn.trackers.transport.notices import POOR_FIT
from spectrodyn.trackers.transport.window import Window
from spectrodyn.trackers.transport.zero import hold_zero

_REFERENCE_UPDATES = 4  # of the m̂ block per sampling cycle: what a readout adds to ρ̂ is needed when its line returns
_LATEST_START = 8  # sampling cycles
_EDGE_S = 1.0  # a bin settles this long before it leaves the history, where the spline is less firm


class TransportTracker:
    """A `Tracker` in the transport form."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._settings, self._progress = setup, setup.settings, Progress(setup)
        grid, tracking = setup.grid, setup.settings.tracking
        self._axes = Axes(grid, max(1, round(tracking.knot_spacing_s / grid.line_spacing_s)))
        self._store, self._reporter = LineStore(grid), Reporter(self._progress)
        self.unexplained = False
        """True from when the data have shown that translating compartments do not explain the scan."""
        self._window: Window | None = None
        self._job_state: JobState
        self.parts = Parts(np.zeros(grid.shape, np.uint8), (), np.zeros((0, 2)))
        self._referenced = 0

    def add(self, bin: Bin, effort: Effort) -> list[Event]:
        self._progress.enter(bin, effort)
        for readout in bin.readouts:
            self._store.append(readout)
        if self._window is None:
            if not bin.readouts or not self._can_start():
                return []
            self._window = self._start()
        elif self._progress.bridged:
            time_s = bin.readouts[-1].time_s if bin.readouts else bin.time_s
            self._window.advance(self._store.stop, len(bin.readouts), time_s, effort <= Effort.FEWER_SWEEPS)
        return [self._reporter.displacement(self._window, self._job_state)]

    def _can_start(self) -> bool:
        """Whether a window's worth of readouts is in, and gaps have stopped hiding lines that the scan measures."""
        cycle, line = len(self._axes.ky), self._store.since(0).line
        if len(line) < self._settings.tracking.window_cycles * cycle:
            return False
        return len(line) > _LATEST_START * cycle or bool(np.isin(line[-cycle // 2 :], line[: -cycle // 2]).all())

    def _start(self) -> Window:
        """Solve the first cycles from nothing. The object may already be moving."""
        setup, axes, tracking, lines = self._setup, self._axes, self._settings.tracking, self._store.since(0)
        mask = np.ones(setup.grid.shape, np.uint8) if setup.mask is None else setup.mask
        compartments = Compartments.from_mask(mask, support_weight(float(lines.power.mean()), tracking.mask_leak))
        history = solve_cold(blank(axes, tracking, compartments, lines, setup.drive))
        lines.residual[:] = history.lines.residual
        hold_zero(history, self._progress.measured_s, None)
        history.signal = replace(history.signal, placed=setup.mask is not None)
        diagnose(history, self._settings)
        outcome = conclude(history, JobState(self._progress.measured_s, automatic=setup.mask is None))
        self._learn(outcome)
        return Window(self._store, setup.drive, history, outcome.sums)

    def _learn(self, outcome: Outcome) -> None:
        self._job_state, history = outcome.job_state, outcome.history
        self.unexplained |= outcome.job_state.attempts.given_up
        compartments = history.signal.compartments
        if history.lines.time_s[0] <= 0:
            start_m = history.states()[at_start(history.lines.time_s), :, SHIFT].mean(axis=0) * self._axes.pixel_m
        else:
            before = dict(zip(self.parts.labels, np.asarray(self.parts.start_m), strict=True))
            start_m = np.array([before.get(label, np.zeros(2)) for label in compartments.labels])
        self.parts = Parts(compartments.mask, compartments.labels, start_m)

    def rest(self) -> list[Event]:
        if self._window is None:
            return []
        updates = 1 if self._progress.effort <= Effort.FEWER_SWEEPS else _REFERENCE_UPDATES
        if self._store.stop - self._referenced >= len(self._axes.ky) / updates:
            self._referenced = self._store.stop
            self._window.update_reference()
        return [image(self._window.problem, self._progress.bin)] if self._progress.take_image() else []

    def job(self, discover: bool = True) -> Job | None:
        if self._window is None or not self._progress.bin.readouts:
            return None
        settle_before_s = self._progress.measured_s - self._settings.discovery.history_s + _EDGE_S
        return self._job(self._window, settle_before_s, discover)

    def _job(self, window: Window, settle_before_s: float, discover: bool) -> Job:
        """A job on a copy of the history, which also settles the bins before `settle_before_s`."""
        store, axes = self._store, self._axes
        lines = store.since(store.first).snapshot()
        first_knot = int(axes.at(lines.time_s[0], 0))
        knots = window.knots(first_knot)[: spline.knots_needed(float(axes.at(lines.time_s[-1], first_knot)))].copy()
        drive = DriveSnapshot.of(self._setup.drive, axes.time_s(spline.gauss_times(len(knots)), first_knot))
        signal = replace(window.signal, reference=window.signal.reference.copy())
        job_state, bins = self._job_state, self._progress.before(settle_before_s)
        bins = bins and bins._replace(edges=bins.edges - store.first)
        steps = self._settings.tracking.history_reference_steps
        history = partial(History, signal, lines, knots, first_knot, drive, steps)
        return lambda: run(history(), job_state, self._settings, bins, discover)

    def apply(self, outcome: Outcome) -> list[Event]:
        window, store = self._window, self._store
        assert window is not None
        self._learn(outcome)
        window.adopt(outcome.history, outcome.sums)
        events = self._conclusions(outcome, final=False)
        # A history is never cut below start-up's length, however long a gap was.
        startup = round(self._settings.tracking.window_cycles * len(self._axes.ky))
        _, time_s, readout = self._progress.unsettled[0]
        store.first = max(store.first, min(store.index_at(time_s - _EDGE_S), readout - 1, store.stop - startup - 1))
        return events

    def _conclusions(self, outcome: Outcome, final: bool) -> list[Event]:
        laws = outcome.job_state.laws
        poor = self.unexplained or (final and not outcome.history.signal.explained)
        events = self._progress.conclude([*outcome.notices, *laws.notices(final), *[POOR_FIT] * poor], outcome.settled)
        return [*events, Models(self._progress.measured_s, laws.models, final, laws.systems)]

    def finish(self, discover: bool = True) -> list[Event]:
        if self._window is None:
            raise InputError(
                f"The scan is too short for motion: it has {self._store.stop} imaging readouts, and start-up needs "
                f"{self._settings.tracking.window_cycles * len(self._axes.ky):.0f}. Acquire more repetitions."
            )
        outcome = self._job(self._window, np.inf, discover)()
        self._learn(outcome)
        last = [image(outcome.history, self._progress.bin)] if self._progress.take_image(final=True) else []
        return [*last, *self._conclusions(outcome, final=True)]
