"""`form = "penalty"`: a tracker that sweeps a sliding window once per sampling cycle, and follows it between."""

from collections import deque
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spectrodyn.data.events import Event, Quality, Settled
from spectrodyn.data.grid import Bin
from spectrodyn.data.models import Models
from spectrodyn.dynamics.discovery.systems import Laws
from spectrodyn.trackers.penalty import sliding
from spectrodyn.trackers.penalty.follower import Follower
from spectrodyn.trackers.penalty.job import find_models
from spectrodyn.trackers.penalty.problem import Problem
from spectrodyn.trackers.penalty.reports import CONTRADICTED, Reporter, judge_frames, kinematics
from spectrodyn.trackers.penalty.scan import basis_of, layout_of, mask_of, require_memory, too_short
from spectrodyn.trackers.progress import Progress
from spectrodyn.trackers.protocol import Effort, Job, Setup
from spectrodyn.trackers.quality import DOUBTFUL_SHARE, judge
from spectrodyn.trackers.targets import Parts

_SETTLING_S = 3.0  # until then, the approach to steady state may contradict the motion term


@dataclass
class _Entry:
    """A bin and its latest estimate."""

    bin: Bin
    state: np.ndarray
    """[(q, q̇, q̈), field]"""
    quality: Quality = "unknown"
    misfit: float = np.nan
    after_pause: bool = False


