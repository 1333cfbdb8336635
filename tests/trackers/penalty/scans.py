"""Small scans for the penalty form, and a way to run them."""

from collections.abc import Callable

import numpy as np

from spectrodyn.data.events import Settled
from spectrodyn.data.grid import Grid, Readout
from spectrodyn.data.models import Models
from spectrodyn.data.signals import DriveSnapshot
from spectrodyn.engine.binning import Binner
from spectrodyn.engine.engine import Engine, run_inline
from spectrodyn.engine.forms import make_tracker
from spectrodyn.settings.penalty import PenaltySettings
from spectrodyn.settings.root import Settings
from spectrodyn.trackers.protocol import Effort, Setup
from spectrodyn_simulator.phantom import SimulatedScan, simulate
from spectrodyn_simulator.spec import Spec

SIZE, PIXEL_M, TR_S = 32, 0.01, 0.011
GRID = Grid((SIZE, SIZE), (PIXEL_M, PIXEL_M), (0, SIZE), 1, TR_S)
SHORT = {"iterations": 16, "model_after": 6, "beta_from": 10, "prune_from": 13}
"""The published schedule, shortened."""


def small_scan(**spec) -> SimulatedScan:
    """The phantom at half the published resolution, with the published cycle."""
    return simulate(Spec(**{"matrix": (SIZE, SIZE), "tr_ms": 1e3 * TR_S, "snr": 100} | spec))


def settings(method: str = "paper", **penalty) -> Settings:
    form = "penalty" if method == "realtime" else "transport"
    return Settings(method=method, form=form, lines_per_bin=2, penalty=PenaltySettings(**penalty))


def run(scan: SimulatedScan, chosen: Settings, **options) -> list:
    engine = Engine(scan.header, chosen, **{"mask": scan.mask} | options)
    return [event for item in scan.items() for event in run_inline(engine, item)] + engine.finish()


def of_type(events: list, kind: type) -> list:
    return [event for event in events if isinstance(event, kind)]


def settled(events: list, name: str) -> np.ndarray:
    return np.concatenate([getattr(event, name) for event in of_type(events, Settled)])


def error_mm(scan: SimulatedScan, time_s: np.ndarray, position_m: np.ndarray, label: int = 1) -> float:
    """RMS, offset removed."""
    return 1e3 * float(np.linalg.norm((position_m - scan.truth.position_at(time_s, label)).std(axis=0)))


def final_models(events: list) -> tuple:
    (final,) = [event for event in of_type(events, Models) if event.final]
    return final.models


def terms_of(model) -> dict:
    return {term.powers: term.coefficient for term in model.terms}


def deforming_spins(shape: Callable, amplitude: Callable, slots: int) -> tuple[list[Readout], np.ndarray]:
    """Readouts of a mottled disc whose spins move by shape(x, y) · amplitude(t), summed spin by spin; and the disc.

    It shares nothing with the solver: no grid, no convolution and no time step.
    """
    random, axis = np.random.default_rng(0), (np.arange(2 * SIZE) / 2 - SIZE // 2) * PIXEL_M
    x, y = np.meshgrid(axis, axis)
    inside = np.hypot(x, y) < 0.11
    texture = 1 + 0.4 * np.sin(170 * x + 2 * np.sin(40 * y)) + 0.4 * np.cos(150 * y + 2 * np.cos(50 * x))
    density, x, y = 2 * texture[inside], x[inside], y[inside]
    (by_x, by_y), k = shape(x, y), (np.arange(SIZE) - SIZE // 2) / (SIZE * PIXEL_M)
    readouts = []
    for slot in range(slots):
        line, size = (8 * slot + slot // 4 % 8) % SIZE, amplitude(slot * TR_S)
        phase = (-2 * np.pi * (np.outer(k, x + size * by_x) + k[line] * (y + size * by_y))).astype(np.float32)
        samples = np.cos(phase) @ density + 1j * (np.sin(phase) @ density)
        samples += random.normal(scale=0.5**0.5, size=(SIZE, 2)) @ [1, 1j]
        readouts.append(Readout(slot, slot * TR_S, line, samples[None].astype(np.complex64)))
    return readouts, inside[::2, ::2]


def track(readouts: list[Readout], chosen: Settings, basis: np.ndarray | None = None, effort=Effort.FULL) -> list:
    """Run readouts on GRID through a tracker, with no mask."""
    tracker = make_tracker(Setup(GRID, chosen, None, DriveSnapshot(None, {}), basis))
    binner, events = Binner(chosen.lines_per_bin, TR_S), []
    for readout in readouts:
        for bin in binner.collect(readout):
            events += tracker.add(bin, effort) + tracker.rest()
    return events + tracker.finish()
