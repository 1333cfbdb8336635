"""The encoded grid that the solvers work on, and the reconstruction grid that users see."""

import math
from dataclasses import dataclass

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Header
from spectrodyn.settings.input import InputSettings

_FOV_MM = (2.0, 1e4)
"""Outside this range, a field of view is in another unit."""


@dataclass(frozen=True)
class Plane:
    """A centred grid of pixels: index n // 2 is at the origin."""

    shape: tuple[int, int]
    fov_m: tuple[float, float]
    """(y, x), as is `shape`."""

    @property
    def pixel_m(self) -> tuple[float, float]:
        return self.fov_m[0] / self.shape[0], self.fov_m[1] / self.shape[1]


def recon_shape(header: Header) -> tuple[int, int]:
    """(y, x) of a mask and of the images."""
    encoded, recon = header.encoded.matrix, header.recon.matrix
    return recon[1] or encoded[not header.radial], recon[0] or encoded[0]


def planes(header: Header, settings: InputSettings) -> tuple[Plane, Plane]:
    """The encoded plane, with all its oversampling, and the reconstruction plane."""
    encoded_shape, shape = (header.encoded.matrix[1], header.encoded.matrix[0]), recon_shape(header)
    encoded, recon = np.array(header.encoded.fov_mm[1::-1]), np.array(header.recon.fov_mm[1::-1])
    if header.radial:  # along y, a header may count the spokes or leave out the oversampling
        encoded_shape, encoded = (encoded_shape[1],) * 2, encoded[[1, 1]]
    ratio = np.divide(encoded_shape, shape)
    if not encoded.all() and not recon.all():
        if not settings.fov_mm:
            also = "" if header.tr_ms or settings.tr_ms else " It states no TR either: give --tr-ms (input.tr_ms)."
            raise InputError(
                f"The scan does not state its field of view as a number. Give --fov-mm (input.fov_mm).{also}"
            )
        recon = np.array(shape, float)  # square pixels, scaled below
    encoded = encoded if encoded.all() else recon * ratio
    recon = recon if recon.all() else encoded / ratio
    scale = np.full(2, settings.fov_mm / recon[1] if settings.fov_mm else 1.0)
    scale[0] = settings.phase_fov_mm / recon[0] if settings.phase_fov_mm else scale[0]
    encoded, recon = encoded * scale, recon * scale
    if not all(_FOV_MM[0] <= size <= _FOV_MM[1] for size in (*encoded, *recon)):
        raise InputError(
            f"A field of view of {recon[1]:.4g} × {recon[0]:.4g} mm (encoded, {encoded[1]:.4g} × {encoded[0]:.4g}) is "
            "not plausible: it may be in another unit. Give --fov-mm (input.fov_mm)."
        )
    (encoded_y, encoded_x), (recon_y, recon_x) = (encoded / 1e3).tolist(), (recon / 1e3).tolist()
    return Plane(encoded_shape, (encoded_y, encoded_x)), Plane(shape, (recon_y, recon_x))


def fold_labels(labels: np.ndarray, source: Plane, target: Plane) -> np.ndarray:
    """`labels` on another plane. Rows beyond a smaller field of view fold into it, as the image does with SENSE."""
    folds = math.ceil((source.fov_m[0] / target.fov_m[0] - 1) / 2 - 1e-3)
    count = 2 * max(folds, 0) + 1
    tall = Plane((count * target.shape[0], target.shape[1]), (count * target.fov_m[0], target.fov_m[1]))
    return resample(labels, source, tall).reshape(count, *target.shape).max(axis=0)


def resample(image: np.ndarray, source: Plane, target: Plane) -> np.ndarray:
    """`image` [..., y, x] on another plane: labels by their nearest pixel, other values linearly, and 0 outside."""
    labels = image.dtype.kind in "biu"
    for axis in (-2, -1):
        size, count = source.shape[axis], target.shape[axis]
        step = target.pixel_m[axis] / source.pixel_m[axis]
        if size == count and abs(step - 1) < 1e-6:
            continue
        position = np.round((np.arange(count) - count // 2) * step + size // 2, 4)
        inside = (position >= -0.5) & (position < size)
        position = np.clip(position, 0, size - 1)
        rows = np.moveaxis(image, axis, -1)
        if labels:
            rows = rows[..., np.floor(position + 0.5).astype(int)]
        else:
            below, weight = position.astype(int), position % 1
            rows = rows[..., below] * (1 - weight) + rows[..., np.minimum(below + 1, size - 1)] * weight
        image = np.moveaxis((rows * inside).astype(image.dtype), -1, axis)
    return np.ascontiguousarray(image)