class PenaltyTracker:
    """A `Tracker` in the penalty form.

    Once a gap has lasted half a cycle, its further bins stay out of the window and are unknown. The window goes on as
    if the gap had ended there, so the bins of the next two cycles are suspect.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._layout, self._mask = setup, layout_of(setup), mask_of(setup)
        self._basis = basis_of(setup, self._mask)
        self.parts = Parts(self._mask, tuple(np.unique(self._mask).tolist()))
        self._cycle = max(self._layout.cycle, self._layout.least_frames // 2)
        self._length = round(setup.settings.penalty.window_cycles * self._cycle)
        require_memory(self._layout, self._basis, 2 * self._length)
        self._problem: Problem | None = None
        self._reporter: Reporter
        self._window: list[_Entry] = []
        self._follower: Follower
        self._progress = Progress(setup)
        self._unsettled: deque[_Entry] = deque()
        self._history: deque[tuple[float, np.ndarray, bool]] = deque()
        """The time and q of the settled bins that have an estimate, and whether it is firm."""
        self._outcome = Laws()
        self._empty = self._doubted = 0
        self._images: list[Event] = []

    def add(self, bin: Bin, effort: Effort) -> list[Event]:
        entry = _Entry(bin, np.full((3, len(self._basis.names)), np.nan), after_pause=self._doubted > 0)
        self._unsettled.append(entry)
        self._progress.enter(bin, effort)
        self._empty = 0 if bin.readouts else self._empty + 1
        if self._empty <= self._cycle // 2:
            self._window.append(entry)
            self._doubted -= 1
        else:
            self._doubted = 2 * self._cycle
        if self._problem is None:
            if len(self._window) < 2 * self._cycle:
                return []
            self._solve(effort)
            return [*self._reporter.opening(), self._reporter.displacement(bin, entry.state, entry.quality)]
        if self._window[-1] is not entry:
            return [self._reporter.displacement(bin, entry.state, "unknown")]
        state, misfit = self._follower.follow(bin)
        doubted = entry.after_pause or misfit > self._layout.settings.suspect_misfit or self._contradicted()
        return [self._reporter.displacement(bin, state, judge(bool(bin.readouts), doubted))]

    def _solve(self, effort: Effort) -> None:
        """Take the window's new bins into the problem."""
        settings, problem = self._setup.settings, self._problem
        fresh = len(self._window) - (0 if problem is None else len(problem.q))
        if not fresh:
            return
        dropped = 0 if problem is None else max(len(self._window) - self._length, 0)
        del self._window[:dropped]
        bins = [entry.bin for entry in self._window]
        if problem is None:
            problem = sliding.start(self._layout, self._basis, bins)
            self._reporter = Reporter(self._layout, self._basis, self._mask, problem.image(len(bins) // 2))
        else:
            sweeps = settings.penalty.window_sweeps
            problem = sliding.slide(problem, bins, dropped, sweeps if effort > Effort.FEWER_SWEEPS else -(-sweeps // 2))
        self._follower = Follower(problem, settings.tracking.acceleration_m_s2)
        self._problem, states = problem, kinematics(problem.q, self._layout.step_s)
        for entry, state in zip(self._window[problem.held :], states[problem.held :], strict=True):
            entry.state = state
        # Early in the window G is measured against its first frame, so a bin is judged only in the last two cycles.
        judged = list(zip(self._window, *judge_frames(problem, bins), strict=True))
        for entry, quality, misfit in judged[-2 * self._cycle :]:
            entry.quality, entry.misfit = "suspect" if entry.after_pause and quality == "good" else quality, misfit
        if effort == Effort.FULL:
            self._images += self._reporter.images(problem, bins[-fresh:], settings.image_rate_hz)

    def rest(self) -> list[Event]:
        if self._problem is not None and len(self._window) >= len(self._problem.q) + self._cycle:
            self._solve(self._progress.effort)
        events, self._images = self._images, []
        if self._problem is None:
            return events
        warnings = [CONTRADICTED] * (self._progress.bin.time_s >= _SETTLING_S and self._contradicted())
        return events + self._progress.conclude(warnings, self._settle(self._window[0].bin.time_s))

    def _contradicted(self) -> bool:
        """Whether so much of the window's last two cycles is suspect that the basis cannot describe the motion."""
        judged = [entry for entry in self._window if entry.quality != "unknown"][-2 * self._cycle :]
        suspect = sum(entry.quality == "suspect" and not entry.after_pause for entry in judged)
        return suspect > DOUBTFUL_SHARE * len(judged)

    def _settle(self, before_s: float) -> Settled | None:
        if (bins := self._progress.before(before_s)) is None:
            return None
        entries = [self._unsettled.popleft() for _ in bins.time_s]
        self._history += [
            (entry.bin.time_s, entry.state[0], self._is_firm(entry)) for entry in entries if entry.quality != "unknown"
        ]
        oldest_s = self._progress.bin.time_s - self._setup.settings.discovery.history_s
        while self._history and self._history[0][0] < oldest_s:
            self._history.popleft()
        states, quality, misfit = zip(*((entry.state, entry.quality, entry.misfit) for entry in entries), strict=True)
        return self._reporter.settled(bins, np.array(states), quality, np.array(misfit))

    def _is_firm(self, entry: _Entry) -> bool:
        """Whether the ξ block may use it. q is least certain in the first cycle and the latest."""
        return entry.quality == "good" and self._cycle <= entry.bin.index < self._window[-self._cycle].bin.index

    def job(self, discover: bool = True) -> Job | None:
        if not discover or len(self._history) < self._cycle or self._empty:
            return None
        time_s, q, firm = (np.array(column) for column in zip(*self._history, strict=True))
        setup = replace(self._setup, drive=self._progress.drive_since(time_s[0]))
        return partial(find_models, setup, self._reporter, time_s, q, firm, self._outcome, self._contradicted())

    def apply(self, outcome: Laws) -> list[Event]:
        self._outcome = outcome
        return [Models(self._progress.bin.time_s, outcome.models, False, outcome.systems)]

    def finish(self, discover: bool = True) -> list[Event]:
        if self._problem is None:
            raise too_short(self._layout, len(self._window))
        self._solve(Effort.FULL)
        # They are kept until the job has run, since it may fail and `finish` be called again.
        self._images = self.rest() + self._progress.conclude((), self._settle(np.inf))
        laws = self._outcome if (job := self.job(discover)) is None else job()
        models = Models(self._progress.bin.time_s, laws.models, True, laws.systems)
        return [*self._images, *laws.notices(final=True), models]
