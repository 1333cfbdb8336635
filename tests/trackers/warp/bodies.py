"""Runs the simulator's body through the engine."""

from functools import cache

from benchmarks.bodies import Tracks, track
from spectrodyn.formats.config import override
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.breathing import Breathing
from spectrodyn_simulator.spec import Spec


def body(breathing=None, settings=None, **spec) -> Tracks:
    scan = simulate_body(Spec(**{"seed": 1, "duration_s": 9, "snr": 40, **spec}), Breathing(**breathing or {}))
    return track(scan, override(Settings(), settings or {"form": "warp"}))


@cache
def usual() -> Tracks:
    """With the default settings."""
    return body(settings={"form": "auto"})
