"""Readouts as the kernels take them, and the scan's axes."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from spectrodyn.data.grid import Grid, Readout
from spectrodyn.numerics.conjugate_gradients import dot
from spectrodyn.numerics.fourier import frequencies

X, Y, LOG_GAIN, PHASE = range(4)
"""The last axis of every state: a compartment's shift in pixels, and its complex gain exp(LOG_GAIN + i·PHASE)."""
SHIFT, GAIN = slice(X, LOG_GAIN), slice(LOG_GAIN, PHASE + 1)
POSITION, VELOCITY = slice(0, 2), slice(2, 4)
"""The last axis of what is reported: (x, y, vx, vy)."""

CENTRAL, MIDDLE, OUTER, EDGE = range(4)
"""Bands of lines, by their distance from the centre of k-space."""

Time = TypeVar("Time", float, np.ndarray)

_BANDS = (1 / 8, 0.6)  # where the first two end. Coils that stay put err on central lines, deformation on middle ones.
_EDGE = 2  # samples


@dataclass(frozen=True)
class Axes:
    """The grid's frequencies, and the spline's clock."""

    grid: Grid
    slots_per_knot: int

    @cached_property
    def kx(self) -> np.ndarray:
        return frequencies(self.grid.shape[1])

    @cached_property
    def ky(self) -> np.ndarray:
        return frequencies(self.grid.shape[0])

    @cached_property
    def inner(self) -> tuple[np.ndarray, np.ndarray]:
        """[y] and [x]: 1 where k-space informs the motion, and 0 at its edge.

        The convolution with a mask wraps round there, and hands one compartment's Gibbs ringing to another.
        """
        y, x = (1.0 * (np.abs(np.arange(n) - n // 2) < n / 2 - min(_EDGE, n / 16)) for n in self.grid.shape)
        return y, x

    @cached_property
    def gradient(self) -> np.ndarray:
        """complex64 [y, x]: the filter for ∂x + i·∂y, tapered so that it leaves little Gibbs ringing."""
        kx, ky = self.kx, self.ky[:, None]
        return ((kx + 1j * ky) * np.cos(kx / 2) * np.cos(ky / 2)).astype(np.complex64)

    @cached_property
    def band(self) -> np.ndarray:
        """[y]: each line's band."""
        return np.where(self.inner[0], np.searchsorted(_BANDS, np.abs(self.ky) / np.pi, "right"), EDGE)

    @cached_property
    def samples(self) -> int:
        """In a readout, over all coils."""
        return self.grid.coils * (self.grid.measured[1] - self.grid.measured[0])

    @cached_property
    def pixel_m(self) -> np.ndarray:
        """(x, y), as in a state."""
        return np.array(self.grid.pixel_m[::-1])

    @cached_property
    def half_fov_m(self) -> np.ndarray:
        """(x, y)"""
        return self.pixel_m * self.grid.shape[::-1] / 2

    @cached_property
    def knot_s(self) -> float:
        return self.slots_per_knot * self.grid.line_spacing_s

    def at(self, time_s: Time, first_knot: int) -> Time:
        """Time in knot spacings since `first_knot`. Knots lie half-way between slots."""
        return time_s / self.knot_s + (0.5 / self.slots_per_knot - first_knot)

    def time_s(self, at: Time, first_knot: int) -> Time:
        """The inverse of `at`."""
        return (at + (first_knot - 0.5 / self.slots_per_knot)) * self.knot_s


@dataclass
class Lines:
    """Successive readouts. A slice shares its arrays."""

    samples: np.ndarray
    """complex64 [readout, coil, x]"""
    line: np.ndarray
    time_s: np.ndarray
    power: np.ndarray
    """The mean of |sample|²."""
    residual: np.ndarray
    """The mean of |sample − model|², as the q block last left it. It sets the readout's weight."""

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, part: slice | np.ndarray) -> "Lines":
        return Lines(self.samples[part], self.line[part], self.time_s[part], self.power[part], self.residual[part])

    def snapshot(self) -> "Lines":
        """The same readouts with residuals of their own. Nothing else in them ever changes."""
        return Lines(self.samples, self.line, self.time_s, self.power, self.residual.copy())


class LineStore:
    """The readouts of the history, numbered from the start of the scan."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._samples = grid, grid.coils * (grid.measured[1] - grid.measured[0])
        self._all = self._allocate(1024)
        self._base = self.first = self.stop = 0

    def _allocate(self, count: int) -> Lines:
        samples = np.zeros((count, self._grid.coils, self._grid.shape[1]), np.complex64)
        return Lines(samples, np.zeros(count, np.int64), np.zeros(count), np.zeros(count), np.zeros(count))

    def append(self, readout: Readout) -> None:
        if self.stop - self._base == len(self._all):
            # New arrays rather than a shift, since a running job may be reading the old ones.
            kept = self.since(self.first)
            self._all, self._base = self._allocate(2 * len(kept) + 1024), self.first
            for name, array in vars(kept).items():
                getattr(self._all, name)[: len(kept)] = array
        index, lines = self.stop - self._base, self._all
        lines.samples[index], lines.line[index], lines.time_s[index] = readout.samples, readout.line, readout.time_s
        lines.power[index] = dot(lines.samples[index], lines.samples[index]) / self._samples
        self.stop += 1

    def since(self, first: int, stop: int | None = None) -> Lines:
        return self._all[first - self._base : (self.stop if stop is None else stop) - self._base]

    def time_of(self, readout: int) -> float:
        return self._all.time_s.item(readout - self._base)

    def index_at(self, time_s: float) -> int:
        """The number of the first readout that is kept and not earlier than `time_s`."""
        times = self._all.time_s[self.first - self._base : self.stop - self._base]
        return self.first + int(times.searchsorted(time_s))
