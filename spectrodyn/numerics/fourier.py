"""Centred Fourier transforms, and the convolution with φ̂ that both forms of the motion term rest on."""

import numpy as np
import scipy.fft
from rocket_fft import c2c

from spectrodyn.numerics.jit import kernel

_AXES = (-2, -1)


def to_image(kspace: np.ndarray) -> np.ndarray:
    """The orthonormal, centred inverse transform of the last two axes."""
    return scipy.fft.fftshift(scipy.fft.ifft2(scipy.fft.ifftshift(kspace, _AXES), norm="ortho"), _AXES)


def to_kspace(image: np.ndarray) -> np.ndarray:
    """The inverse of `to_image`."""
    return scipy.fft.fftshift(scipy.fft.fft2(scipy.fft.ifftshift(image, _AXES), norm="ortho"), _AXES)


@kernel
def root_sum_of_squares(kspace: np.ndarray) -> np.ndarray:
    """[y, x]: the norm over the coils of `to_image`. kspace: complex64 [coil, y, x], which is overwritten."""
    coils, ny, nx = kspace.shape
    c2c(kspace, kspace, np.array([1, 2], dtype=np.int64), False, 1 / np.sqrt(ny * nx), 1)
    power, centred = np.zeros((ny, nx), np.float32), np.empty((ny, nx), np.float32)
    for coil in range(coils):
        for y in range(ny):
            for x in range(nx):
                power[y, x] += kspace[coil, y, x].real ** 2 + kspace[coil, y, x].imag ** 2
    for y in range(ny):
        for x in range(nx):
            centred[(y + ny // 2) % ny, x + nx // 2 - nx * (x + nx // 2 >= nx)] = np.sqrt(power[y, x])
    return centred


def frequencies(size: int) -> np.ndarray:
    """2πk along one axis, in radians per pixel."""
    return 2 * np.pi * (np.arange(size) - size // 2) / size


def as_field(image: np.ndarray) -> np.ndarray:
    """A real field φ [..., y, x], aligned with `to_image`, in the layout that `convolve` takes."""
    return np.ascontiguousarray(scipy.fft.ifftshift(image, _AXES), dtype=np.float32)


@kernel
def convolve(kspace: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    """out = m̂ ∗ φ̂ = F(φ · F⁻¹m̂), which is self-adjoint since φ is real.

    kspace and out: complex64 [any, y, x], centred, and possibly the same array. field: float32 [y, x], from
    `as_field`. A convolution commutes with shifts, so k-space needs none.
    """
    count, ny, nx = kspace.shape
    axes = np.array([1, 2], dtype=np.int64)
    c2c(kspace, out, axes, False, 1.0, 1)
    scale = np.float32(1.0 / (ny * nx))
    for item in range(count):
        for y in range(ny):
            for x in range(nx):
                weight, value = field[y, x] * scale, out[item, y, x]
                out[item, y, x] = complex(value.real * weight, value.imag * weight)
    c2c(out, out, axes, True, 1.0, 1)
