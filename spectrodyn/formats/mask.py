"""A user's mask, from NPY, PNG or NIfTI."""

import gzip
import io
import math
import warnings
from pathlib import Path
from typing import BinaryIO

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.formats.mask_edges import MOST_LABELS, sharpen
from spectrodyn.formats.text import open_file
from spectrodyn.settings.input import Limits

_WHOLE = "The mask must hold whole numbers from 0 to 255: 0 for what is static, 1, 2, … for what moves."
_ROUNDING = 0.05
"""How far from a whole number a label may read back. Sixteen labels that are scaled to 8 bits err by up to 0.03."""


def load_mask(path: str | Path, limits: Limits | None = None, notices: list[Notice] | None = None) -> np.ndarray:
    """uint8 labels [y, x]: 0 is static, and 1, 2, … move. The format is told by the content.

    A warning about smoothed edges is added to `notices`.
    """
    side = (limits or Limits()).matrix
    with open_file(path, "mask file") as file:
        start = file.read(8)
        file.seek(0)
        read = _npy if start.startswith(b"\x93NUMPY") else _png if start.startswith(b"\x89PNG") else _nifti
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                values = read(file, side)
        except InputError:
            raise
        except Exception:  # three libraries, each with errors of its own
            raise InputError("The mask file is truncated or damaged. Save it again as NPY, PNG or NIfTI.") from None
    return as_labels(values, notices, shades=read is _png)


def as_labels(values: np.ndarray, notices: list[Notice] | None = None, *, shades: bool = False) -> np.ndarray:
    """Check an array of labels, and give it as uint8 [y, x], with sharp edges.

    If the values are `shades`, large ones are no labels themselves: they count up in the order of brightness.
    """
    values = np.asarray(values)
    if values.ndim > 2:
        values = np.squeeze(values)
    if values.ndim != 2 or not values.size:
        raise InputError(f"The mask has the shape {values.shape}. Give one slice, as an array [y, x].")
    if values.dtype.kind not in "biuf" or not np.all(np.abs(values) < 1e15):
        raise InputError(_WHOLE)
    values = _rounded(values.astype(float))
    if (sharp := sharpen(values)) is not None:
        if notices is not None:
            text = (
                "The mask has smoothed edges. Each grey pixel goes to the moving part beside it, or to the static part "
                "if it is faint. To decide this yourself, draw and resize the mask without smoothing."
            )
            notices.append(Notice("mask_smoothed", text))
        values = np.round(sharp) if np.abs(sharp - np.round(sharp)).max() <= 0.01 * np.ptp(sharp) else sharp
    levels, ranks = np.unique(values, return_inverse=True)
    if len(levels) > MOST_LABELS:
        raise InputError(
            f"The mask has {len(levels)} different values, so it looks like an image. Give each compartment one value "
            f"(at most {MOST_LABELS} in all), and draw without smoothing."
        )
    if levels[0] < 0 or (levels != np.floor(levels)).any():
        raise InputError(_WHOLE)
    if levels[-1] >= (MOST_LABELS if shades else 256):
        values = ranks.reshape(values.shape) + (levels[0] > 0)
    return np.ascontiguousarray(values, np.uint8)


def _rounded(values: np.ndarray) -> np.ndarray:
    """Labels that were stored as scaled integers read back as nearly whole numbers."""
    whole = np.round(values)
    near = np.abs(values - whole).max() <= max(_ROUNDING, whole.max() / 500)
    return whole if near and (whole.any() or not values.any()) else values


def _check_size(shape: tuple[int, ...], side: int) -> None:
    if math.prod(map(int, shape)) > side**2:
        raise InputError(
            f"The mask's size {shape} is past the limit of {side} × {side}. Give one slice on the scan's grid."
        )


def _npy(file: BinaryIO, side: int) -> np.ndarray:
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    _check_size(shape, side)
    if dtype.kind not in "biuf":
        raise InputError("The mask file holds objects, text or complex numbers. Save an array of whole numbers.")
    file.seek(0)
    return np.load(file, allow_pickle=False)


def _png(file: BinaryIO, side: int) -> np.ndarray:
    """Grey values, indices into a palette that starts with black, or else a number that grows with brightness."""
    from PIL import Image

    with Image.open(file, formats=["PNG"]) as image:
        _check_size(image.size, side)
        indexed = image.mode == "P" and not any((image.getpalette() or [])[:3]) and "transparency" not in image.info
        if indexed or image.mode not in ("P", "LA", "RGB", "RGBA"):
            values = np.asarray(image).astype(np.int64)
        else:
            red, green, blue, opaque = np.moveaxis(np.asarray(image.convert("RGBA")).astype(np.int64), -1, 0)
            values = (3 * red + 6 * green + blue) * 2**24 + red * 2**16 + green * 2**8 + blue
            if not opaque.all():  # the background is then what is clear, not what is black
                values = (values + MOST_LABELS) * (opaque > 0)
    return values


def _nifti(file: BinaryIO, side: int) -> np.ndarray:
    """NIfTI's first axis is x. The affine is not used."""
    import nibabel

    most = 8 * side**2 + 2**20
    compressed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    data = (gzip.GzipFile(fileobj=file) if compressed else file).read(most)
    kinds = {(344, b"n+1\0"): nibabel.Nifti1Header, (4, b"n+2\0"): nibabel.Nifti2Header}
    kind = next((kind for (offset, mark), kind in kinds.items() if data.startswith(mark, offset)), None)
    if kind is None:
        raise InputError("The mask file is not NPY, PNG or NIfTI (.nii, .nii.gz). Save it as one of those.")
    header = kind(data[: kind.sizeof_hdr], check=False)
    _check_size(header.get_data_shape(), side)
    return np.asarray(header.data_from_fileobj(io.BytesIO(data))).T
