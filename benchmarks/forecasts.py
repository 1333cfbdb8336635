"""The 400 ms forecast of breathing, against holding the last value and against adaptive linear regression.

The first body is the simulator's. Each folder holds another.
"""

import argparse
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.calibration import autoregressive_error
from benchmarks.common import table
from benchmarks.recorded import FOLDERS, Recorded
from benchmarks.trial import Z95
from spectrodyn.data.events import Displacement
from spectrodyn.engine.engine import Engine, run_inline
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.spec import Spec

_STRIDE = 6  # bins between the forecasts that are compared, since the regression is slow


def compare(scan: Recorded) -> list[str]:
    """The RMS distances over the scan's second half, less the live values' mean error, and our coverage."""
    engine, truth = Engine(scan.header, Settings(), targets=scan.points), scan.truth_m
    events = (event for item in scan.items() for event in run_inline(engine, item))
    live = [event for event in events if isinstance(event, Displacement) and event.targets]
    now_s = np.array([event.time_s for event in live])
    held = np.array([[(target.x_m, target.y_m) for target in event.targets] for event in live], float)
    first = int(np.flatnonzero(np.append(True, np.isnan(held).any(axis=(1, 2))))[-1])  # after the last unknown
    live, now_s, held = live[first:], now_s[first:], held[first:]
    horizon_s = live[-1].targets[0].forecast[-1].horizon_s
    bins = np.flatnonzero((now_s > now_s[-1] / 2) & (now_s + horizon_s < now_s[-1]))[::_STRIDE]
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", help=FOLDERS)
    usual = Spec()
    simulated = Recorded.simulated("The simulator's breathing", seed=usual.seed, snr=usual.snr)
    scans = [simulated, *map(Recorded.of, parser.parse_args().folders)]
    head = ["one scan of", "spectrodyn, mm", "baseline, mm", "holding the last value, mm", "our coverage, %"]
    print(table(head, ([scan.name, *compare(scan)] for scan in scans)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
