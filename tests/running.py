"""Runs a simulated scan through the engine, and compares what comes out with the truth."""

from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spectrodyn.data.events import Displacement, Notice, Settled
from spectrodyn.data.models import Models
from spectrodyn.data.signals import Signal
from spectrodyn.engine.engine import Engine, run_inline
from spectrodyn.formats.config import override
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec


class Run:
    def __init__(self, spec, mask="true", targets=None, **settings):
        self.scan = simulate(spec) if isinstance(spec, Spec) else spec
        dotted = {key.replace("__", "."): value for key, value in settings.items()}
        mask = self.scan.mask if isinstance(mask, str) else mask
        engine = Engine(self.scan.header, override(Settings(), dotted), mask=mask, targets=targets)
        self.events = [event for item in self.scan.items() for event in run_inline(engine, item)] + engine.finish()

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def models(self):
        return self.of(Models)[-1].models

    @property
    def notices(self):
        return {notice.code for notice in self.of(Notice)}

    def settled(self, name):
        return np.concatenate([getattr(block, name) for block in self.of(Settled)])

    def live(self, label=1):
        """(time, state) of every bin that has the compartment."""
        return [(e.time_s, state) for e in self.of(Displacement) for state in e.compartments if state.label == label]

    def _error_mm(self, time_s, position_m, label):
        error = position_m - self.scan.truth.position_at(time_s, label)
        return 1e3 * np.sqrt(error.var(axis=0).sum())

    def final_error_mm(self, label=1, where=slice(None)):
        """RMS over both axes, offset removed."""
        position = self.settled("position_m")[:, self.of(Settled)[-1].labels.index(label)]
        return self._error_mm(self.settled("time_s")[where], position[where], label)

    def live_error_mm(self, label=1, since_s=7.0, qualities=("good",)):
        rows = np.array([(t, s.x_m, s.y_m) for t, s in self.live(label) if t > since_s and s.quality in qualities])
        return self._error_mm(rows[:, 0], rows[:, 1:], label)

    def assert_terms(self, percent, label=1, status="stable"):
        (model,) = (model for model in self.models if model.compartment == label)
        true = self.scan.terms_of(label, self.scan.truth.time_s[-1])
        moved = self.scan.truth.position_at(self.scan.truth.time_s, label)
        sign = np.sign(np.cov(moved @ model.direction, self.scan.truth.u_at(self.scan.truth.time_s, label))[0, 1])
        found = {term.powers: term.coefficient * sign ** (sum(term.powers) + 1) for term in model.terms}
        assert found.keys() == true.keys(), model.equation
        assert max(abs(found[powers] / value - 1) for powers, value in true.items()) < percent / 100, model.equation
        assert model.status == status
        return model


def wander(seed):
    """Eleven seconds of smooth random motion, 4 mm RMS."""
    time_s = np.arange(0, 11, 0.005)
    path = gaussian_filter1d(np.random.default_rng(seed).normal(size=len(time_s)), 50)
    return Signal(time_s, 0.004 * path / path.std())


@cache
def published(motion, seed=0):
    """An ideal scan with the published protocol, shared between tests."""
    return Run(Spec(motion=motion, seed=seed))
