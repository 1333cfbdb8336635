import numpy as np

from benchmarks.tracking import window_problem
from spectrodyn.trackers.transport.history import History
from spectrodyn.trackers.transport.lines import X
from spectrodyn_simulator.spec import Spec


def test_a_step_takes_out_motion_that_repeats_with_the_cycle_and_keeps_the_fit():
    still = window_problem(Spec(motion=0, duration_s=1, whole_object=True))
    history = History(still.signal, still.lines, still.knots, 0, still.drive, 20, learns=False)
    history.knots[:, 0, X] += 0.2 * np.sin(2 * np.pi * np.arange(len(history.knots)) / 16)
    history.update_kspace()
    before = history.misfit()
    history.update_motion()
    assert history.states()[:, 0, X].std() < 0.01
    assert history.misfit() < 1.05 * before
