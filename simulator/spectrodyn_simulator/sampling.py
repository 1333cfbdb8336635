"""Where in k-space each readout lies: Cartesian lines or radial spokes.

An object tabulates its k-space on a sampling's `ky` and `kx`, and the sampling reads the readouts from that table.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numba
import numpy as np

from spectrodyn_simulator.spec import Spec, Spokes

MARGIN = 8
"""Cycles per field of view beyond the scan's own k-space that coils and gradient delays can bring into it."""

_TAPS = 6  # of the kernel exp(β (√(1 − z²) − 1)), which interpolates a twofold oversampled table to about 1e-5
_BETA = 2.3 * _TAPS


@dataclass(frozen=True)
class Block:
    """Successive readouts, and where they lie."""

    slots: np.ndarray
    counters: np.ndarray
    """[readout]: kspace_encode_step_1."""
    kx: np.ndarray
    """[readout, sample] in cycles per metre, gradient delays included."""
    ky: np.ndarray
    stored: np.ndarray | None = None
    """float32 [readout, sample, column]: the trajectory that goes into the file."""


class Lines:
    """Cartesian lines. The table is the scan's own grid."""

    oversampling = 1
    """The table's samples per cycle across the field of view."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.samples, self.centre = spec.matrix[1], spec.matrix[1] // 2
        self.ky, self.kx = (
            (np.arange(n) - n // 2) / (1e-3 * fov) for n, fov in zip(spec.matrix, spec.fov_mm, strict=True)
        )

    def blocks(self, size: int) -> Iterator[Block]:
        order = self._order()
        for first in range(0, self._spec.slots, size):
            lines = np.fromiter(order, int, size)
            kx, ky = np.broadcast_arrays(self.kx, self.ky[lines, None])
            yield Block(np.arange(first, first + size), lines, kx, ky)

    def weight(self, x_m: np.ndarray, y_m: np.ndarray) -> np.ndarray | float:
        """What an object is multiplied by before its table is made."""
        return 1.0

    def read(self, table: np.ndarray, block: Block, rows: np.ndarray) -> np.ndarray:
        """[row, coil, sample] from a table [coil, ky, kx]."""
        return table.swapaxes(0, 1)[block.counters[rows]]

    def _order(self) -> Iterator[int]:
        size, random = self._spec.matrix[0], np.random.default_rng([self._spec.seed, 2])
        lines = np.arange(size)
        if self._spec.line_order == "paper":
            lines = np.argsort(lines % math.ceil(size / 4), kind="stable")
        while True:
            yield from (random.permutation(size) if self._spec.line_order == "random" else lines).tolist()


class Radial:
    """Spokes, interpolated from a twofold oversampled table as a non-uniform FFT does."""

    oversampling = 2

    def __init__(self, spec: Spec, spokes: Spokes) -> None:
        self._spec, self._spokes, self._fov_m = spec, spokes, 1e-3 * spec.fov_mm[0]
        whole = spec.matrix[0] * spokes.oversampling
        self.samples = round(whole * spokes.echo_fraction)
        self.centre = whole // 2 - (whole - self.samples)
        half = 2 * (math.ceil(spec.matrix[0] / 2) + MARGIN)
        self.ky = self.kx = np.arange(-half, half) / (2 * self._fov_m)

    def blocks(self, size: int) -> Iterator[Block]:
        spokes, matrix = self._spokes, self._spec.matrix[0]
        radii = (np.arange(self.samples) - self.centre) / spokes.oversampling  # cycles per field of view
        xx, yy, xy = spokes.delays
        for first in range(0, self._spec.slots, size):
            slots = np.arange(first, first + size)
            angle = np.radians(spokes.step_deg) * (slots % spokes.repeat if spokes.repeat else slots)
            direction = np.stack([np.cos(angle), np.sin(angle)], axis=-1)[:, None]
            nominal = radii[:, None] * direction
            real = (nominal + direction @ np.array([[xx, xy], [xy, yy]])) / self._fov_m
            stored = None
            if spokes.stored != "none":
                stored = nominal * {"normalised": 1 / matrix, "cycles": 1, "radians": 2 * np.pi / matrix}[spokes.stored]
                if spokes.weights:
                    stored = np.dstack([stored, np.tile(np.abs(radii) * 2 / matrix, (size, 1))])
                stored = stored.astype(np.float32)
            yield Block(slots, slots % (spokes.repeat or matrix), real[..., 0], real[..., 1], stored)

    def weight(self, x_m: np.ndarray, y_m: np.ndarray) -> np.ndarray | float:
        """One over the Fourier transform of the interpolation kernel."""
        z, weights = np.polynomial.legendre.leggauss(24)
        weights = weights * np.exp(_BETA * (np.sqrt(1 - z * z) - 1)) * _TAPS / 2
        along_x, along_y = (np.cos(np.multiply.outer(r, z) * np.pi * _TAPS / (2 * self._fov_m)) for r in (x_m, y_m))
        return 1 / ((along_x @ weights) * (along_y @ weights))

    def read(self, table: np.ndarray, block: Block, rows: np.ndarray) -> np.ndarray:
        x, y = ((k[rows] - self.kx[0]) * 2 * self._fov_m for k in (block.kx, block.ky))
        return _interpolate(np.ascontiguousarray(table), x, y)


Sampling = Lines | Radial


def sampling_of(spec: Spec) -> Sampling:
    return Lines(spec) if spec.spokes is None else Radial(spec, spec.spokes)


def cubic_knots(position: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Lagrange's cubic through whole numbers: each knot, the rows that it reaches, and their weights [row, 1, 1]."""
    below = np.floor(position).astype(int)
    s = position - below
    weights = [math.prod((s - j) / (i - j) for j in range(-1, 3) if j != i) for i in range(-1, 3)]
    table = np.array(weights, np.float32)[..., None, None]
    for knot in np.unique(below[:, None] + np.arange(-1, 3)).tolist():
        rows = np.flatnonzero((below >= knot - 2) & (below <= knot + 1))
        yield knot, rows, table[knot - below[rows] + 1, rows]


@numba.njit(cache=True, fastmath=True)
def _interpolate(table: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """[row, coil, sample]: `table` [coil, y, x] at the fractional indices x and y [row, sample]."""
    out = np.zeros((len(x), len(table), x.shape[1]), np.complex64)
    taps = np.empty((2, _TAPS), np.float32)
    for row in range(len(x)):
        for sample in range(x.shape[1]):
            left, top = math.ceil(x[row, sample] - _TAPS / 2), math.ceil(y[row, sample] - _TAPS / 2)
            for axis, offset in enumerate((left - x[row, sample], top - y[row, sample])):
                for tap in range(_TAPS):
                    z = (offset + tap) * 2 / _TAPS
                    taps[axis, tap] = math.exp(_BETA * (math.sqrt(max(1 - z * z, 0.0)) - 1))
            for coil in range(len(table)):
                real = imag = np.float32(0)
                for j in range(_TAPS):
                    for i in range(_TAPS):
                        weight, value = taps[1, j] * taps[0, i], table[coil, top + j, left + i]
                        real, imag = real + weight * value.real, imag + weight * value.imag
                out[row, coil, sample] = complex(real, imag)
    return out
