"""The real-time method: start-up, then a sweep of the window per bin, with jobs over the history beside it."""

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from spectrodyn import spline
from spectrodyn.errors import InputError
from spectrodyn.events import CompartmentState, Displacement, Event, Image, Models, Quality
from spectrodyn.forecast import Forecaster
from spectrodyn.fourier import to_image
from spectrodyn.grid import Bin
from spectrodyn.signals import DriveSnapshot
from spectrodyn.tracker import Effort, Job, Setup
from spectrodyn.transport.cold_start import blank, solve_cold
from spectrodyn.transport.compartments import Compartments, support_weight
from spectrodyn.transport.estimates import Bins, contradicts, estimate, is_known, judge, model_variance, unseen_variance
from spectrodyn.transport.history import History
from spectrodyn.transport.job import Knowledge, Outcome, conclude, run
from spectrodyn.transport.lines import Axes, LineStore
from spectrodyn.transport.notices import final_notices
from spectrodyn.transport.problem import Problem
from spectrodyn.transport.reference import moved
from spectrodyn.transport.window import Window
from spectrodyn.transport.zero import hold_zero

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
        self._window: Window | None = None
        self._knowledge: Knowledge
        self._forecaster: Forecaster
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
            return [self._report(bin, self._window, "unknown")]
        return [self._report(bin, self._window, self._quality(self._window, len(bin.readouts)))]

    def _quality(self, window: Window, fresh: int) -> Quality:
        cycle, scene = window.problem.lines[-len(self._axes.ky) :], window.scene
        if not self._knowledge.placed:
            # The object is being tracked as a whole, and a part of it may have begun to move.
            typical = np.partition(cycle.residual, -2)[:-1].mean()  # without one spike
            if typical > scene.settings.unconfirmed_misfit * scene.noise:
                return "unknown"
        flagged = contradicts(cycle, scene).tolist()
        return judge(fresh, any(flagged[-fresh:]) or window.doubt_px > 1, sum(flagged) / len(flagged))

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
        history.judge_visibility()
        outcome = conclude(
            history, Knowledge(self._last_s, automatic=setup.mask is None, placed=setup.mask is not None)
        )
        self._learn(outcome, relabelled=True)
        return Window(self._store, setup.drive, history, outcome.sums)

    def _learn(self, outcome: Outcome, relabelled: bool) -> None:
        self._knowledge = outcome.knowledge
        if relabelled:
            bin_s = self._settings.lines_per_bin * self._axes.grid.line_spacing_s
            self._forecaster = Forecaster(len(outcome.sums.vector), bin_s, self._settings.discovery.horizons_s)

    def _report(self, bin: Bin, window: Window, quality: Quality) -> Displacement:
        labels, odes = window.scene.compartments.labels, []
        state, sigma, covariance = np.full((len(labels), 4), np.nan), np.full((len(labels), 2), np.nan), None
        if quality != "unknown":
            states, covariances = estimate(window.problem, np.array([bin.time_s]))
            covariance, gauge = covariances[0], self._knowledge.line_variance[window.problem.lines.line[-1]]
            total = np.abs(covariance.diagonal(axis1=1, axis2=2)[:, :2]) + gauge * self._axes.pixel_m**2
            total += model_variance(window.scene)
            if window.doubt_px:
                total += (window.doubt_px * self._axes.pixel_m) ** 2
            if not bin.readouts:
                total += unseen_variance(window.scene, np.array([(bin.time_s - self._last_s) ** 2 / 2]))[0]
            kept = is_known(window.scene, np.sqrt(total))
            state[kept], sigma[kept] = states[0, kept], np.sqrt(total[kept])
        for c, ode in enumerate(window.scene.prior.odes):
            if ode is not None and sigma[c, 0] > 0:
                step_s = self._axes.knot_s
                before, now = ode.push(self._setup.drive, np.array([bin.time_s - step_s, bin.time_s])).tolist()
                odes.append((c, ode, now, (now - before) / step_s))
        forecasts = self._forecaster.update(state, covariance, odes)
        rows = zip(labels, state.tolist(), sigma.tolist(), forecasts, strict=True)
        compartments = tuple(
            CompartmentState(label, x, y, vx, vy, sx, sy, quality, forecast)
            if sx > 0
            else CompartmentState(label, None, None, None, None, None, None, "unknown", forecast)
            for label, (x, y, vx, vy), (sx, sy), forecast in rows
        )
        return Displacement(bin.index, bin.time_s, compartments)

    def rest(self) -> list[Event]:
        window, store = self._window, self._store
        if window is None:
            return []
        cycle = len(self._axes.ky)
        if store.stop - self._referenced >= (
            cycle if self._effort <= Effort.FEWER_SWEEPS else cycle / _REFERENCE_UPDATES
        ):
            self._referenced = store.stop
            window.update_reference()
        index, time_s, _ = self._unsettled[-1]
        rate_hz = self._settings.image_rate_hz
        if (
            not rate_hz
            or time_s < self._next_image_s
            or self._effort < Effort.FULL
            or time_s > self._last_s + self._axes.knot_s
        ):
            return []
        self._next_image_s, self._imaged = (int(time_s * rate_hz) + 1) / rate_hz, index
        return [_image(window.problem, index, time_s)]

    def job(self) -> Job | None:
        if self._window is None or not self._unsettled or self._unsettled[-1][2] == self._store.stop:
            return None
        return self._job(self._window, self._last_s - self._settings.discovery.history_s + _EDGE_S)

    def _job(self, window: Window, settle_before_s: float) -> Job:
        """A job on a copy of the history, which also settles the bins before `settle_before_s`."""
        store, axes = self._store, self._axes
        lines = store.since(store.first).snapshot()
        first_knot = int(axes.at(lines.time_s[0], 0))
        knots = window.knots(first_knot)[: spline.knots_needed(float(axes.at(lines.time_s[-1], first_knot)))].copy()
        drive = DriveSnapshot.of(self._setup.drive, axes.time_s(spline.gauss_times(len(knots)), first_knot))
        scene = replace(window.scene, reference=window.scene.reference.copy())
        due = []
        for entry in self._unsettled:
            due.append(entry)
            if entry[1] >= settle_before_s:
                break
        else:
            due.append((0, 0.0, store.stop))
        indices, times_s, edges = np.array(due).T
        bins = Bins(int(indices[0]), times_s[:-1].copy(), edges.astype(int) - store.first) if len(due) > 1 else None
        steps = self._settings.tracking.history_reference_steps

        def work(knowledge: Knowledge) -> Outcome:
            return run(History(scene, lines, knots, first_knot, drive, steps), knowledge, self._settings, bins)

        return partial(work, self._knowledge)

    def apply(self, outcome: Outcome) -> list[Event]:
        window, store = self._window, self._store
        assert window is not None
        self._learn(outcome, relabelled=outcome.history.scene.compartments.labels != window.scene.compartments.labels)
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
        events: list[Event] = [notice for notice in outcome.notices if notice.code not in self._noticed]
        self._noticed.update(notice.code for notice in outcome.notices)
        if outcome.settled is not None:
            events.append(outcome.settled)
            for _ in outcome.settled.time_s:
                self._unsettled.popleft()
        models = tuple(finding.model for finding in outcome.knowledge.findings.values())
        return [*events, *(final_notices(models) if final else ()), Models(self._last_s, models, final)]

    def finish(self) -> list[Event]:
        if self._window is None:
            raise InputError(
                f"The scan is too short for motion: it has {self._store.stop} imaging readouts, and start-up needs "
                f"{self._settings.tracking.window_cycles * len(self._axes.ky):.0f}. Acquire more repetitions."
            )
        index, time_s, _ = self._unsettled[-1]
        outcome = self._job(self._window, np.inf)()
        last = [_image(outcome.history, index, time_s)] if index > self._imaged else []
        return [*last, *self._conclusions(outcome, final=True)]


def _image(problem: Problem, index: int, time_s: float) -> Image:
    scene, grid = problem.scene, problem.scene.axes.grid
    state = spline.evaluate(problem.knots, np.atleast_1d(scene.axes.at(time_s, problem.first_knot)))[0]
    image = to_image(moved(scene.reference, state, scene.axes.ky).sum(axis=0))
    fov_m = (grid.shape[0] * grid.pixel_m[0], grid.shape[1] * grid.pixel_m[1])
    return Image(index, time_s, np.linalg.norm(image, axis=0), scene.compartments.mask, fov_m)
