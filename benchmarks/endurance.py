"""Memory, time per bin and drift over one long scan, on Linux. It takes about a seventh of the scan's length."""

import argparse
import os
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import Costs, timed_events
from spectrodyn.data.events import Displacement
from spectrodyn.data.models import Models
from spectrodyn.engine.warm import warm
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import ROUGH, Spec

PARTS = 6


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    duration_s = 60 * parser.parse_args().minutes
    warm()
    scan, costs = simulate(Spec(motion=5, duration_s=duration_s, angle_deg=30, imperfections=ROUGH)), Costs()
    live, stable, part, first_offset = [], [], 1, None
    print(
        "| until minute | memory, MB | median ms a bin | mean job, s | RMS error, mm | drift, mm | stable |\n"
        + "|---" * 7
        + "|"
    )
    for event in timed_events(scan, Settings(), costs):
        if isinstance(event, Models):
            stable.append([model.status for model in event.models] == ["stable"])
        if not isinstance(event, Displacement):
            continue
        live.append((event.time_s, event.compartments[1].x_m, event.compartments[1].y_m))
        if event.time_s > part * duration_s / PARTS - 0.05:
            rows = np.array(live, float)
            error_mm = 1e3 * (rows[:, 1:] - scan.truth.position_at(rows[:, 0], 1))
            first_offset = error_mm.mean(axis=0) if first_offset is None else first_offset
            print(
                f"| {event.time_s / 60:.0f} | {resident_mb():.0f} "
                f"| {1e3 * np.median(costs.bins):.2f} | {np.mean(costs.jobs):.3f} "
                f"| {(error_mm @ scan.direction).std():.3f} "
                f"| {np.linalg.norm(error_mm.mean(axis=0) - first_offset):.3f} | {100 * np.mean(stable):.0f} % |",
                flush=True,
            )
            live, stable, part, costs.bins, costs.jobs = [], [], part + 1, [], []


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
