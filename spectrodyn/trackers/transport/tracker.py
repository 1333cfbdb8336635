"""The real-time method: start-up, then a sweep of the window per bin, with jobs over the history beside it."""

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Event
from spectrodyn.data.grid import Bin
from spectrodyn.data.models import Models
from spectrodyn.data.signals import DriveSnapshot
from spectrodyn.data.targets import START_S
from spectrodyn.dynamics.forecaster import Forecaster
from spectrodyn.numerics import spline
from spectrodyn.trackers.protocol import Effort, Job, Setup
from spectrodyn.trackers.targets import Parts
from spectrodyn.trackers.transport import live
from spectrodyn.trackers.transport.cold_start import blank, solve_cold
from spectrodyn.trackers.transport.compartments import Compartments, support_weight
from spectrodyn.trackers.transport.estimates import Bins
from spectrodyn.trackers.transport.history import History
from spectrodyn.trackers.transport.job import JobState, Outcome, conclude, diagnose, run
from spectrodyn.trackers.transport.lines import SHIFT, Axes, LineStore
from spectrodyn.trackers.transport.notices import POOR_FIT
from spectrodyn.trackers.transport.window import Window
from spectrodyn.trackers.transport.zero import hold_zero

_REFERENCE_UPDATES = 4  # of the m̂ block per sampling cycle: what a readout adds to ρ̂ is needed when its line returns
_LATEST_START = 8  # sampling cycles
_EDGE_S = 1.0  # a bin settles this long before it leaves the history, where the spline is less firm


