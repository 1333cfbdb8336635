"""Cartesian lines. The few lines of a frame are a small matrix product along y, and then a transform along x."""

import numpy as np

from spectrodyn.data.grid import Grid, Readout
from spectrodyn.numerics.jit import kernel
from spectrodyn.numerics.matmul import matmul
from spectrodyn.operators.sampling import repeat_period, ring_of


@kernel
def _encode_lines(images: np.ndarray, maps: np.ndarray, lines: np.ndarray, waves: np.ndarray, out: np.ndarray) -> None:
    """out [frame, readout, coil, 2, x] = Σ_y waves[line, y] · maps · images. waves: complex64 [line, y]."""
    frames, _, ny, nx = images.shape
    seen = np.empty((2, ny, nx), np.float32)
    flat = seen.reshape(2, -1)
    mix, sums = np.empty((2 * lines.shape[1], ny), np.float32), np.empty((2, 2 * lines.shape[1], nx), np.float32)
    for frame in range(frames):
        image = images[frame].reshape(2, -1)
        for n in range(lines.shape[1]):
            for y in range(ny):
                mix[2 * n, y], mix[2 * n + 1, y] = waves[lines[frame, n], y].real, waves[lines[frame, n], y].imag
        for coil in range(len(maps)):
            s = maps[coil].reshape(2, -1)
            for i in range(ny * nx):
                a, b, c, d = s[0, i], s[1, i], image[0, i], image[1, i]
                flat[0, i], flat[1, i] = a * c - b * d, a * d + b * c
            for part in range(2):
                matmul(mix, seen[part], sums[part], None)
            for n in range(lines.shape[1]):
                for x in range(nx):
                    out[frame, n, coil, 0, x] = sums[0, 2 * n, x] - sums[1, 2 * n + 1, x]
                    out[frame, n, coil, 1, x] = sums[1, 2 * n, x] + sums[0, 2 * n + 1, x]


@kernel
def _decode_lines(
    hybrid: np.ndarray,
    images: np.ndarray,
    maps: np.ndarray,
    lines: np.ndarray,
    waves: np.ndarray,
    by_images: np.ndarray,
    by_maps: np.ndarray,
) -> None:
    """Add the adjoint of `_encode_lines` in the images, and in the maps."""
    frames, _, ny, nx = images.shape
    seen = np.empty((2, ny, nx), np.float32)
    mix, rows = np.empty((ny, 2 * lines.shape[1]), np.float32), np.empty((2, 2 * lines.shape[1], nx), np.float32)
    for frame in range(frames):
        for n in range(lines.shape[1]):
            for y in range(ny):
                mix[y, 2 * n], mix[y, 2 * n + 1] = waves[lines[frame, n], y].real, waves[lines[frame, n], y].imag
        for coil in range(len(maps)):
            for n in range(lines.shape[1]):
                for x in range(nx):
                    re, im = hybrid[frame, n, coil, 0, x], hybrid[frame, n, coil, 1, x]
                    rows[0, 2 * n, x], rows[0, 2 * n + 1, x] = re, im
                    rows[1, 2 * n, x], rows[1, 2 * n + 1, x] = im, -re
            for part in range(2):
                matmul(mix, rows[part], seen[part], None)
            add_conjugate_product(maps[coil], seen, by_images[frame])
            add_conjugate_product(images[frame], seen, by_maps[coil])


@kernel
def add_conjugate_product(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out += conj(left) · right, for planar images [2, y, x]."""
    a, b, total = left.reshape(2, -1), right.reshape(2, -1), out.reshape(2, -1)
    for i in range(a.shape[1]):
        real, imaginary = a[0, i] * b[0, i] + a[1, i] * b[1, i], a[0, i] * b[1, i] - a[1, i] * b[0, i]
        total[0, i], total[1, i] = total[0, i] + real, total[1, i] + imaginary


def planar_transform(waves: np.ndarray) -> np.ndarray:
    """The real matrix that takes planar rows [(real, imaginary) · x] to interleaved rows @ waves [x, sample]."""
    return np.ascontiguousarray(np.vstack([waves, 1j * waves]), np.complex64).view(np.float32)


class Cartesian:
    """A `Sampling` whose keys are rows of the grid."""

    def __init__(self, grid: Grid, shape: tuple[int, int]) -> None:
        middle, rows, columns = grid.middle(shape)
        (first, stop), self._top = middle.measured, rows.start
        self.shape, self.columns, self.samples = shape, slice(columns.start + first, columns.start + stop), stop - first
        y, x = (np.arange(size) - size // 2 for size in shape)
        self._ky, self._kx = y / len(y), x[first:stop] / len(x)
        self._along_y = (np.exp(-2j * np.pi * np.outer(self._ky, y)) / np.sqrt(len(y))).astype(np.complex64)
        self._along_x = planar_transform(np.exp(-2j * np.pi * np.outer(x, self._kx)) / np.sqrt(len(x)))
        self._rings = ring_of(self._kx, self._ky[:, None])

    def key(self, readout: Readout) -> float:
        row = readout.line - self._top
        return row if 0 <= row < self.shape[0] else np.nan

    def positions(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kx, ky = np.broadcast_arrays(self._kx, self._ky[keys.astype(np.intp), None])
        return kx, ky

    def rings(self, keys: np.ndarray) -> np.ndarray:
        return self._rings[keys.astype(np.intp)]

    def cycle(self, keys: np.ndarray, slots: np.ndarray) -> int | None:
        return repeat_period(keys, slots)

    def encode(self, images: np.ndarray, maps: np.ndarray, keys: np.ndarray) -> np.ndarray:
        hybrid = np.empty((*keys.shape, len(maps), 2, self.shape[1]), np.float32)
        _encode_lines(images, maps, keys.astype(np.intp), self._along_y, hybrid)
        samples = hybrid.reshape(-1, len(self._along_x)) @ self._along_x
        return samples.view(np.complex64).reshape(*hybrid.shape[:3], -1)

    def adjoint(
        self, samples: np.ndarray, images: np.ndarray, maps: np.ndarray, keys: np.ndarray, by_maps: np.ndarray
    ) -> np.ndarray:
        hybrid = samples.reshape(-1, self.samples).view(np.float32) @ self._along_x.T
        hybrid, by_images = hybrid.reshape(*samples.shape[:3], 2, -1), np.zeros_like(images)
        _decode_lines(hybrid, images, maps, keys.astype(np.intp), self._along_y, by_images, by_maps)
        return by_images
