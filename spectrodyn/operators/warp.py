"""The warp: image(x) = (1 + γ(x)) · ρ(x − u(x)), its derivatives, and their adjoint.

A deformation is [(u_x, u_y, Re γ, Im γ), row, column] in B-spline coefficients, with u in pixels. Images are planar,
float32 [(real, imaginary), y, x], so that the loops vectorise. ρ is sinc-interpolated to a finer periodic table, and
read from that bilinearly.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from spectrodyn.numerics.jit import kernel
from spectrodyn.operators.splines import SplineGrid

MOTION, CONTRAST = slice(0, 2), slice(2, 4)
"""The components of a deformation: u and γ."""
_FINER = 4  # bilinear reading of such a table errs by 1 % at a quarter of a cycle per pixel


@kernel
def _locate(field: np.ndarray, places: np.ndarray, rows: int, columns: int, cell: np.ndarray) -> None:
    """Where each pixel reads a table of `rows` × `columns` cells.

    field: [4, pixel], whose u is replaced by the fractions of a cell. places: [(x, y), pixel]. `cell` [pixel] gets the
    flat index of the cell's first corner.
    """
    height, width, finer, half = np.float32(rows), np.float32(columns), np.float32(_FINER), np.float32(0.5)
    last = np.uint32(rows * (columns + 1) - 2)
    for i in range(len(cell)):
        column, row = (places[0, i] - field[0, i]) * finer + half, (places[1, i] - field[1, i]) * finer + half
        left, top = np.floor(column), np.floor(row)
        field[0, i], field[1, i] = column - left, row - top
        left -= width * np.floor((left + half) / width)
        top -= height * np.floor((top + half) / height)
        cell[i] = min(np.uint32(np.int32(top * (width + np.float32(1)) + left)), last)  # NaN stays inside too


@kernel
def _multiply_gain(field: np.ndarray, value: np.ndarray, sign: float, out: np.ndarray) -> None:
    """out [2, pixel] = (1 + γ) · value, with γ conjugated if `sign` is −1."""
    for i in range(out.shape[1]):
        re, im, a, b = np.float32(1) + field[2, i], np.float32(sign) * field[3, i], value[0, i], value[1, i]
        out[0, i], out[1, i] = a * re - b * im, a * im + b * re


@kernel
def _warp(
    table: np.ndarray, places: np.ndarray, fields: np.ndarray, cells: np.ndarray, images: np.ndarray, slopes: np.ndarray
) -> None:
    """Fill images [frame, 2, pixel], and slopes [frame, 3, 2, pixel]: the derivatives by u_x, u_y and γ."""
    count = cells.shape[1]
    corners, work = np.empty((4, count), np.uint64), np.empty((2, 2, count), np.float32)
    flat, read = table.reshape(-1).view(np.uint64), corners.view(np.float32)
    stride, one, scale = np.uint64(table.shape[1]), np.uint64(1), np.float32(-_FINER)
    for frame in range(len(fields)):
        field, cell, value = fields[frame], cells[frame], slopes[frame, 2]
        _locate(field, places, table.shape[0] - 1, table.shape[1] - 1, cell)
        for i in range(count):
            at = np.uint64(cell[i])
            corners[0, i], corners[1, i] = flat[at], flat[at + one]
            corners[2, i], corners[3, i] = flat[at + stride], flat[at + stride + one]
        for i in range(count):
            right, down = field[0, i], field[1, i]
            for part in range(2):
                a, b, c, d = read[0, 2 * i + part], read[1, 2 * i + part], read[2, 2 * i + part], read[3, 2 * i + part]
                upper = a + right * (b - a)
                step = c + right * (d - c) - upper
                work[0, part, i] = scale * (b - a + down * (d - c - b + a))
                work[1, part, i] = scale * step
                value[part, i] = upper + down * step
        _multiply_gain(field, work[0], 1.0, slopes[frame, 0])
        _multiply_gain(field, work[1], 1.0, slopes[frame, 1])
        _multiply_gain(field, value, 1.0, images[frame])


@kernel
def _warp_adjoint(
    images: np.ndarray, slopes: np.ndarray, fields: np.ndarray, cells: np.ndarray, by_table: np.ndarray
) -> None:
    """The adjoint of `_warp`'s derivatives, applied to `images`: it replaces `fields`, and is added to `by_table`."""
    count = cells.shape[1]
    flat, stride, value = by_table.reshape(-1), np.uint64(by_table.shape[1]), np.empty((2, count), np.float32)
    one = np.uint64(1)
    for frame in range(len(fields)):
        field, cell, image, slope = fields[frame], cells[frame], images[frame], slopes[frame]
        _multiply_gain(field, image, -1.0, value)
        for i in range(count):
            at, down = np.uint64(cell[i]), field[1, i]
            right_re, right_im = value[0, i] * field[0, i], value[1, i] * field[0, i]
            left_re, left_im, up = value[0, i] - right_re, value[1, i] - right_im, np.float32(1) - down
            flat[at] += complex(left_re * up, left_im * up)
            flat[at + one] += complex(right_re * up, right_im * up)
            flat[at + stride] += complex(left_re * down, left_im * down)
            flat[at + stride + one] += complex(right_re * down, right_im * down)
        for part in range(3):
            for i in range(count):
                field[part, i] = slope[part, 0, i] * image[0, i] + slope[part, 1, i] * image[1, i]
        for i in range(count):
            field[3, i] = slope[2, 0, i] * image[1, i] - slope[2, 1, i] * image[0, i]


