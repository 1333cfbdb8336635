"""The warp form: a filter step for each bin, with the jobs that learn its model beside it."""

from collections import deque
from itertools import groupby

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Displacement, Event, GradientDelays
from spectrodyn.data.grid import Bin, Readout
from spectrodyn.data.signals import DriveSnapshot
from spectrodyn.data.targets import START_S
from spectrodyn.dynamics.forecaster import Forecaster
from spectrodyn.operators.radial import Radial
from spectrodyn.trackers.protocol import Effort, Job, Setup, TimedJob
from spectrodyn.trackers.warp.feedback import forecast
from spectrodyn.trackers.warp.filter import Filter
from spectrodyn.trackers.warp.follower import Follower
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.job import Outcome, WarpJob
from spectrodyn.trackers.warp.layout import Layout
from spectrodyn.trackers.warp.learning import FIRST_S
from spectrodyn.trackers.warp.model import GAINS
from spectrodyn.trackers.warp.reports import Bins, unknown_displacement

_LEAST_S = 1.5  # of readouts, for any estimate
_INTERVAL_S = (1.0, 3.0)  # between jobs, which grows with the time that the model has seen
_INTERVAL_SHARE = 0.2
_MOST_DUTY = 0.7  # the share of the time that jobs may take, once the model has taken shape


