"""Memory, time per bin and drift over one long scan, on Linux. It takes up to a third of the scan's length."""

import argparse
import os
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.bodies import points_of
from benchmarks.common import Costs, timed_events
from spectrodyn.data.events import Displacement
from spectrodyn.engine.warm import warm
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import ROUGH, Spec

PARTS = 4


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--body", action="store_true", help="follow a breathing body's liver, and not the piston")
    options = parser.parse_args()
    duration_s, costs = 60 * options.minutes, Costs()
    warm()
    if options.body:
        scan = simulate_body(Spec(seed=1, snr=40, duration_s=duration_s))
        events = timed_events(scan, Settings(), costs, masked=False, targets=points_of(scan))
        truth_m = partial(scan.displacement_at, points_m=np.array(scan.targets_m["liver"]))
    else:
        scan = simulate(Spec(motion=5, duration_s=duration_s, angle_deg=30, imperfections=ROUGH))
        events, truth_m = timed_events(scan, Settings(), costs), lambda time_s: scan.truth.position_at(time_s, 1)
    live, part, first_offset = [], 1, None
    print(
        "| until minute | memory, MB | a bin, ms | a job, s | live error, mm | drift, mm | good, % |\n"
        + "|---" * 7
        + "|"
    )
    for event in events:
        if not isinstance(event, Displacement):
            continue
        state = next(each for each in event.targets if each.name == "liver") if options.body else event.compartments[1]
        live.append((event.time_s, state.x_m, state.y_m, state.quality == "good"))
        if event.time_s > part * duration_s / PARTS - 0.05:
            rows = np.array(live, float)
            good = rows[rows[:, 3] > 0]
            error_mm = 1e3 * (good[:, 1:3] - truth_m(good[:, 0]))
            first_offset = error_mm.mean(axis=0) if first_offset is None else first_offset
            print(
                f"| {event.time_s / 60:.0f} | {resident_mb():.0f} "
                f"| {1e3 * np.median(costs.bins):.2f} | {np.mean(costs.jobs):.3f} "
                f"| {np.sqrt(error_mm.var(axis=0).sum()):.3f} "
                f"| {np.linalg.norm(error_mm.mean(axis=0) - first_offset):.3f} | {100 * len(good) / len(rows):.0f} |",
                flush=True,
            )
            live, part, costs.bins, costs.jobs = [], part + 1, [], []


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
