"""The 400 ms forecast of breathing, against holding the last value and against adaptive linear regression.

The first body is the simulator's. Each folder holds another: scan.h5, targets.csv, and truth.npz with `time_s` and
`displacement_m` [time, target, (x, y)].
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline
from threadpoolctl import threadpool_limits

from benchmarks.calibration import autoregressive_error
from benchmarks.common import table
from benchmarks.trial import Z95
from spectrodyn.data.events import Displacement, Event
from spectrodyn.data.targets import Points
from spectrodyn.engine.engine import Engine, run_inline
from spectrodyn.formats.scan import open_scan
from spectrodyn.formats.targets import load_targets
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.breathing import Breathing
from spectrodyn_simulator.spec import Spec

_DURATION_S = 28.16
_STRIDE = 6  # bins between the forecasts that are compared, since the regression is slow


def compare(events: list[Event], time_s: np.ndarray, truth_m: np.ndarray) -> list[str]:
    """The RMS distances over the scan's second half, less the live values' mean error, and our coverage."""
    live = [event for event in events if isinstance(event, Displacement) and event.targets]
    now_s, truth = np.array([event.time_s for event in live]), make_interp_spline(time_s, truth_m, 1)
    held = np.array([[(target.x_m, target.y_m) for target in event.targets] for event in live], float)
    first = int(np.flatnonzero(np.append(True, np.isnan(held).any(axis=(1, 2))))[-1])  # after the last unknown
    live, now_s, held = live[first:], now_s[first:], held[first:]
    horizon_s = live[-1].targets[0].forecast[-1].horizon_s
    bins = np.flatnonzero((now_s > time_s[-1] / 2) & (now_s + horizon_s < time_s[-1]))[::_STRIDE]
    wanted = truth(now_s + horizon_s) + (held - truth(now_s))[bins].mean(axis=0)
    forecasts = [[target.forecast[-1] for target in live[index].targets] for index in bins]
    rows = np.array([[(f.x_m, f.y_m, f.sigma_x_m, f.sigma_y_m) for f in row] for row in forecasts], float)
    error, steps, count = rows[..., :2] - wanted[bins], horizon_s / np.diff(now_s).mean(), held.shape[1]
    series = zip(held.reshape(len(held), -1).T, wanted.reshape(len(held), -1).T, strict=True)
    squares = [
        (error**2).mean(axis=0).sum(),
        sum(autoregressive_error(u, true, bins, steps) ** 2 for u, true in series),
        ((held - wanted)[bins] ** 2).mean(axis=0).sum(),
    ]
    coverage = 100 * np.mean(np.abs(error) < Z95 * rows[..., 2:])
    return [*(f"{1e3 * np.sqrt(square / count):.2f}" for square in squares), f"{coverage:.1f}"]


def simulated(settings: Settings) -> list[str]:
    scan, time_s = simulate_body(Spec(duration_s=_DURATION_S), Breathing()), np.arange(0, _DURATION_S, 0.01)
    points = Points(tuple(scan.targets_m), np.array([*scan.targets_m.values()]))
    engine = Engine(scan.header, settings, targets=points)
    events = [event for item in scan.items() for event in run_inline(engine, item)]
    return compare(events, time_s, scan.displacement_at(time_s, points.positions_m))


def stored(folder: Path, settings: Settings) -> list[str]:
    with open_scan(folder / "scan.h5", settings) as source, np.load(folder / "truth.npz") as truth:
        engine = Engine(source.header, settings, targets=load_targets(folder / "targets.csv", settings.limits))
        events = [event for item in source.items() for event in run_inline(engine, item)]
        return compare(events, truth["time_s"], truth["displacement_m"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    rows = [[folder.name, *stored(folder, Settings())] for folder in parser.parse_args().folders]
    head = ["one scan of", "spectrodyn, mm", "baseline, mm", "holding the last value, mm", "our coverage, %"]
    print(table(head, [["The simulator's breathing", *simulated(Settings())], *rows]))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
