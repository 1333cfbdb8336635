"""The methods `paper` and `two-step` as trackers: they collect the whole scan, and solve it at its end."""

from typing import Any

import numpy as np

from spectrodyn.data.events import Event
from spectrodyn.data.grid import Bin
from spectrodyn.data.models import Models
from spectrodyn.dynamics.discovery.reports import alone
from spectrodyn.trackers.penalty.problem import Frames, Problem
from spectrodyn.trackers.penalty.published import Published
from spectrodyn.trackers.penalty.reports import Reporter, judge_frames, kinematics
from spectrodyn.trackers.penalty.scan import basis_of, layout_of, mask_of, require_memory, too_short
from spectrodyn.trackers.progress import Progress
from spectrodyn.trackers.protocol import Effort, Setup
from spectrodyn.trackers.targets import Parts


class BatchTracker:
    """A `Tracker` with no live values."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._layout, self._mask, self._progress = setup, layout_of(setup), mask_of(setup), Progress(setup)
        self._basis = basis_of(setup, self._mask)
        self.parts = Parts(self._mask, tuple(np.unique(self._mask).tolist()))
        self._bins: list[Bin] = []

    def add(self, bin: Bin, effort: Effort) -> list[Event]:
        self._bins.append(bin)
        self._progress.enter(bin, effort)
        require_memory(self._layout, self._basis, len(self._bins))
        return []

    def rest(self) -> list[Event]:
        return []

    def job(self, discover: bool = True) -> None:
        """There is none: the ξ block is part of the sweep."""

    def apply(self, outcome: Any) -> list[Event]:
        return []

    def finish(self, discover: bool = True) -> list[Event]:
        bins, layout, whole = self._bins, self._layout, self._progress.before(np.inf)
        if whole is None or len(bins) < layout.least_frames:
            raise too_short(layout, len(bins))
        problem = Problem(layout, self._basis, Frames.of(bins, layout), whole.forcing_m_s2)
        fitted, convergence = Published(problem, self._setup.settings).run()
        reporter, zero = Reporter(layout, problem.basis, self._mask, problem.image(len(bins) // 2)), problem.q[0]
        fitted = {field: fit for field, fit in fitted.items() if reporter.place(field)[0] not in reporter.empty}
        quality, misfit = judge_frames(problem, bins)
        models = tuple(reporter.model(field, fit, zero[field]) for field, fit in fitted.items())
        pairs = enumerate(zip(models, fitted.values(), strict=True), 1)
        systems = tuple(alone(model, fit.equation, f"u{number}") for number, (model, fit) in pairs)
        return [
            *reporter.doubts(list(fitted.values()), quality),
            *reporter.opening(),
            reporter.settled(whole, kinematics(problem.q - zero, layout.step_s), quality, misfit),
            convergence,
            Models(bins[-1].time_s, models, True, systems),
            *reporter.images(problem, bins, self._setup.settings.image_rate_hz),
        ]
