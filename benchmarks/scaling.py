"""How the engine's cost grows with matrix, coils and compartments, and whether it keeps up."""

from itertools import takewhile

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import Costs, table, timed_events
from benchmarks.trial import Trial
from spectrodyn.data.events import Displacement
from spectrodyn.data.models import Models
from spectrodyn.engine.warm import warm
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec

LARGE = {"matrix": (128, 128), "coils": 16, "tr_ms": 3.0}
CASES = [
    ("64×64, 1 coil, 2 compartments", {}, 4),
    ("3 compartments", {"second": 4}, 4),
    ("32 coils", {"coils": 32}, 4),
    ("128×128, 1 coil", {"matrix": (128, 128)}, 4),
    ("128×128, 16 coils, TR 3 ms", LARGE, 4),
    ("the same, bins of 1 line", LARGE, 1),
    ("256×256, 8 coils, TR 3 ms", {"matrix": (256, 256), "coils": 8, "tr_ms": 3.0, "duration_s": 8}, 4),
]


def row(name: str, changes: dict, lines_per_bin: int) -> list[str]:
    spec, costs = Spec(motion=5, **changes), Costs()
    scan = simulate(spec)
    run = Trial(scan, list(timed_events(scan, Settings(lines_per_bin=lines_per_bin), costs)), costs.total)
    models = run.models.models
    right = bool(models) and {term.powers for term in models[0].terms} == scan.terms.keys()
    early = takewhile(lambda e: not (isinstance(e, Models) and any(m.status == "stable" for m in e.models)), run.events)
    live = [(e.time_s, e.compartments[1].x_m, e.compartments[1].y_m) for e in early if isinstance(e, Displacement)]
    time_s, position_m = np.hsplit(np.array(live, float), [1])
    error_m = np.sqrt(np.nanvar(position_m - scan.truth.position_at(time_s[:, 0]), axis=0).sum())
    busy = np.mean(costs.bins) / (lines_per_bin * spec.tr_s), sum(costs.jobs) / spec.duration_s
    times = [f"{1e3 * np.median(costs.bins):.2f}", *(f"{100 * share:.0f}" for share in busy), f"{max(costs.jobs):.2f}"]
    return [name, *times, "right" if right else "wrong", f"{1e3 * error_m:.2f}"]


def main() -> None:
    warm()
    head = ["scan", "median ms a bin", "tracking, % of a core", "jobs, % of a core", "longest job, s", "terms"]
    print(table([*head, "live error before a stable law, mm"], (row(*case) for case in CASES)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