@kernel
def mode_derivatives(slopes: np.ndarray, fields: np.ndarray, out: np.ndarray) -> None:
    """out [frame, mode, 2, y, x]: each image's derivative along each of `fields` [mode, 4, y, x]."""
    for frame in range(len(slopes)):
        s = slopes[frame].reshape(6, -1)
        for mode in range(len(fields)):
            f, o = fields[mode].reshape(4, -1), out[frame, mode].reshape(2, -1)
            for i in range(s.shape[1]):
                real = s[0, i] * f[0, i] + s[2, i] * f[1, i] + s[4, i] * f[2, i] - s[5, i] * f[3, i]
                imaginary = s[1, i] * f[0, i] + s[3, i] * f[1, i] + s[5, i] * f[2, i] + s[4, i] * f[3, i]
                o[0, i], o[1, i] = real, imaginary


class Warped(NamedTuple):
    """Warped images, and what their derivatives need."""

    images: np.ndarray
    """[frame, 2, y, x]"""
    slopes: np.ndarray
    """[frame, (by u_x, by u_y, by γ), 2, pixel]"""
    fields: np.ndarray
    """[frame, 4, pixel]: where in its cell of the table each pixel lies, along x and y, and then γ."""
    cells: np.ndarray
    """[frame, pixel]"""


class Warp:
    """The warp on one grid. The reference is given as its centred k-space ρ̂ [y, x]. `threads` may share its frames."""

    def __init__(self, shape: tuple[int, int], splines: SplineGrid, threads: int = 1) -> None:
        self.shape, self.splines, self.threads = shape, splines, threads
        self._fine = (_FINER * shape[0], _FINER * shape[1])
        self._pixels = np.ascontiguousarray(np.indices(shape, np.float32)[::-1].reshape(2, -1))
        k = [np.arange(size) - size // 2 for size in shape]
        self._places = [each % size for each, size in zip(k, self._fine, strict=True)]
        # Pixels lie in the middle of the table's cells, where bilinear reading has no kink. The sinc² undoes its blur.
        factors = [
            np.exp(-2j * np.pi * each * (size // 2 + 0.5 / _FINER) / size) / np.sinc(each / (_FINER * size)) ** 2
            for each, size in zip(k, shape, strict=True)
        ]
        self._factor = (np.outer(*factors) / np.sqrt(shape[0] * shape[1])).astype(np.complex64)

    def table(self, reference: np.ndarray) -> np.ndarray:
        """ρ on the fine grid, with its first row and column repeated at the end."""
        columns = np.zeros((self._fine[0], self.shape[1]), np.complex64)
        columns[self._places[0]] = reference * self._factor
        fine = np.zeros(self._fine, np.complex64)
        fine[:, self._places[1]] = scipy.fft.ifft(columns, axis=0, norm="forward")
        return np.pad(scipy.fft.ifft(fine, norm="forward", overwrite_x=True), (0, 1), "wrap")

    def table_adjoint(self, table: np.ndarray) -> np.ndarray:
        """The adjoint of `table`. It overwrites its argument."""
        table[0] += table[-1]
        table[:, 0] += table[:, -1]
        columns = scipy.fft.fft(table[:-1, :-1])[:, self._places[1]]
        return scipy.fft.fft(columns, axis=0)[self._places[0]] * self._factor.conj()

    def apply(self, table: np.ndarray, deformations: np.ndarray) -> Warped:
        """The images of float32 `deformations` [frame, 4, row, column]."""
        frames, pixels = len(deformations), self._pixels.shape[1]
        fields, cells = self.splines.expand(deformations).reshape(frames, 4, -1), np.empty((frames, pixels), np.uint32)
        images, slopes = np.empty((frames, 2, pixels), np.float32), np.empty((frames, 3, 2, pixels), np.float32)
        _warp(table, self._pixels, fields, cells, images, slopes)
        return Warped(images.reshape(frames, 2, *self.shape), slopes, fields, cells)

    def adjoint(self, images: np.ndarray, at: Warped, by_table: np.ndarray) -> np.ndarray:
        """The gradient of ⟨images, warp⟩ in the deformations. Its gradient in the table is added to `by_table`.

        It uses `at` up.
        """
        _warp_adjoint(images.reshape(len(images), 2, -1), at.slopes, at.fields, at.cells, by_table)
        return self.splines.reduce(at.fields.reshape(len(images), 4, *self.shape))
