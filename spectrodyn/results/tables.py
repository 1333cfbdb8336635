"""The CSV files of a result. They grow row by row, and an unknown value is an empty cell."""

import csv
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

import numpy as np

from spectrodyn.data.events import Displacement, Quality, Settled, SettledTargets
from spectrodyn.data.geometry import Geometry
from spectrodyn.formats.targets import name_cell, name_of

_ESTIMATE_COLUMNS = ("x_m", "y_m", "sigma_x_m", "sigma_y_m", "live_x_m", "live_y_m", "quality")
DISPLACEMENT_COLUMNS = ("time_s", "compartment", *_ESTIMATE_COLUMNS)
TARGET_COLUMNS = ("time_s", "target", *_ESTIMATE_COLUMNS)
LPS_COLUMNS = ("time_s", "target", "l_m", "p_m", "s_m", "dl_m", "dp_m", "ds_m", "quality")
KINEMATICS_COLUMNS = ("time_s", "compartment", "vx_m_s", "vy_m_s", "ax_m_s2", "ay_m_s2", "misfit", "forcing_m_s2")

Cell = float | str
_TEXT = ("target", "quality")
_UNKNOWN: Quality = "unknown"
_text_cell = lru_cache(name_cell)  # the same few names and qualities come in every row


class TableFile:
    """A CSV file whose rows are on the disk when `extend` returns."""

    def __init__(self, file: BinaryIO, columns: Sequence[str]) -> None:
        self._file = file
        self.extend([columns])

    def extend(self, rows: Iterable[Sequence[Cell]]) -> None:
        self._file.write("".join(",".join(map(_cell, row)) + "\n" for row in rows).encode())
        self._file.flush()


def _cell(value: Cell) -> str:
    return _text_cell(value) if isinstance(value, str) else f"{value:.10g}" if math.isfinite(value) else ""


def read_table(path: Path) -> dict[str, np.ndarray]:
    """Columns by name, with NaN for an empty cell. A last row that a crash cut short is left out."""
    names, *rows = csv.reader(path.read_bytes().rpartition(b"\n")[0].decode().split("\n"))
    if any(len(row) != len(names) for row in rows):
        raise ValueError(f"the rows of {path.name} differ in length")
    return {
        name: np.array([name_of(row[index]) if name in _TEXT else float(row[index] or "nan") for row in rows])
        for index, name in enumerate(names)
    }


class LiveValues:
    """The live estimates of the bins that have not settled yet."""

    def __init__(self) -> None:
        self._waiting: dict[int, Displacement] = {}

    def add(self, event: Displacement) -> None:
        self._waiting[event.bin] = event

    def take(self, settled: Settled, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The compartments and the targets, each [bin, which, (x, y)]. NaN where one was not yet, or never, live."""
        keys: list[int | str] = [*settled.labels, *names]
        live = np.full((len(settled.time_s), len(keys), 2), np.nan)
        for row in range(len(live)):
            if event := self._waiting.pop(settled.first_bin + row, None):
                pairs: dict[int | str, tuple] = {state.label: (state.x_m, state.y_m) for state in event.compartments}
                pairs |= {state.name: (state.x_m, state.y_m) for state in event.targets}
                live[row] = np.array([pairs.get(key, (None, None)) for key in keys], float).reshape(-1, 2)
        return live[:, : len(settled.labels)], live[:, len(settled.labels) :]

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


def unknown_targets(names: tuple[str, ...], bins: int) -> SettledTargets:
    pairs = np.full((bins, len(names), 2), np.nan)
    return SettledTargets(names, pairs, pairs, np.full((bins, len(names)), _UNKNOWN))


def displacement_rows(settled: Settled, live: np.ndarray) -> Iterable[Sequence[Cell]]:
    quality = [[each] * len(settled.labels) for each in settled.quality]
    return _rows(settled.time_s, settled.labels, [settled.position_m, settled.sigma_m, live], quality)


def target_rows(time_s: np.ndarray, targets: SettledTargets, live: np.ndarray) -> Iterable[Sequence[Cell]]:
    return _rows(time_s, targets.names, [targets.position_m, targets.sigma_m, live], targets.quality.tolist())


def lps_rows(time_s: np.ndarray, targets: SettledTargets, geometry: Geometry) -> Iterable[Sequence[Cell]]:
    """Each target's position and displacement in the patient. The orientation must be known."""
    assert geometry.orientation is not None
    moved_m = targets.position_m @ geometry.orientation.axes[:2]
    start_m = {place.name: place.lps_m for place in geometry.targets}
    position_m = moved_m + [start_m[name] for name in targets.names]
    return _rows(time_s, targets.names, [position_m, moved_m], targets.quality.tolist())


def _rows(
    times_s: np.ndarray, keys: Sequence[Cell], columns: list[np.ndarray], qualities: Sequence[Sequence[str]]
) -> Iterable[Sequence[Cell]]:
    """A row for each bin and key. One whose first two values are NaN is unknown, whatever its quality."""
    for time_s, rows, row_qualities in zip(
        times_s.tolist(), np.concatenate(columns, 2).tolist(), qualities, strict=True
    ):
        for key, row, quality in zip(keys, rows, row_qualities, strict=True):
            yield time_s, key, *row, quality if math.isfinite(row[0]) or math.isfinite(row[1]) else _UNKNOWN


def kinematics_rows(settled: Settled) -> Iterable[Sequence[Cell]]:
    values = np.concatenate([settled.velocity_m_s, settled.acceleration_m_s2], axis=2).tolist()
    shared = np.column_stack([settled.time_s, settled.misfit, settled.forcing_m_s2]).tolist()
    for (time_s, *others), compartments in zip(shared, values, strict=True):
        for label, row in zip(settled.labels, compartments, strict=True):
            yield time_s, label, *row, *others
