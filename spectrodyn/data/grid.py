"""What the solvers know of a scan: its grid, and readouts on that grid.

Axis order everywhere is [compartment, coil, y, x]. k-space is centred: index n // 2 is k = 0, and an image is
`fftshift(ifft2(ifftshift(k), norm="ortho"))`.
"""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Grid:
    """The encoded grid, after readout oversampling is removed."""

    shape: tuple[int, int]
    """Lines and samples, (ny, nx). Phase oversampling is still in it."""
    pixel_m: tuple[float, float]
    """Pixel size, (y, x)."""
    measured: tuple[int, int]
    """Every readout holds samples [first, stop); an asymmetric echo leaves the others zero."""
    coils: int
    """Virtual coils, after compression."""
    line_spacing_s: float
    """Time from one readout to the next."""
    spoke_radii: tuple[float, ...] | None = None
    """For a radial scan, each sample's signed distance from the centre of k-space, in cycles per pixel. The samples
    are evenly spaced, the pixels are square, and `measured` counts these samples. None for a Cartesian scan."""

    @property
    def fov_m(self) -> tuple[float, float]:
        """(y, x)."""
        return self.shape[0] * self.pixel_m[0], self.shape[1] * self.pixel_m[1]

    def middle(self, shape: tuple[int, int]) -> tuple["Grid", slice, slice]:
        """The coarser grid that the middle of a Cartesian k-space gives, and its rows and columns in this one."""
        ny, nx = min(shape[0], self.shape[0]), min(shape[1], self.shape[1])
        top, left = self.shape[0] // 2 - ny // 2, self.shape[1] // 2 - nx // 2
        measured = (max(self.measured[0] - left, 0), min(self.measured[1] - left, nx))
        grid = replace(self, shape=(ny, nx), pixel_m=(self.fov_m[0] / ny, self.fov_m[1] / nx), measured=measured)
        return grid, slice(top, top + ny), slice(left, left + nx)


@dataclass(frozen=True, slots=True)
class Readout:
    """One imaging line, made uniform."""

    slot: int
    """Time in line spacings since the first imaging readout. It always increases; a step above 1 is a gap."""
    time_s: float
    """Time since the first imaging readout: within half a line spacing of `slot` line spacings."""
    line: int
    """Row of the grid."""
    samples: np.ndarray
    """complex64 [coil, x], finite, whitened, and scaled so that the noise has E|n|² ≈ 1."""
    angle_rad: float = 0.0
    """A spoke's direction: sample i has (kx, ky) = spoke_radii[i] · (cos, sin) of this angle. Its `line` is 0."""


@dataclass(frozen=True)
class Bin:
    """The readouts of `lines_per_bin` successive slots. In a gap there are none."""

    index: int
    time_s: float
    """The mean of its readouts' times, or of its slots' times if it is empty."""
    readouts: tuple[Readout, ...]
