"""The errors that each choice of sequence gives, for docs/sequence.md."""

from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import Costs, timed_events
from spectrodyn.data.events import Displacement, Settled
from spectrodyn.data.models import Models
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec

CHOICES: dict[str, dict[str, Any]] = {
    "None": {},
    "Random line order": {"line_order": "random"},
    "Linear line order": {"line_order": "linear"},
    "TR 3 ms": {"tr_ms": 3.0},
    "TR 11 ms": {"tr_ms": 11.0},
    "128×128, TR 3 ms": {"matrix": (128, 128), "tr_ms": 3.0},
    "SNR 10": {"snr": 10.0},
    "8 coils": {"coils": 8},
}


def outcome(spec: Spec) -> str:
    """The live error in the scan's second half and the final error, in mm RMS, and the model's status."""
    scan = simulate(spec)
    events = list(timed_events(scan, Settings(), Costs()))
    late = (event for event in events if isinstance(event, Displacement) and event.time_s > spec.duration_s / 2)
    live = [(event.time_s, s.x_m, s.y_m) for event in late for s in event.compartments if s.label == 1]
    blocks = [event for event in events if isinstance(event, Settled)]
    final = np.vstack([np.column_stack([b.time_s, b.position_m[:, b.labels.index(1)]]) for b in blocks])
    errors = [rows[:, 1:] - scan.truth.position_at(rows[:, 0]) for rows in (np.array(live, float), final)]
    models = [event for event in events if isinstance(event, Models)][-1].models
    status = " and ".join(model.status for model in models) or "no model"
    return ", ".join([*(f"{1e3 * np.sqrt(np.nanvar(error, axis=0).sum()):.3f}" for error in errors), status])


def main() -> None:
    print(
        "| change from the published protocol | motion along the readout | motion along the phase axis |\n|---|---|---|"
    )
    for name, change in CHOICES.items():
        cells = (outcome(replace(Spec(motion=5, angle_deg=angle), **change)) for angle in (0.0, 90.0))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
