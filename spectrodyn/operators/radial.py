"""Radial spokes, encoded by gridding: a transform on a finer grid, read at each sample with a Kaiser-Bessel kernel."""

import copy

import numpy as np
import scipy.fft

from spectrodyn.data.grid import Grid, Readout
from spectrodyn.numerics.jit import kernel
from spectrodyn.operators.cartesian import add_conjugate_product
from spectrodyn.operators.sampling import repeat_period, ring_of

_FINER = 1.25
_TAPS = 5  # with a grid 1.25 times finer, they leave an error of 0.3 %
_PHASES = 1024  # places within a cell at which the kernel is tabulated


@kernel
def _pad(images: np.ndarray, maps: np.ndarray, out: np.ndarray) -> None:
    """The corner of out [frame, coil, :, :] = maps · images."""
    for frame in range(len(images)):
        for coil in range(len(maps)):
            a, b = images[frame], maps[coil]
            for y in range(a.shape[1]):
                row = out[frame, coil, y].view(np.float32)
                for x in range(a.shape[2]):
                    row[2 * x] = a[0, y, x] * b[0, y, x] - a[1, y, x] * b[1, y, x]
                    row[2 * x + 1] = a[0, y, x] * b[1, y, x] + a[1, y, x] * b[0, y, x]


@kernel
def _crop(fine: np.ndarray, images: np.ndarray, maps: np.ndarray, by_images: np.ndarray, by_maps: np.ndarray) -> None:
    """Add the adjoint of `_pad` in the images, and in the maps."""
    seen = np.empty_like(images[0])
    for frame in range(len(images)):
        for coil in range(len(maps)):
            for y in range(seen.shape[1]):
                for x in range(seen.shape[2]):
                    seen[0, y, x], seen[1, y, x] = fine[frame, coil, y, x].real, fine[frame, coil, y, x].imag
            add_conjugate_product(maps[coil], seen, by_images[frame])
            add_conjugate_product(images[frame], seen, by_maps[coil])


@kernel
def _grid(fine: np.ndarray, at: np.ndarray, taps: np.ndarray, samples: np.ndarray, spread: bool) -> None:
    """Read `samples` [frame, readout, coil, sample] from `fine` [frame, coil, :, :], or `spread` them onto it.

    at: [frame, readout, (x, y), sample] in cells. `fine` repeats its first `_TAPS` rows and columns at its end.
    """
    size = fine.shape[2] - _TAPS
    for frame in range(len(fine)):
        for n in range(at.shape[1]):
            for s in range(at.shape[3]):
                x, y = at[frame, n, 0, s] + (1 - _TAPS / 2), at[frame, n, 1, s] + (1 - _TAPS / 2)
                left, top = np.floor(x), np.floor(y)
                across, down = taps[np.uint64((x - left) * _PHASES)], taps[np.uint64((y - top) * _PHASES)]
                column, row = np.uint64(left + size * (left < 0)), np.uint64(top + size * (top < 0))
                for coil in range(fine.shape[1]):
                    cells, value = fine[frame, coil], samples[frame, n, coil, s]
                    if spread:
                        for j in range(_TAPS):
                            re, im = value.real * down[j], value.imag * down[j]
                            for i in range(_TAPS):
                                cells[row + np.uint64(j), column + np.uint64(i)] += complex(
                                    re * across[i], im * across[i]
                                )
                    else:
                        re = im = np.float32(0)
                        for j in range(_TAPS):
                            for i in range(_TAPS):
                                cell, weight = cells[row + np.uint64(j), column + np.uint64(i)], down[j] * across[i]
                                re, im = re + weight * cell.real, im + weight * cell.imag
                        samples[frame, n, coil, s] = complex(re, im)


