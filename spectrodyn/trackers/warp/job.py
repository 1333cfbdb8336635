"""The job that runs beside the filter: it learns from the history, settles old bins, and looks for laws."""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.data.events import Notice, Settled
from spectrodyn.data.models import Models
from spectrodyn.data.signals import Drive
from spectrodyn.data.targets import at_start
from spectrodyn.trackers.progress import Bins
from spectrodyn.trackers.warp import learning, merging, rounds
from spectrodyn.trackers.warp.anatomy import anatomy_of
from spectrodyn.trackers.warp.feedback import Feedback
from spectrodyn.trackers.warp.fit import History
from spectrodyn.trackers.warp.follower import landmarks_of
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.keyframes import bounded
from spectrodyn.trackers.warp.laws import Measured, WarpLaws, find_laws
from spectrodyn.trackers.warp.layout import Layout
from spectrodyn.trackers.warp.model import GAINS
from spectrodyn.trackers.warp.reports import Reporter
from spectrodyn.trackers.warp.uncertainty import field_error

_YOUNG_S = 9.0  # a model of less than this is still taking shape
_EDGE_S = 0.5  # frames stay this long after their bins have settled
_LAST_ROUNDS = 3  # of a short scan. After a long one, a single round is as good.
_PIXEL_S = 1.1e-8  # a pixel of a frame in a pass, on a core that another thread shares
_OVERHEAD_S = 0.5  # of a job: its priors and its laws
_MOST_UNEXPLAINED = 0.2  # of the detail's power. Real anatomy leaves 0.03 to 0.07
_LAWFUL_UNEXPLAINED = 0.01  # beyond it, the fields are too unsure for a stable law
_MOST_JITTER_PX = 1.0  # the usual second difference of the most mobile tissue, from frame to frame
_ZERO_MISFIT = 8.0  # of the scan's first frames, above which the zero is lost
_LEAST_CYCLES = 7.5  # of Cartesian lines. A model learnt from 4 to 6 can be off by 3 mm, and still fit them.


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
    def young(self) -> bool:
        return self.previous is None or self.previous.learnt_s < _YOUNG_S

    @property
    def duration_s(self) -> float:
        """The time allowed for it, from a count of its work."""
        fresh, layout = 0 if self.fresh is None else len(self.fresh), self.layout
        if self.previous is None:
            passes = min(fresh, 1.3 * learning.FIRST_S / layout.frame_s) * (23 * learning.FIRST_MODES + 10) + 26 * fresh
        else:
            passes = (len(self.previous.history.frames) + fresh) * (26 if self.young else 20) + 8 * fresh
        per_pixel = 0.7 + layout.coils * (1.2 if layout.radial else 0.3)
        return layout.settings.warp.job_time * (
            _OVERHEAD_S + passes * layout.shape[0] * layout.shape[1] * per_pixel * _PIXEL_S
        )

    def __call__(self) -> Outcome:
        layout, previous, settings = self.layout, self.previous, self.layout.settings.warp
        before = self._history()
        count = merging.merge_count(before)
        former, coarse = self._improved(merging.merged(before, count), count)
        history = merging.unmerged(coarse, count, before.frames, before.q)
        smoothed = rounds.q_block(history, timed=True)
        smoothed = smoothed._replace(history=rounds.gauged(smoothed.history))
        linearised_at, history = history.q, smoothed.history

        error = field_error(coarse, former, settings)
        anatomy, mask = anatomy_of(history, layout.pixel_m, self.basis_id, error.variance_px2), layout.mask
        if mask is None:
            mask = anatomy.moving.astype(np.uint8) if previous is None or self.young else previous.reporter.mask
        learnt_s = learning.FIRST_S
        if previous is not None:
            learnt_s = previous.learnt_s + (len(before.q) - len(previous.history.q)) * layout.frame_s
        doubts = _doubts(smoothed, error.unexplained) or _too_few_cycles(layout, history.frames, learnt_s)
        reporter = Reporter.of(layout, anatomy, history.model.magnitude, mask, bool(doubts))
        found = self._laws(smoothed, linearised_at, reporter)
        feedback = Feedback.of(found.laws, history.frames.time_s, history.q, anatomy.scale_m, layout.frame_s)
        models = Models(float(history.frames.time_s[-1]), found.laws.models, self.final, found.laws.systems, found.pde)
        correction = sum((law.correction for law in feedback), np.zeros_like(history.q))
        doubted = doubts or error.unexplained > _LAWFUL_UNEXPLAINED or _partly_lawless(models)
        if doubted or not anatomy.allows(correction[:, GAINS:]):
            models, feedback = models.provisional(), ()
        else:
            smoothed = smoothed._replace(history=replace(history, q=history.q + correction))
        settled = None if self.bins is None else reporter.settled(smoothed, self.bins)

        handover = None
        if previous is not None:
            old = np.pad(before.q[:, : previous.history.q.shape[1]], ((0, 0), (0, 1)), constant_values=1)
            handover = np.linalg.lstsq(old, history.q, 1e-6)[0]
        if self.bins is not None:
            history = bounded(history, min(self.bins.time_s[-1] - _EDGE_S, history.frames.time_s[-1]))
        notices = (*found.laws.notices(True), *doubts) if self.final else () if self.young else doubts
        return Outcome(
            history, reporter, landmarks_of(history.q), handover, settled, models, notices, learnt_s, found, feedback
        )

    def _history(self) -> History:
        """All the frames with a first q, under the previous job's model or else a new one."""
        if self.previous is None:
            assert self.fresh is not None
            return learning.first_history(self.layout.warp, self.layout.sampling, self.fresh, self.layout.settings.warp)
        return self.previous.history if self.fresh is None else learning.extended(self.previous.history, self.fresh)

    def _improved(self, coarse: History, count: int) -> tuple[History, History]:
        """The history before its last round, and after. coarse: with its frames merged `count` at a time."""
        settings = self.layout.settings.warp
        if self.previous is not None and self.fresh is not None and not self.final:
            return coarse, learning.renewed(coarse, len(self.fresh) // count, settings, refilter=self.young)
        for _ in range((_LAST_ROUNDS - 1) * (self.final and self.young)):
            coarse = learning.improved(coarse, settings)
        return coarse, learning.improved(coarse, settings, refilter=self.previous is None)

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


def _partly_lawless(models: Models) -> bool:
    """Whether tissue has a law in some of its modes only. Those modes may be no more than harmonics of the others."""
    lawless = {model.compartment for model in models.models if model.status == "unexplained"}
    return any(model.status == "stable" and model.compartment in lawless for model in models.models)


def _too_few_cycles(layout: Layout, frames: Frames, learnt_s: float) -> tuple[Notice, ...]:
    """With few visits, each line of ρ̂ can absorb much of the motion."""
    if layout.radial:
        return ()
    keys = frames.keys[frames.present]
    cycles = len(keys) / len(np.unique(keys)) * learnt_s / (len(frames) * layout.frame_s)
    text = "Each line has been measured too few times to learn the motion, so no value is good. Scan for longer."
    return () if cycles >= _LEAST_CYCLES else (Notice("poor_fit", text),)


def _doubts(smoothed: rounds.Smoothed, unexplained: float) -> tuple[Notice, ...]:
    """Why no value of this model can be good, if there is a reason."""
    frames = smoothed.history.frames
    early = frames.present & at_start(frames.time_s)[:, None]
    if unexplained > _MOST_UNEXPLAINED:
        text = (
            f"Motion in the slice leaves {unexplained:.0%} of the image's detail unexplained, so no value is good. "
            "Look for tissue that leaves the slice, a contrast that changes, or readouts that are not of this image."
        )
        return (Notice("poor_fit", text),)
    modes, model = slice(GAINS, None), smoothed.history.model
    jitter_px = np.sqrt(np.linalg.inv(smoothed.history.precision).diagonal()[modes]) * model.peak_px[modes]
    if np.linalg.norm(jitter_px) > _MOST_JITTER_PX:
        text = (
            "The estimate jumps from frame to frame as no tissue does, so no value is good. With a linear line order, "
            "motion along the phase axis can be mistaken for its aliases. Interleave or shuffle the lines."
        )
        return (Notice("poor_fit", text),)
    if early.any() and np.median(smoothed.data.misfit[early]) > _ZERO_MISFIT:
        text = (
            "The model no longer explains the start of the scan, which fixes the zero, so no value is good. The "
            "anatomy in the slice or its contrast has changed. Start a new scan."
        )
        return (Notice("zero_lost", text),)
    return ()
