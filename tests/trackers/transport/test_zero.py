import numpy as np

from spectrodyn.data.events import Settled
from spectrodyn.data.signals import Signal
from spectrodyn_simulator.spec import Spec
from tests.running import Run


def test_a_part_keeps_its_label_and_its_zero_when_another_starts_to_move():
    time_s = np.arange(0, 9, 0.01)
    late = Signal(time_s, 0.008 * np.sin(2 * np.maximum(time_s - 5.5, 0)) ** 2)
    run = Run(Spec(start_s=0, second=late, duration_s=8.5), mask=None, discovery__history_s=4)
    assert run.of(Settled)[-1].labels == (0, 1, 2)
    for label in (1, 2):
        rows = np.array([(t, s.x_m) for t, s in run.live(label) if t > 4.5 and s.quality == "good"])
        zero_m = run.scan.truth.u_at(np.linspace(0, 0.7, 100), label).mean()
        assert rows[-1, 0] > 8.4
        error_m = rows[:, 1] - run.scan.truth.u_at(rows[:, 0], label) + zero_m
        assert abs(error_m[rows[:, 0] > 7].mean()) < 5e-5 and np.abs(error_m).max() < 5e-4
