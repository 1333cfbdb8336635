"""A fault in discovery costs only the model."""

import numpy as np

from spectrodyn.data.events import Settled
from spectrodyn.trackers.transport import job
from spectrodyn_simulator.spec import Spec
from tests.running import Run


def test_tracking_goes_on_and_the_history_is_cut_while_discovery_keeps_failing(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(job, "find_models", fail)
    run = Run(Spec(motion=3, duration_s=10, matrix=(32, 32)), discovery__history_s=4)
    assert (run.models, run.notices) == ((), {"discovery_failed"})
    assert run.final_error_mm() < 0.1
    assert max(len(block.time_s) for block in run.of(Settled)) * 0.022 < 6
