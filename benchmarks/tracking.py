"""What a bin costs, beside the same sweep in plain numpy."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import plain_sweep
from benchmarks.bodies import track
from benchmarks.common import Costs, timed_events
from spectrodyn.engine.warm import warm
from spectrodyn.intake.intake import Intake
from spectrodyn.numerics import bcd
from spectrodyn.settings.root import Settings
from spectrodyn.trackers.transport.cold_start import blank, solve_cold
from spectrodyn.trackers.transport.compartments import Compartments
from spectrodyn.trackers.transport.lines import Axes, LineStore
from spectrodyn.trackers.transport.problem import Problem
from spectrodyn.trackers.transport.reference import Sums
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec


def window_problem(spec: Spec) -> Problem:
    """A solved window of two sampling cycles."""
    scan, settings = simulate(spec), Settings()
    intake = Intake(scan.header, settings)
    readouts = [readout for item in scan.items() for readout in intake.standardise(item)]
    store = LineStore(intake.grid)
    for readout in readouts[: 2 * intake.grid.shape[0]]:
        store.append(readout)
    compartments = Compartments.from_mask(scan.mask, 5.0)
    solved = solve_cold(blank(Axes(intake.grid, 4), settings.tracking, compartments, store.since(0), intake.drive))
    return Problem(solved.signal, solved.lines, solved.knots, 0, intake.drive, settings.tracking.reference_steps)


def _plain(problem: Problem) -> None:
    sums = plain_sweep.add_sums(problem, Sums.empty(problem.signal.reference))
    problem.signal.reference[:] = plain_sweep.kspace_step(problem, sums, problem.reference_steps)
    problem.knots += plain_sweep.motion_step(problem)


def main() -> None:
    warm()
    problem, times = window_problem(Spec(motion=5, duration_s=1)), {bcd.sweep: [], _plain: []}
    for _ in range(20):  # in turns, so that both meet the same machine
        for sweep, spent in times.items():
            for _ in range(20):
                begin = time.perf_counter()
                sweep(problem)
                spent.append(time.perf_counter() - begin)
    kernels, plain = (1e3 * np.median(spent) for spent in times.values())
    print("| work | median, ms | p99, ms |\n|---|---|---|")
    print(
        f"| One sweep of the transport form's window | {kernels:.2f} | |\n| The same in plain numpy | {plain:.2f} | |"
    )
    phantom = Costs()
    for motion in range(1, 6):
        for _ in timed_events(simulate(Spec(motion=motion)), Settings(), phantom):
            pass
    body = track(simulate_body(Spec(seed=1, duration_s=20)), Settings()).costs
    for name, bins in (("transport form", phantom.bins), ("warp form, with seven targets", body.bins[-600:])):
        print(
            f"| A whole bin in the {name} |", " | ".join(f"{1e3 * s:.2f}" for s in np.percentile(bins, [50, 99])), "|"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
