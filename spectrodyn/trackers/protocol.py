"""What the engine asks of a method, and what it gives it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Protocol

import numpy as np

from spectrodyn.data.events import Event
from spectrodyn.data.grid import Bin, Grid
from spectrodyn.data.signals import Drive
from spectrodyn.data.targets import Target
from spectrodyn.settings.root import Settings

Job = Callable[[], Any]
"""Work on a snapshot of the history. It shares nothing that changes, so any thread may call it."""


@dataclass(frozen=True)
class TimedJob:
    """A `Job` that states its own delay, since its work varies too much for `discovery.delay_s`."""

    run: Job
    delay_s: float
    """Scan time from its start until its outcome is applied."""

    def __call__(self) -> Any:
        return self.run()


class Effort(IntEnum):
    """How much of its work the engine does. A caller that falls behind lowers it."""

    NO_READOUTS = 0
    FEWER_SWEEPS = 1
    NO_IMAGES = 2
    FULL = 3


@dataclass(frozen=True)
class Setup:
    """All that a tracker knows before its first bin."""

    grid: Grid
    settings: Settings
    mask: np.ndarray | None
    """uint8 labels on the grid, or None if the tracker must find them."""
    drive: Drive
    basis: np.ndarray | None = None
    """The user's fields Φ for the penalty form: [field, (x, y), y, x]."""
    targets: tuple[Target, ...] = ()

    @property
    def bin_s(self) -> float:
        return self.settings.lines_per_bin * self.grid.line_spacing_s


class Tracker(Protocol):
    """A method. Its images are on the grid; the engine crops them to the reconstruction grid."""

    def add(self, bin: Bin, effort: Effort) -> list[Event]:
        """Take the next bin. Empty bins come too."""

    def rest(self) -> list[Event]:
        """Do the work that `add` put off so that its displacement could leave first. Called after every `add`."""

    def job(self, discover: bool = True) -> Job | None:
        """A run over the history, if there is enough of it, with the ξ block or without. Only one is out at a time."""

    def apply(self, outcome: Any) -> list[Event]:
        """Take what the last job returned."""

    def finish(self, discover: bool = True) -> list[Event]:
        """End the scan: settle every bin that is left, and give the final models."""