class TransportTracker:
    """A `Tracker` in the transport form."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._settings = setup, setup.settings
        grid, tracking = setup.grid, setup.settings.tracking
        self._axes = Axes(grid, max(1, round(tracking.knot_spacing_s / grid.line_spacing_s)))
        self._store = LineStore(grid)
        self.unexplained = False
        """True from when the data have shown that translating compartments do not explain the scan."""
        self._window: Window | None = None
        self._job_state: JobState
        self._forecasters: list[Forecaster]
        self.parts = Parts(np.zeros(grid.shape, np.uint8), (), np.zeros((0, 2)))
        self._unsettled: deque[tuple[int, float, int]] = deque()
        """Each bin's index, time and first readout."""
        self._effort = Effort.FULL
        self._noticed: set[str] = set()
        self._referenced = 0
        self._next_image_s, self._imaged = 0.0, -1

    def add(self, bin: Bin, effort: Effort) -> list[Event]:
        store, self._effort = self._store, effort
        self._unsettled.append((bin.index, bin.time_s, store.stop))
        for readout in bin.readouts:
            store.append(readout)
        if self._window is None:
            if not bin.readouts or not self._can_start():
                return []
            self._window = self._start()
        elif bin.readouts:
            self._window.advance(store.stop, len(bin.readouts), bin.readouts[-1].time_s, effort <= Effort.FEWER_SWEEPS)
        elif bin.time_s - self._last_s < self._settings.tracking.longest_bridge_s and effort > Effort.NO_READOUTS:
            self._window.advance(store.stop, 0, bin.time_s)
        else:
            return [live.displacement(bin, self._window, self._job_state, self._forecasters, "unknown")]
        quality = live.quality_of(bin, self._window)
        return [live.displacement(bin, self._window, self._job_state, self._forecasters, quality)]

    @property
    def _last_s(self) -> float:
        return float(self._store.since(self._store.stop - 1).time_s[0])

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
        hold_zero(history, self._last_s, None)
        history.signal = replace(history.signal, placed=setup.mask is not None)
        diagnose(history, self._settings)
        outcome = conclude(history, JobState(self._last_s, automatic=setup.mask is None))
        self._learn(outcome, relabelled=True)
        return Window(self._store, setup.drive, history, outcome.sums)

    def _learn(self, outcome: Outcome, relabelled: bool) -> None:
        self._job_state, history = outcome.job_state, outcome.history
        self.unexplained |= outcome.job_state.attempts.given_up
        compartments, early = history.signal.compartments, history.lines.time_s < START_S
        if history.lines.time_s[0] <= 0:
            start_m = history.states()[early, :, SHIFT].mean(axis=0) * self._axes.pixel_m
        else:
            before = dict(zip(self.parts.labels, np.asarray(self.parts.start_m), strict=True))
            start_m = np.array([before.get(label, np.zeros(2)) for label in compartments.labels])
        self.parts = Parts(compartments.mask, compartments.labels, start_m)
        if relabelled:
            bin_s = self._settings.lines_per_bin * self._axes.grid.line_spacing_s
            self._forecasters = [Forecaster(2, bin_s, self._settings.discovery.horizons_s) for _ in compartments.labels]

    def rest(self) -> list[Event]:
        window, store, rate_hz = self._window, self._store, self._settings.image_rate_hz
        if window is None:
            return []
        updates = 1 if self._effort <= Effort.FEWER_SWEEPS else _REFERENCE_UPDATES
        if store.stop - self._referenced >= len(self._axes.ky) / updates:
            self._referenced = store.stop
            window.update_reference()
        index, time_s, first = self._unsettled[-1]
        if not rate_hz or time_s < self._next_image_s or self._effort < Effort.FULL or first == store.stop:
            return []
        self._next_image_s, self._imaged = (int(time_s * rate_hz) + 1) / rate_hz, index
        return [live.image(window.problem, index, time_s)]

    def job(self, discover: bool = True) -> Job | None:
        if self._window is None or not self._unsettled or self._unsettled[-1][2] == self._store.stop:
            return None
        return self._job(self._window, self._last_s - self._settings.discovery.history_s + _EDGE_S, discover)

    def _job(self, window: Window, settle_before_s: float, discover: bool) -> Job:
        """A job on a copy of the history, which also settles the bins before `settle_before_s`."""
        store, axes = self._store, self._axes
        lines = store.since(store.first).snapshot()
        first_knot = int(axes.at(lines.time_s[0], 0))
        knots = window.knots(first_knot)[: spline.knots_needed(float(axes.at(lines.time_s[-1], first_knot)))].copy()
        drive = DriveSnapshot.of(self._setup.drive, axes.time_s(spline.gauss_times(len(knots)), first_knot))
        signal = replace(window.signal, reference=window.signal.reference.copy())
        job_state, bins = self._job_state, self._bins_before(settle_before_s)
        steps = self._settings.tracking.history_reference_steps
        history = partial(History, signal, lines, knots, first_knot, drive, steps)
        return lambda: run(history(), job_state, self._settings, bins, discover)

    def _bins_before(self, time_s: float) -> Bins | None:
        """The unsettled bins before `time_s`, if there are any."""
        indices, times_s, firsts = np.array(self._unsettled).T
        count = int(times_s.searchsorted(time_s))
        edges = np.append(firsts, self._store.stop)[: count + 1].astype(int) - self._store.first
        return Bins(int(indices[0]), times_s[:count].copy(), edges) if count else None

    def apply(self, outcome: Outcome) -> list[Event]:
        window, store = self._window, self._store
        assert window is not None
        self._learn(outcome, relabelled=outcome.history.signal.compartments.labels != window.signal.compartments.labels)
        window.adopt(outcome.history, outcome.sums)
        events = self._conclusions(outcome, final=False)
        # A history is never cut below start-up's length, however long a gap was.
        startup = round(self._settings.tracking.window_cycles * len(self._axes.ky))
        first = min(
            store.index_at(self._unsettled[0][1] - _EDGE_S), self._unsettled[0][2] - 1, store.stop - startup - 1
        )
        store.first = max(store.first, first)
        return events

    def _conclusions(self, outcome: Outcome, final: bool) -> list[Event]:
        laws = outcome.job_state.laws
        notices = [*outcome.notices, *laws.notices(final)]
        if self.unexplained or (final and not outcome.history.signal.explained):
            notices.append(POOR_FIT)
        events: list[Event] = [notice for notice in notices if notice.code not in self._noticed]
        self._noticed.update(notice.code for notice in notices)
        if outcome.settled is not None:
            events.append(outcome.settled)
            for _ in outcome.settled.time_s:
                self._unsettled.popleft()
        return [*events, Models(self._last_s, laws.models, final, laws.systems)]

    def finish(self, discover: bool = True) -> list[Event]:
        if self._window is None:
            raise InputError(
                f"The scan is too short for motion: it has {self._store.stop} imaging readouts, and start-up needs "
                f"{self._settings.tracking.window_cycles * len(self._axes.ky):.0f}. Acquire more repetitions."
            )
        index, time_s, _ = self._unsettled[-1]
        outcome = self._job(self._window, np.inf, discover)()
        self._learn(outcome, relabelled=False)
        last = [live.image(outcome.history, index, time_s)] if index > self._imaged else []
        return [*last, *self._conclusions(outcome, final=True)]
