"""A simulated phantom scan, and what the engine made of it."""

import time
from dataclasses import dataclass

import numpy as np

from spectrodyn.data.events import Displacement, Event, Settled
from spectrodyn.data.models import Models
from spectrodyn.engine.engine import Engine, run_inline
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import SimulatedScan

Z95 = 1.96
COVERED = {
    "coefficients": "Coverage: coefficients",
    "final": "Coverage: final displacement",
    "live": "Coverage: live displacement",
    "400 ms": "Coverage: 400 ms forecast",
}
"""What has a 95 % interval, and its row in a table."""


@dataclass(frozen=True)
class Trial:
    scan: SimulatedScan
    events: list[Event]
    seconds: float
    """Of the engine's CPU."""

    @classmethod
    def of(cls, scan: SimulatedScan, settings: Settings) -> "Trial":
        """With the scan's mask given."""
        items, start = list(scan.items()), time.process_time()
        engine = Engine(scan.header, settings, mask=scan.mask)
        events = [event for item in items for event in run_inline(engine, item)] + engine.finish()
        return cls(scan, events, time.process_time() - start)

    @property
    def models(self) -> Models:
        return [event for event in self.events if isinstance(event, Models)][-1]

    @property
    def live(self) -> list[Displacement]:
        return [event for event in self.events if isinstance(event, Displacement)]

    def settled(self, name: str) -> np.ndarray:
        return np.concatenate([getattr(event, name) for event in self.events if isinstance(event, Settled)])
