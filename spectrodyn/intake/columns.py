"""A Cartesian readout's samples as columns of the grid, with the oversampling removed."""

import numpy as np
import scipy  # it imports scipy.fft at the first use, which only large matrices make

from spectrodyn.data.errors import InputError

_RINGING = 2
"""Samples beside the cut of an asymmetric echo that removing the oversampling distorts. They are left out."""
_LARGEST_MATRIX = 2**15
"""Samples × columns up to which one matrix product costs less than two FFTs: 256 samples to 128 columns."""


class Columns:
    """Samples at `positions` from k = 0, of which `factor` make one of `nx` columns.

    Oversampling is removed by a transform to the image, a crop to the field of view, and a transform back. That is
    unitary on the field of view, so the noise stays white. `cropped` says that a gadget may have done it before.
    """

    def __init__(self, positions: np.ndarray, factor: float, nx: int, cropped: bool) -> None:
        first = max(int(np.ceil(positions[0] / factor)) + nx // 2, 0)
        stop = min(int(np.floor(positions[-1] / factor)) + nx // 2 + 1, nx)
        if cropped or factor > 1:
            first, stop = first + _RINGING * (first > 1), stop - _RINGING * (stop < nx - 1)
        if stop - first < 4 or not first <= nx // 2 < stop:
            raise InputError(
                "The readouts do not cover the centre of k-space. Check center_sample, or input.centre_sample."
            )
        self.measured = (first, stop)
        kx, x = np.arange(first, stop) - nx // 2, np.fft.ifftshift(np.arange(nx) - nx // 2)
        self._kept = slice(kx[0] - positions[0], kx[-1] + 1 - positions[0]) if factor == 1 else None
        self._matrix: np.ndarray | None = None
        self._length, scale = round(nx * factor), 1 / (nx * np.sqrt(factor))
        self._pixels, self._columns = x % self._length, kx % nx
        self._ramp = (scale * np.exp(2j * np.pi * positions[0] * x / self._length)).astype(np.complex64)
        by_fft = abs(nx * factor - self._length) < 1e-9 and _LARGEST_MATRIX / nx < len(positions) <= self._length
        if factor != 1 and not by_fft:
            inverse = np.exp(2j * np.pi * np.outer(positions / factor, x / nx))
            self._matrix = (scale * inverse @ np.exp(-2j * np.pi * np.outer(x / nx, kx))).astype(np.complex64)

    def resample(self, samples: np.ndarray) -> np.ndarray:
        """[row, column] of the `measured` columns, from `samples` [row, sample]."""
        if self._kept is not None:
            return samples[:, self._kept]
        if self._matrix is not None:
            return samples.dot(self._matrix)
        profile = scipy.fft.ifft(samples, self._length, norm="forward").take(self._pixels, axis=1) * self._ramp
        return scipy.fft.fft(profile, overwrite_x=True).take(self._columns, axis=1)
