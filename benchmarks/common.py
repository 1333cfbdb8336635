"""What the engine's benchmarks share: running a simulated scan, tables, and describing the machine."""

import os
import platform
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numba
import numpy as np

from spectrodyn.data.events import Displacement, Event
from spectrodyn.data.targets import Targets
from spectrodyn.engine.engine import Engine
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import SimulatedScan


@dataclass
class Costs:
    """Seconds of work in the engine."""

    bins: list[float] = field(default_factory=list)
    """On the tracking thread, per bin once started: intake, both blocks, forecasts and images."""
    jobs: list[float] = field(default_factory=list)
    other: float = 0.0
    """Start-up and the final estimate."""

    @property
    def total(self) -> float:
        return sum(self.bins) + sum(self.jobs) + self.other


def timed_events(
    scan: SimulatedScan, settings: Settings, costs: Costs, masked: bool = True, targets: Targets | None = None
) -> Iterator[Event]:
    """Run `scan` through an engine as a file is, and add to `costs`. Making the items is not counted."""
    engine, spent = Engine(scan.header, settings, mask=scan.mask if masked else None, targets=targets), 0.0
    for item in scan.items():
        started, begin = engine.started, time.perf_counter()
        events = engine.receive(item) + engine.rest()
        job = engine.take_job()
        spent += time.perf_counter() - begin
        if not started:
            costs.other, spent = costs.other + spent, 0.0
        elif any(isinstance(event, Displacement) for event in events):
            costs.bins.append(spent)
            spent = 0.0
        if job is not None:
            begin = time.perf_counter()
            engine.deliver(job())
            costs.jobs.append(time.perf_counter() - begin)
        yield from events
    begin = time.perf_counter()
    events = engine.finish()
    costs.other += time.perf_counter() - begin
    yield from events


def table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """In Markdown."""
    first, *others = (f"| {' | '.join(map(str, row))} |" for row in (head, *rows))
    return "\n".join([first, "|---" * len(head) + "|", *others])


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1] for line in cpuinfo.read_text().splitlines() if "model name" in line]
        if cpuinfo.exists()
        else []
    )
    processor = names[0].strip() if names else platform.processor()
    versions = f"Python {platform.python_version()}, numpy {np.__version__}, numba {numba.__version__}"
    return f"{processor}, {os.cpu_count()} logical cores, {versions}"
