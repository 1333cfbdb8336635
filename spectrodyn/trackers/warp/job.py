"""The job that runs beside the filter: it learns from the history, settles old bins, and looks for laws."""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.data.events import Notice, Settled
from spectrodyn.data.models import Models
from spectrodyn.data.signals import Drive
from spectrodyn.trackers.warp import learning, merging, rounds
from spectrodyn.trackers.warp.anatomy import anatomy_of
from spectrodyn.trackers.warp.feedback import Feedback
from spectrodyn.trackers.warp.fit import History
from spectrodyn.trackers.warp.follower import landmarks_of
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.keyframes import bounded
from spectrodyn.trackers.warp.laws import Measured, WarpLaws, find_laws
from spectrodyn.trackers.warp.layout import Layout
from spectrodyn.trackers.warp.reports import Bins, Reporter

_YOUNG_S = 9.0  # a model of less than this is still taking shape
_EDGE_S = 0.5  # frames stay this long after their bins have settled
_LAST_ROUNDS = 3
_PIXEL_S = 1.1e-8


@dataclass(frozen=True)
class Outcome:
    """What one job hands to the filter, and to the next job."""

    history: History
    reporter: Reporter
    landmarks: np.ndarray
    handover: np.ndarray | None
    """[former coordinate + 1, coordinate]: q = [former q, 1] @ handover."""
    settled: Settled | None
    models: Models
    notices: tuple[Notice, ...]
    learnt_s: float
    """How much of the scan the model has seen."""
    found: WarpLaws
    feedback: tuple[Feedback, ...]


@dataclass(frozen=True)
class WarpJob:
    """A `Job`. It owns its fields, or shares only what never changes."""

    layout: Layout
    previous: Outcome | None
    fresh: Frames | None
    """The frames since the previous job."""
    bins: Bins | None
    drive: Drive | None
    """None leaves the laws out."""
    basis_id: int
    final: bool

    @property
    def _young(self) -> bool:
        return self.previous is None or self.previous.learnt_s < _YOUNG_S

    @property
    def duration_s(self) -> float:
        """The time allowed for it, from a count of its work."""
        fresh, layout = 0 if self.fresh is None else len(self.fresh), self.layout
        if self.previous is None:
            passes = min(fresh, 1.3 * learning.FIRST_S / layout.frame_s) * (25 * learning.FIRST_MODES + 10) + 10 * fresh
        else:
            passes = (len(self.previous.history.frames) + fresh) * (26 if self._young else 20) + 8 * fresh
        per_pixel = 0.7 + layout.coils * (1.0 if layout.radial else 0.3)
        return layout.settings.warp.job_time * (0.3 + passes * layout.shape[0] * layout.shape[1] * per_pixel * _PIXEL_S)

    def __call__(self) -> Outcome:
        layout, previous, fresh, settings = self.layout, self.previous, self.fresh, self.layout.settings.warp
        former = None
        if previous is None:
            assert fresh is not None
            history = learning.first_history(layout.warp, layout.sampling, fresh, settings)
            learnt_s = learning.FIRST_S
        else:
            history, learnt_s = previous.history, previous.learnt_s
            if fresh is not None:
                history, learnt_s = learning.extended(history, fresh), learnt_s + len(fresh) * layout.frame_s
            former = history.q[:, : previous.history.q.shape[1]]
        count = merging.merge_count(history)
        coarse = merging.merged(history, count)
        if self.final:
            for _ in range(_LAST_ROUNDS):
                coarse = learning.improved(coarse, settings)
        elif previous is not None and fresh is not None:
            coarse = learning.renewed(coarse, len(fresh) // count, settings, refilter=self._young)
        history = merging.unmerged(coarse, count, history.frames, history.q)
        smoothed = rounds.q_block(history, timed=True)
        smoothed = smoothed._replace(history=rounds.gauged(smoothed.history))
        linearised_at, history = history.q, smoothed.history
        anatomy = anatomy_of(history, layout.pixel_m, self.basis_id, settings)
        mask = layout.mask
        if mask is None:
            mask = anatomy.moving.astype(np.uint8) if previous is None or self._young else previous.reporter.mask
        reporter = Reporter.of(layout, anatomy, mask, False)
        handover = (
            None
            if former is None
            else np.linalg.lstsq(np.pad(former, ((0, 0), (0, 1)), constant_values=1), history.q, 1e-6)[0]
        )
        found = self._laws(smoothed, linearised_at, reporter)
        feedback = Feedback.of(found.laws, history.frames.time_s, history.q, anatomy.scale_m, layout.frame_s)
        smoothed = smoothed._replace(history=replace(history, q=history.q + sum(law.correction for law in feedback)))
        settled = None if self.bins is None else reporter.settled(smoothed, self.bins)
        models = Models(float(history.frames.time_s[-1]), found.laws.models, self.final, found.laws.systems, found.pde)
        if self.bins is not None:
            history = bounded(history, min(self.bins.time_s[-1] - _EDGE_S, history.frames.time_s[-1]))
        notices = tuple(found.laws.notices(self.final))
        return Outcome(
            history, reporter, landmarks_of(history.q), handover, settled, models, notices, learnt_s, found, feedback
        )

    def _laws(self, smoothed: rounds.Smoothed, linearised_at: np.ndarray, reporter: Reporter) -> WarpLaws:
        """The ξ block, on the frames whose bins have not settled: older ones are scattered, and have no drive."""
        if self.drive is None:
            return WarpLaws()
        settings, history = self.layout.settings, smoothed.history
        since_s = history.frames.time_s[-1] - min(settings.discovery.history_s, settings.warp.history_s)
        since_s = max(since_s, -np.inf if self.bins is None else self.bins.time_s[0] - _EDGE_S)
        measured = Measured.of(smoothed, linearised_at, reporter.anatomy.scale_m, self.layout.frame_s, since_s)
        last = WarpLaws() if self.previous is None else self.previous.found
        return find_laws(
            measured, reporter.anatomy, history.model.magnitude, reporter.mask, self.drive, settings.discovery, last
        )
