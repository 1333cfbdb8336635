"""What stays the same throughout a scan in the warp form: the model's grid, and the user's mask and targets on it."""

import numpy as np

from spectrodyn.numerics.fourier import to_image, to_kspace
from spectrodyn.operators.cartesian import Cartesian
from spectrodyn.operators.radial import Radial
from spectrodyn.operators.sampling import Sampling
from spectrodyn.operators.splines import SplineGrid
from spectrodyn.operators.warp import Warp
from spectrodyn.trackers.protocol import Setup

_FRAME_S = 0.022  # tissue moves by well under a pixel in this time
_RADIAL_SHARE = 2 / 3  # of `warp.matrix`, since spokes cost several times as much to encode


class Layout:
    """The model's grid has the scan's field of view, and at most `warp.matrix` pixels across."""

    def __init__(self, setup: Setup) -> None:
        grid, self.settings = setup.grid, setup.settings
        sides_m, self._whole = np.array(grid.fov_m), grid.shape
        matrix = self.settings.warp.matrix * (1 if grid.spoke_radii is None else _RADIAL_SHARE)
        most = 2 * np.ceil(matrix * sides_m / sides_m.max() / 2)
        ny, nx = np.minimum(grid.shape, most).astype(int).tolist()
        self.shape, self.pixel_m = (ny, nx), (float(sides_m[0] / ny), float(sides_m[1] / nx))
        self.fov_m, self.radial, self.coils = grid.fov_m, grid.spoke_radii is not None, grid.coils
        self.sampling: Sampling = Radial(grid, self.shape) if self.radial else Cartesian(grid, self.shape)
        splines = SplineGrid(self.shape, self.pixel_m, self.settings.warp.intervals)
        self.warp = Warp(self.shape, splines, self.settings.warp.threads)
        self.frame_slots = max(round(_FRAME_S / grid.line_spacing_s), 1)
        self.frame_s = self.frame_slots * grid.line_spacing_s
        self.mask = None if setup.mask is None else _nearest(setup.mask, self.shape)
        self.labels: tuple[int, ...] = (0, 1) if setup.mask is None else tuple(np.unique(setup.mask).tolist())
        self.names = tuple(target.name for target in setup.targets)
        self.keys: tuple[int | str, ...] = (*self.labels, *self.names)
        """Of what is reported: the compartments, and then the targets."""
        size, whole = np.array(self.shape[::-1]), np.array(grid.shape[::-1])
        self.targets_px = [(target.points_px - whole // 2) * size / whole + size // 2 for target in setup.targets]

    def mask_on_scan(self, mask: np.ndarray) -> np.ndarray:
        return _nearest(mask, self._whole)

    def image_on_scan(self, image: np.ndarray) -> np.ndarray:
        """A complex image, interpolated to the scan's grid."""
        if self.shape == self._whole:
            return image
        before = np.array(self._whole) // 2 - np.array(self.shape) // 2
        after = np.subtract(self._whole, self.shape) - before
        return to_image(np.pad(to_kspace(image), np.column_stack([before, after])))


def _nearest(labels: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Labels on another grid with the same field of view."""
    rows, columns = (
        np.clip(np.rint((np.arange(new) - new // 2) * old / new).astype(int) + old // 2, 0, old - 1)
        for old, new in zip(labels.shape, shape, strict=True)
    )
    return labels[np.ix_(rows, columns)]
