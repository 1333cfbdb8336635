"""The CSV files of a result. They grow row by row, and an unknown value is an empty cell."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from spectrodyn.data.events import Displacement, Quality, Settled

DISPLACEMENT_COLUMNS = (
    *("time_s", "compartment", "x_m", "y_m", "sigma_x_m", "sigma_y_m", "live_x_m", "live_y_m", "quality"),
)
KINEMATICS_COLUMNS = (*("time_s", "compartment", "vx_m_s", "vy_m_s", "ax_m_s2", "ay_m_s2", "misfit", "forcing_m_s2"),)

Cell = float | str
_UNKNOWN: Quality = "unknown"


class TableFile:
    """A CSV file whose rows are on the disk when `extend` returns. Text cells must need no quoting."""

    def __init__(self, file: BinaryIO, columns: Sequence[str]) -> None:
        self._file = file
        self.extend([columns])

    def extend(self, rows: Iterable[Sequence[Cell]]) -> None:
        self._file.write("".join(",".join(map(_cell, row)) + "\n" for row in rows).encode())
        self._file.flush()


def _cell(value: Cell) -> str:
    return value if isinstance(value, str) else f"{value:.10g}" if math.isfinite(value) else ""


def read_table(path: Path) -> dict[str, np.ndarray]:
    """Columns by name, with NaN for an empty cell. A last row that a crash cut short is left out."""
    header, *lines = path.read_text(encoding="utf-8").split("\n")[:-1]
    names, rows = header.split(","), [line.split(",") for line in lines]
    if any(len(row) != len(names) for row in rows):
        raise ValueError(f"the rows of {path.name} differ in length")
    return {
        name: np.array([row[index] if name == "quality" else float(row[index] or "nan") for row in rows])
        for index, name in enumerate(names)
    }


class LiveValues:
    """What subscribers were told of the bins that have not settled yet."""

    def __init__(self) -> None:
        self._waiting: dict[int, Displacement] = {}

    def add(self, event: Displacement) -> None:
        self._waiting[event.bin] = event

    def take(self, settled: Settled) -> np.ndarray:
        """[bin, compartment, (x, y)] like `settled.position_m`. NaN where a label was not yet, or never, live."""
        live = np.full(settled.position_m.shape, np.nan)
        for row in range(len(live)):
            event = self._waiting.pop(settled.first_bin + row, None)
            for state in event.compartments if event else ():
                if state.label in settled.labels:
                    live[row, settled.labels.index(state.label)] = np.array([state.x_m, state.y_m], float)
        return live

    def unsettled(self) -> Settled | None:
        """The bins that are left when a scan breaks off, with every final value unknown."""
        events = list(self._waiting.values())
        if not events:
            return None
        labels = tuple(sorted({state.label for event in events for state in event.compartments}))
        pairs, values = np.full((len(events), len(labels), 2), np.nan), np.full(len(events), np.nan)
        time_s = np.array([event.time_s for event in events])
        return Settled(
            events[0].bin, labels, time_s, pairs, pairs, pairs, pairs, (_UNKNOWN,) * len(events), values, values
        )


def displacement_rows(settled: Settled, live: np.ndarray) -> Iterable[Sequence[Cell]]:
    values = np.concatenate([settled.position_m, settled.sigma_m, live], axis=2).tolist()
    for time_s, quality, compartments in zip(settled.time_s.tolist(), settled.quality, values, strict=True):
        for label, row in zip(settled.labels, compartments, strict=True):
            yield time_s, label, *row, quality if math.isfinite(row[0]) or math.isfinite(row[1]) else _UNKNOWN


def kinematics_rows(settled: Settled) -> Iterable[Sequence[Cell]]:
    values = np.concatenate([settled.velocity_m_s, settled.acceleration_m_s2], axis=2).tolist()
    shared = np.column_stack([settled.time_s, settled.misfit, settled.forcing_m_s2]).tolist()
    for (time_s, *others), compartments in zip(shared, values, strict=True):
        for label, row in zip(settled.labels, compartments, strict=True):
            yield time_s, label, *row, *others
