"""How the engine's cost grows with matrix, coils and compartments, and whether it keeps up."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import Costs, timed_events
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
    ("128×128, 16 coils, TR 3 ms", LARGE, 4),
    ("the same, bins of 1 line", LARGE, 1),
    ("256×256, 8 coils, TR 3 ms", {"matrix": (256, 256), "coils": 8, "tr_ms": 3.0, "duration_s": 8}, 4),
]


def main() -> None:
    warm()
    print(
        "| scan | median ms a bin | tracking, % of a core | jobs, % of a core | longest job, s | terms |\n"
        + "|---" * 6
        + "|"
    )
    for name, changes, lines_per_bin in CASES:
        spec, costs = Spec(motion=5, **changes), Costs()
        scan = simulate(spec)
        events = timed_events(scan, Settings(lines_per_bin=lines_per_bin), costs)
        models = [event for event in events if isinstance(event, Models)][-1].models
        right = bool(models) and {term.powers for term in models[0].terms} == scan.terms.keys()
        busy = 100 * np.mean(costs.bins) / (lines_per_bin * spec.tr_s)
        print(
            f"| {name} | {1e3 * np.median(costs.bins):.2f} | {busy:.0f} "
            f"| {100 * sum(costs.jobs) / spec.duration_s:.0f} "
            f"| {max(costs.jobs):.2f} | {'right' if right else 'wrong'} |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
