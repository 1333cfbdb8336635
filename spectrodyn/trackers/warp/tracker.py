"""The warp form: a filter step for each bin, with the jobs that learn its model beside it."""

from itertools import groupby

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Displacement, Event, GradientDelays
from spectrodyn.data.grid import Bin, Readout
from spectrodyn.data.targets import START_S
from spectrodyn.dynamics.forecaster import Forecaster
from spectrodyn.operators.radial import Radial
from spectrodyn.trackers.progress import Progress
from spectrodyn.trackers.protocol import Effort, Job, Setup, TimedJob
from spectrodyn.trackers.warp.feedback import forecast
from spectrodyn.trackers.warp.filter import STEPS, Filter
from spectrodyn.trackers.warp.follower import Follower
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.job import Outcome, WarpJob
from spectrodyn.trackers.warp.layout import Layout
from spectrodyn.trackers.warp.learning import FIRST_S
from spectrodyn.trackers.warp.model import GAINS
from spectrodyn.trackers.warp.reports import unknown_displacement

_LEAST_S = 1.5  # of readouts, for any estimate
_INTERVAL_S = (1.0, 4.0)  # between jobs, which grows with the time that the model has seen
_INTERVAL_SHARE = 0.35  # at 0.2, jobs take a third more time for about the same errors
_GROWTH_S = 3.0  # a job settles this much more than it must, since the history grows until the next one
_MOST_DUTY = 0.7  # the share of the time that jobs may take, once the model has taken shape


class WarpTracker:
    """A `Tracker` in the warp form."""

    def __init__(self, setup: Setup, basis_id: int = 0) -> None:
        self._setup, self._layout, self._progress, self._basis_id = setup, Layout(setup), Progress(setup), basis_id
        self._fresh: list[Readout] = []
        """The readouts that no applied job has seen."""
        self._outcome: Outcome | None = None
        self._follower: Follower
        self._forecaster: Forecaster
        self._next_job_s = 0.0

    def remember(self, bin: Bin, settled: bool) -> None:
        """Take a bin without estimating it. It may have `settled` already, in another form."""
        self._progress.enter(bin, Effort.FULL, settled)
        self._fresh += bin.readouts

    def add(self, bin: Bin, effort: Effort) -> list[Event]:
        self._progress.enter(bin, effort)
        self._fresh += bin.readouts
        if self._outcome is None:
            return [unknown_displacement(self._layout, bin)] if bin.time_s >= START_S else []
        return [self._live(bin, self._outcome, steps=1 if effort <= Effort.FEWER_SWEEPS else STEPS)]

    def _live(self, bin: Bin, outcome: Outcome, steps: int) -> Displacement:
        follower, size, own = self._follower, self._layout.frame_slots, np.nan
        for first in range(0, len(bin.readouts), size):
            frame = Frames.of_one(bin.readouts[first : first + size], follower.filter.model.sampling)
            own = np.fmax(own, follower.step(frame, steps))
        if follower.state is None or not self._progress.bridged:
            modes = len(outcome.history.model.modes)
            self._forecaster.update(np.full(modes, np.nan), np.eye(modes))
            return unknown_displacement(self._layout, bin)
        state = follower.filter.predict(follower.state, bin.time_s)
        horizons_s = self._forecaster.horizons_s
        by_law = forecast(outcome.feedback, state.mean, state.covariance, self._setup.drive, bin.time_s, horizons_s)
        return outcome.reporter.displacement(bin, state, own, follower.misfit, self._forecaster, by_law)

    def rest(self) -> list[Event]:
        if self._outcome is None or self._follower.state is None or not self._progress.take_image():
            return []
        return [self._outcome.reporter.image(self._outcome.history.model, self._follower.state.q, self._progress.bin)]

    def _groups(self) -> list[list[Readout]]:
        """The fresh readouts, frame by frame."""
        return [list(group) for _, group in groupby(self._fresh, lambda each: each.slot // self._layout.frame_slots)]

    def job(self, discover: bool = True) -> Job | None:
        least_s = FIRST_S if self._outcome is None else _INTERVAL_S[0] / 2
        if self._progress.bin.time_s < self._next_job_s or len(self._fresh) * self._setup.grid.line_spacing_s < least_s:
            return None
        groups = self._groups()[:-1]  # the last frame may not be complete
        job = self._job(groups, groups[-1][-1].time_s - self._setup.settings.warp.history_s + _GROWTH_S, discover)
        learnt_s = 0.0 if self._outcome is None else self._outcome.learnt_s
        interval_s = float(np.clip(_INTERVAL_SHARE * learnt_s, *_INTERVAL_S))
        wait_s = max(interval_s, job.duration_s / (1.0 if job.young else _MOST_DUTY))
        self._next_job_s = self._progress.bin.time_s + wait_s
        return TimedJob(job, job.duration_s)

    def _job(self, groups: list[list[Readout]], settle_before_s: float, discover: bool) -> WarpJob:
        layout, progress, final = self._layout, self._progress, settle_before_s == np.inf
        fresh = Frames.of(groups, layout.frame_slots, layout.sampling) if groups else None
        bins = progress.before(settle_before_s) if final or self._outcome is not None else None
        snapshot = progress.drive_since(progress.unsettled[0][1] - 1) if discover else None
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
            self._forecaster = self._progress.forecaster(len(scale_m))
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
        spokes = outcome.history.model.sampling
        delays = [GradientDelays(*spokes.delays.tolist())] if isinstance(spokes, Radial) else []
        return [*delays, *self._progress.conclude(outcome.notices, outcome.settled), outcome.models]

    def finish(self, discover: bool = True) -> list[Event]:
        length_s = len(self._fresh) * self._setup.grid.line_spacing_s
        if self._outcome is None and length_s < _LEAST_S:
            raise InputError(
                f"The scan is too short for motion: it has {length_s:.2g} s of imaging readouts, and the warp form "
                f"needs {_LEAST_S} s. Acquire more repetitions."
            )
        outcome = self._job(self._groups(), np.inf, discover)()
        image = outcome.reporter.image(outcome.history.model, outcome.history.q[-1], self._progress.bin)
        return [*[image] * self._progress.take_image(final=True), *self._conclusions(outcome)]