class Radial:
    """A `Sampling` whose keys are angles. A spoke along n is moved by D·n, where D holds the gradient delays."""

    def __init__(self, grid: Grid, shape: tuple[int, int]) -> None:
        assert grid.spoke_radii is not None
        size, radii = shape[0], np.array(grid.spoke_radii) * grid.shape[0] / shape[0]
        inside = np.flatnonzero(np.abs(radii) <= 0.5 + 1e-6)
        self.shape, self.columns, self.samples = shape, slice(inside[0], inside[-1] + 1), len(inside)
        self.delays = np.zeros(3)
        """(xx, yy, xy) in cycles per field of view."""
        self._radii, self._rings = radii[inside], ring_of(radii[inside], 0 * radii[inside])
        self._fine = fine = 2 * scipy.fft.next_fast_len(int(np.ceil(_FINER * size / 2)), real=True)
        beta = np.pi * np.sqrt((_TAPS * (1 - size / fine / 2)) ** 2 - 0.8)
        offsets = np.arange(_TAPS) + 1 - _TAPS / 2 - ((np.arange(_PHASES + 1) + 0.5) / _PHASES)[:, None]
        taps = np.i0(beta * np.sqrt(np.maximum(1 - (2 * offsets / _TAPS) ** 2, 0))) / np.i0(beta)
        self._taps = taps.astype(np.float32)
        x = (np.arange(size) - size // 2) / fine
        blur = np.cos(2 * np.pi * x[:, None, None] * offsets[::16]).reshape(size, -1) @ taps[::16].ravel()
        self._sharpen = (np.outer(1 / blur, 1 / blur) * len(taps[::16]) ** 2 / size).astype(np.float32)
        # The image lies in the corner of the fine grid, and this phase moves its pixel n // 2 to the origin.
        centring = np.exp(2j * np.pi * np.arange(fine + _TAPS) * (size // 2) / fine)
        self._centring = np.outer(centring, centring).astype(np.complex64)

    def delayed(self, delays: np.ndarray) -> "Radial":
        other = copy.copy(self)
        other.delays = delays
        return other

    def key(self, readout: Readout) -> float:
        return readout.angle_rad

    def positions(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cos, sin = np.cos(keys)[..., None], np.sin(keys)[..., None]
        xx, yy, xy = self.delays / self.shape[0]
        return (self._radii + xx) * cos + xy * sin, (self._radii + yy) * sin + xy * cos

    def rings(self, keys: np.ndarray) -> np.ndarray:
        return np.tile(self._rings, (*keys.shape, 1))

    def cycle(self, keys: np.ndarray, slots: np.ndarray) -> int | None:
        return repeat_period(np.round(keys, 4), slots)

    def _cells(self, keys: np.ndarray) -> np.ndarray:
        return np.stack(self.positions(keys), axis=2) * self._fine

    def encode(self, images: np.ndarray, maps: np.ndarray, keys: np.ndarray) -> np.ndarray:
        size, fine = self.shape[0], self._fine
        grid = np.zeros((len(images), len(maps), fine + _TAPS, fine + _TAPS), np.complex64)
        _pad(images, maps * self._sharpen, grid)
        _transform(grid[..., :size, :fine], -1, forward=True)
        _transform(grid[..., :fine, :fine], -2, forward=True)
        grid[..., fine:, :] = grid[..., :_TAPS, :]
        grid[..., fine:] = grid[..., :_TAPS]
        grid *= self._centring
        samples = np.empty((*keys.shape, len(maps), self.samples), np.complex64)
        _grid(grid, self._cells(keys), self._taps, samples, False)
        return samples

    def adjoint(
        self, samples: np.ndarray, images: np.ndarray, maps: np.ndarray, keys: np.ndarray, by_maps: np.ndarray
    ) -> np.ndarray:
        size, fine = self.shape[0], self._fine
        grid = np.zeros((len(images), len(maps), fine + _TAPS, fine + _TAPS), np.complex64)
        _grid(grid, self._cells(keys), self._taps, np.ascontiguousarray(samples), True)
        grid *= self._centring.conj()
        grid[..., :_TAPS] += grid[..., fine:]
        grid[..., :_TAPS, :] += grid[..., fine:, :]
        _transform(grid[..., :fine, :fine], -2, forward=False)
        _transform(grid[..., :size, :fine], -1, forward=False)
        by_images, by_sharpened = np.zeros_like(images), np.zeros_like(maps)
        _crop(grid, images, maps * self._sharpen, by_images, by_sharpened)
        by_maps += by_sharpened * self._sharpen
        return by_images


def _transform(values: np.ndarray, axis: int, forward: bool) -> None:
    """The unscaled transform along one axis."""
    transform, norm = (scipy.fft.fft, "backward") if forward else (scipy.fft.ifft, "forward")
    result = transform(values, axis=axis, norm=norm, overwrite_x=True)
    if not np.may_share_memory(result, values):
        values[:] = result