class WarpTracker:
    """A `Tracker` in the warp form."""

    def __init__(self, setup: Setup, basis_id: int = 0) -> None:
        self._setup, self._layout, self._basis_id = setup, Layout(setup), basis_id
        self._fresh: list[Readout] = []
        """The readouts that no applied job has seen."""
        self._unsettled: deque[tuple[int, float, bool]] = deque()
        """Each bin's index and time, and whether it has readouts."""
        self._outcome: Outcome | None = None
        self._follower: Follower
        self._forecaster: Forecaster
        self._bin, self._effort = Bin(-1, 0.0, ()), Effort.FULL
        self._measured_s = self._next_job_s = self._next_image_s = 0.0
        self._imaged = -1
        self._noticed: set[str] = set()

    def remember(self, bin: Bin, settled: bool) -> None:
        """Take a bin without estimating it. It may have `settled` already, in another form."""
        self._bin = bin
        self._fresh += bin.readouts
        if bin.readouts:
            self._measured_s = bin.time_s
        if not settled:
            self._unsettled.append((bin.index, bin.time_s, bool(bin.readouts)))

    def add(self, bin: Bin, effort: Effort) -> list[Event]:
        self.remember(bin, settled=False)
        self._effort = effort
        if self._outcome is None:
            return [unknown_displacement(self._layout, bin)] if bin.time_s >= START_S else []
        return [self._live(bin, self._outcome)]

    def _live(self, bin: Bin, outcome: Outcome) -> Displacement:
        follower, size, own = self._follower, self._layout.frame_slots, np.nan
        for first in range(0, len(bin.readouts), size):
            frame = Frames.of_one(bin.readouts[first : first + size], follower.filter.model.sampling)
            own = np.fmax(own, follower.step(frame, steps=1 if self._effort <= Effort.FEWER_SWEEPS else 4))
        bridged = bin.time_s - self._measured_s < self._setup.settings.tracking.longest_bridge_s
        if follower.state is None or not bridged or self._effort == Effort.NO_READOUTS:
            modes = len(outcome.history.model.modes)
            self._forecaster.update(np.full(modes, np.nan), np.eye(modes))
            return unknown_displacement(self._layout, bin)
        state = follower.filter.predict(follower.state, bin.time_s)
        horizons_s = self._forecaster.horizons_s
        by_law = forecast(outcome.feedback, state.mean, state.covariance, self._setup.drive, bin.time_s, horizons_s)
        return outcome.reporter.displacement(bin, state, own, follower.misfit, self._forecaster, by_law)

    def rest(self) -> list[Event]:
        rate_hz, bin = self._setup.settings.image_rate_hz, self._bin
        if self._outcome is None or self._follower.state is None or not bin.readouts:
            return []
        if not rate_hz or bin.time_s < self._next_image_s or self._effort < Effort.FULL:
            return []
        self._next_image_s, self._imaged = (int(bin.time_s * rate_hz) + 1) / rate_hz, bin.index
        return [
            self._outcome.reporter.image(self._outcome.history.model, self._follower.state.q, bin.index, bin.time_s)
        ]

    def _groups(self) -> list[list[Readout]]:
        """The fresh readouts, frame by frame."""
        return [list(group) for _, group in groupby(self._fresh, lambda each: each.slot // self._layout.frame_slots)]

    def job(self, discover: bool = True) -> Job | None:
        least_s = FIRST_S if self._outcome is None else _INTERVAL_S[0] / 2
        if self._bin.time_s < self._next_job_s or len(self._fresh) * self._setup.grid.line_spacing_s < least_s:
            return None
        groups = self._groups()[:-1]  # the last frame may not be complete
        job = self._job(groups, groups[-1][-1].time_s - self._setup.settings.warp.history_s + _INTERVAL_S[1], discover)
        learnt_s = 0.0 if self._outcome is None else self._outcome.learnt_s
        interval_s = float(np.clip(_INTERVAL_SHARE * learnt_s, *_INTERVAL_S))
        self._next_job_s = self._bin.time_s + max(interval_s, job.duration_s / (1.0 if job.young else _MOST_DUTY))
        return TimedJob(job, job.duration_s)

    def _job(self, groups: list[list[Readout]], settle_before_s: float, discover: bool) -> WarpJob:
        layout, drive = self._layout, self._setup.drive
        fresh = Frames.of(groups, layout.frame_slots, layout.sampling) if groups else None
        index, time_s, measured = np.array(self._unsettled).T
        final = settle_before_s == np.inf
        count, bins = int(time_s.searchsorted(settle_before_s)) * (final or self._outcome is not None), None
        if count:
            forcing = drive.forcing(time_s[:count])
            bins = Bins(
                int(index[0]),
                time_s[:count].copy(),
                measured[:count] > 0,
                np.zeros(count) if forcing is None else forcing,
            )
        slots_s = np.arange(max(time_s[0] - 1, 0), time_s[-1] + layout.frame_s, self._setup.grid.line_spacing_s)
        snapshot = DriveSnapshot.of(drive, slots_s) if discover else None
        return WarpJob(layout, self._outcome, fresh, bins, snapshot, self._basis_id, final)

    def apply(self, outcome: Outcome) -> list[Event]:
        self._hand_over(outcome)
        self._outcome, self._basis_id = outcome, self._basis_id + 1
        stop = (outcome.history.frames.index[-1] + 1) * self._layout.frame_slots
        self._fresh = [readout for readout in self._fresh if readout.slot >= stop]
        return [outcome.reporter.anatomy.basis, *self._conclusions(outcome)]

    def _hand_over(self, outcome: Outcome) -> None:
        """Go on with the new model, from the state that the old one had reached."""
        history, scale_m, layout = outcome.history, outcome.reporter.anatomy.scale_m, self._layout
        filter = Filter(history.model, history.precision, layout.frame_s, outcome.feedback, self._setup.drive)
        follower, q = Follower(filter, outcome.landmarks), None
        if self._outcome is None or outcome.handover is None:
            settings = self._setup.settings
            bin_s = settings.lines_per_bin * self._setup.grid.line_spacing_s
            self._forecaster = Forecaster(len(scale_m), bin_s, settings.discovery.horizons_s)
            frames = (Frames.of_one(group, layout.sampling) for group in self._groups()[-8:])
            follower.recent.extend(frame for frame in frames if frame.present.any())
        else:
            matrix = (outcome.handover[GAINS:-1, GAINS:] * scale_m).T / self._outcome.reporter.anatomy.scale_m
            self._forecaster.change_coordinates(matrix, outcome.handover[-1, GAINS:] * scale_m)
            follower.recent = self._follower.recent
            if self._follower.state is not None:
                q = np.append(self._follower.state.q, 1) @ outcome.handover
        follower.resume(q)
        self._follower = follower

    def _conclusions(self, outcome: Outcome) -> list[Event]:
        events: list[Event] = [notice for notice in outcome.notices if notice.code not in self._noticed]
        self._noticed.update(notice.code for notice in outcome.notices)
        if isinstance(spokes := outcome.history.model.sampling, Radial):
            events.append(GradientDelays(*spokes.delays.tolist()))
        if outcome.settled is not None:
            events.append(outcome.settled)
            for _ in outcome.settled.time_s:
                self._unsettled.popleft()
        return [*events, outcome.models]

    def finish(self, discover: bool = True) -> list[Event]:
        length_s = len(self._fresh) * self._setup.grid.line_spacing_s
        if self._outcome is None and length_s < _LEAST_S:
            raise InputError(
                f"The scan is too short for motion: it has {length_s:.2g} s of imaging readouts, and the warp form "
                f"needs {_LEAST_S} s. Acquire more repetitions."
            )
        outcome, bin = self._job(self._groups(), np.inf, discover)(), self._bin
        image = outcome.reporter.image(outcome.history.model, outcome.history.q[-1], bin.index, bin.time_s)
        return [*([image] if bin.index > self._imaged else []), *self._conclusions(outcome)]
