"""The 400 ms forecast of breathing, against holding the last value and against adaptive linear regression.

With no argument the body is the simulator's. A folder holds scan.h5, targets.csv, and truth.npz with `time_s` and
`displacement_m` [time, target, (x, y)].
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline
from threadpoolctl import threadpool_limits

from benchmarks.calibration import Z95, autoregressive_error
from spectrodyn.data.events import Displacement, Event
from spectrodyn.data.targets import Points
from spectrodyn.engine.engine import Engine, run_inline
from spectrodyn.formats.scan import open_scan
from spectrodyn.formats.targets import load_targets
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.breathing import Breathing
from spectrodyn_simulator.spec import Spec

_STRIDE = 6  # bins between the forecasts that are compared, since the regression is slow


def compare(events: list[Event], time_s: np.ndarray, truth_m: np.ndarray) -> None:
    """Print the RMS distances over the scan's second half, less the live values' mean error."""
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
    squares = {
        "Holding the last value": ((held - wanted)[bins] ** 2).mean(axis=0).sum(),
        "Adaptive linear regression": sum(autoregressive_error(u, true, bins, steps) ** 2 for u, true in series),
        "spectrodyn": (error**2).mean(axis=0).sum(),
    }
    for name, square in squares.items():
        print(f"{name}: {1e3 * np.sqrt(square / count):.2f} mm")
    print(f"Its 95 % intervals hold: {100 * np.mean(np.abs(error) < Z95 * rows[..., 2:]):.1f} %")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    folder, settings = parser.parse_args().folder, Settings()
    if folder is None:
        scan = simulate_body(Spec(duration_s=28.16), Breathing())
        points, time_s = Points(tuple(scan.targets_m), np.array([*scan.targets_m.values()])), np.arange(0, 28.16, 0.01)
        engine, truth_m = (
            Engine(scan.header, settings, targets=points),
            scan.displacement_at(time_s, points.positions_m),
        )
        events = [event for item in scan.items() for event in run_inline(engine, item)]
    else:
        with open_scan(folder / "scan.h5", settings) as source, np.load(folder / "truth.npz") as truth:
            engine = Engine(source.header, settings, targets=load_targets(folder / "targets.csv", settings.limits))
            events = [event for item in source.items() for event in run_inline(engine, item)]
            time_s, truth_m = truth["time_s"], truth["displacement_m"]
    compare(events, time_s, truth_m)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
