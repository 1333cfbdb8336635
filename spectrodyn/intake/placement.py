"""Where the readouts' headers put the slice, and what is done when that changes."""

import math

import numpy as np

from spectrodyn.data.geometry import Orientation
from spectrodyn.data.grid import Grid, Readout
from spectrodyn.data.raw import PLACEMENT, Acquisition, Header
from spectrodyn.intake.notices import Notices
from spectrodyn.settings.input import InputSettings

_STILL_MM = 0.01
"""Less than the tracker's error, and more than the rounding of a position in single precision."""
_STILL_RAD = 1e-4
"""The same for a rotation, 100 mm from the centre."""
_TILT_RAD = math.radians(3)
"""A tilt that takes tissue 100 mm from the centre 5 mm out of the slice."""
_MOST_POSITIONS = 64
"""Planes that are told apart. Any others share one number, so that the memory is bounded."""


def _vectors(acquisition: Acquisition) -> np.ndarray:
    """[(position, read, phase, slice, table), (L, P, S)], with lengths in mm. What is not finite counts as 0."""
    vectors = np.frombuffer(acquisition.head[PLACEMENT], "<f4").reshape(5, 3)
    return np.where(np.isfinite(vectors), vectors, 0).astype(float)


def turn_rad(acquisition: Acquisition, first: Acquisition) -> float:
    """The angle of a readout's direction in the axes of the `first` one, from x towards y."""
    read, (x, y) = _vectors(acquisition)[1], _vectors(first)[1:3]
    return math.atan2(read @ y, read @ x)


class SlicePositions:
    """Numbers the planes in which readouts lie, as they first appear. A move within a plane makes no new one."""

    def __init__(self, header: Header) -> None:
        self._apart_mm = max(header.thickness_mm / 2, 1.0)
        self._planes: list[tuple[np.ndarray, np.ndarray]] = []
        self._known: dict[bytes, int] = {}

    def number(self, acquisition: Acquisition) -> int:
        key = acquisition.head[PLACEMENT]
        if key not in self._known:
            if len(self._known) > _MOST_POSITIONS:
                self._known.clear()
            position, read, phase = _vectors(acquisition)[:3]
            self._known[key] = self._find(position, np.cross(read, phase))
        return self._known[key]

    def _find(self, position: np.ndarray, normal: np.ndarray) -> int:
        for number, (known_position, known_normal) in enumerate(self._planes):
            offset = position - known_position
            apart_mm = abs(offset @ known_normal) if known_normal.any() else np.linalg.norm(offset)
            if apart_mm <= self._apart_mm and np.linalg.norm(np.cross(normal, known_normal)) <= _TILT_RAD:
                return number
        if len(self._planes) == _MOST_POSITIONS:
            return _MOST_POSITIONS
        self._planes.append((position, normal))
        return len(self._planes) - 1


class FieldOfView:
    """Keeps every readout in the field of view of the `first` one.

    A field of view that has moved by d shows the object at r − d, so its samples are multiplied by exp(−i2π k·d).
    """

    def __init__(self, first: Acquisition, grid: Grid, settings: InputSettings, notices: Notices) -> None:
        self._first, self._grid, self._notices = first, grid, notices
        self._follow = settings.follow_position
        self.orientation = Orientation.of(first)
        self._key = self._first_key = first.head[PLACEMENT]
        self._shift: np.ndarray | None = None
        """(y, x) in pixels."""

    def restore(self, readout: Readout, acquisition: Acquisition) -> None:
        """Undo the move, in place."""
        if (key := acquisition.head[PLACEMENT]) != self._key:
            self._key = key
            self._shift = None if self._follow is False else self._move(acquisition, readout.time_s)
        if self._shift is None:
            return
        (y, x), (ny, nx), radii = self._shift, self._grid.shape, self._grid.spoke_radii
        if radii is None:
            cycles = (np.arange(nx) - nx // 2) / nx * x + (readout.line - ny // 2) / ny * y
        else:
            cycles = np.array(radii) * (x * math.cos(readout.angle_rad) + y * math.sin(readout.angle_rad))
        readout.samples[:] *= np.exp(-2j * np.pi * cycles).astype(np.complex64)

    def at_first_place(self, acquisition: Acquisition) -> Acquisition:
        """The readout with the position and directions of the first one."""
        head = acquisition.head
        if head[PLACEMENT] == self._first_key:
            return acquisition
        head = head[: PLACEMENT.start] + self._first_key + head[PLACEMENT.stop :]
        return Acquisition(head, acquisition.data, acquisition.trajectory)

    def _move(self, acquisition: Acquisition, time_s: float) -> np.ndarray | None:
        change = _vectors(acquisition) - _vectors(self._first)
        x_mm, y_mm = self.orientation.axes[:2] @ change[0] if self.orientation else (0.0, 0.0)
        across_mm = math.sqrt(max(change[0] @ change[0] - x_mm**2 - y_mm**2, 0))
        # Spokes may be made by turning the directions within the slice.
        turned = np.abs(change[3] if self._grid.spoke_radii else change[1:4]).max() > _STILL_RAD
        if turned or max(across_mm, np.abs(change[4]).max()) > _STILL_MM + 0.05 * math.hypot(x_mm, y_mm):
            self._notices.doubt(
                "slice_moves",
                f"At {time_s:.2f} s the field of view turns, its position leaves the slice, or the table moves. That "
                "cannot be undone, and shows as motion. Keep the slice still, or, if only the headers change, set "
                "input.follow_position to false.",
            )
        if math.hypot(x_mm, y_mm) <= _STILL_MM:
            return None
        if self._follow is None:
            self._notices.doubt(
                "fov_moves",
                f"At {time_s:.2f} s the readouts' position moves the field of view by {x_mm:.3g} mm along x and "
                f"{y_mm:.3g} mm along y. That is undone. Set input.follow_position to true if the displacement does "
                "not jump there, and to false if it does.",
            )
        return np.array([y_mm, x_mm]) / 1e3 / self._grid.pixel_m
