"""A result's images and displacement fields as NIfTI, laid out as ITK writes them."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import nibabel
import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.geometry import LPS_TO_RAS, Geometry
from spectrodyn.results import layout
from spectrodyn.results.images import GROUP
from spectrodyn.results.result import Result
from spectrodyn.results.tables import TableFile

IMAGES, FRAMES, FIELDS = "images.nii.gz", "frames.csv", "fields"
_FIELD_LAYERS = 3  # across the slice's thickness: ITK reads a field of one layer as 2D, which drops its orientation
_MOST_FRAMES = 2**15 - 1  # NIfTI-1 counts in 16 bits


def export_nifti(
    result: Result, out: Path, *, start_s: float = -math.inf, stop_s: float = math.inf, overwrite: bool = False
) -> tuple[int, int]:
    """Write the images from `start_s` to `stop_s`, the field at each, and a table of both. Returns how many of each.

    A field maps the tissue's place at the start of the scan to its place in that image. Its vectors are in LPS
    millimetres, which is what ITK expects of the intent `vector`.
    """
    times_s, pixels, geometry = _read_images(result, start_s, stop_s)
    if not overwrite and (taken := next((name for name in (IMAGES, FRAMES, FIELDS) if (out / name).exists()), None)):
        raise InputError(f"{out} already holds {taken}. Choose another folder, or pass --overwrite.")
    (out / FIELDS).mkdir(parents=True, exist_ok=True)
    for earlier in (out / FIELDS).glob("field_*.nii.gz"):
        earlier.unlink()
    step_s = float(np.ptp(times_s) / max(len(times_s) - 1, 1)) or 1.0
    movie = _volume(pixels.T[:, :, None], geometry)
    movie.header["pixdim"][4], movie.header["toffset"] = step_s, times_s[0]
    nibabel.save(movie, out / IMAGES)
    rows = []
    for frame, time_s in enumerate(times_s.tolist()):
        field_mm = 1e3 * _field(result, time_s, geometry).T @ _axes(geometry)[:2]
        known = float(np.isfinite(field_mm).all(axis=-1).mean())
        name = f"{FIELDS}/field_{frame:05d}.nii.gz" if known else ""
        if known:
            volume = _volume(np.repeat(field_mm[:, :, None, None], _FIELD_LAYERS, axis=2), geometry)
            volume.header.set_intent("vector")
            nibabel.save(volume, out / name)
        rows.append((frame, time_s, name, known, result.quality_at(time_s)))
    with (out / FRAMES).open("wb") as file:
        TableFile(file, ("frame", "time_s", "field", "known_fraction", "quality")).extend(rows)
    return len(rows), sum(bool(row[2]) for row in rows)


def _read_images(result: Result, start_s: float, stop_s: float) -> tuple[np.ndarray, np.ndarray, Geometry]:
    """The times and the pixels [image, y, x] in the range, and where they lie."""
    try:
        with h5py.File(result.folder / layout.IMAGES, "r") as file:
            group = file[GROUP]
            times_s = np.array([_time_of(meta) for meta in group.get("attributes", ())])
            chosen = np.flatnonzero((start_s <= times_s) & (times_s <= stop_s))
            if not 0 < len(chosen) <= _MOST_FRAMES:
                raise InputError(
                    f"The result has {len(chosen)} images in that time, and 1 to {_MOST_FRAMES} can be exported. "
                    "Change --start-s and --stop-s, or reconstruct with an image_rate_hz above 0."
                )
            pixels, fov_mm = group["data"][chosen[0] : chosen[-1] + 1, 0, 0], group["header"][0]["field_of_view"]
    except (OSError, KeyError, ElementTree.ParseError) as error:
        raise InputError(f"The result's {layout.IMAGES} cannot be read ({error}). Is it still being written?") from None
    (ny, nx), (width_m, height_m, thickness_m) = pixels.shape[1:], (fov_mm / 1e3).tolist()
    geometry = result.geometry or Geometry((ny, nx), (height_m / ny, width_m / nx), None, None)
    return times_s[chosen], pixels, replace(geometry, thickness_m=thickness_m)


def _time_of(meta: bytes) -> float:
    return float(ElementTree.fromstring(meta).findtext("meta[name='spectrodyn_time_s']/value", "nan"))


def _field(result: Result, time_s: float, geometry: Geometry) -> np.ndarray:
    """[(x, y), y, x] on the images' grid. Older versions kept it on the encoded grid, which may be another."""
    field_m = result.field(time_s)
    return field_m if field_m.shape[1:] == geometry.shape else np.full((2, *geometry.shape), np.nan)


def _axes(geometry: Geometry) -> np.ndarray:
    return np.eye(3) if geometry.orientation is None else geometry.orientation.axes


def _volume(values: np.ndarray, geometry: Geometry) -> Any:
    """`values` are [x, y, layer, …]. Without an orientation the codes are 0, NIfTI's mark for "unknown"."""
    size_mm = 1e3 * np.array([*geometry.pixel_m[::-1], geometry.thickness_m]) / [1, 1, values.shape[2]]
    volume = nibabel.Nifti1Image(values.astype(np.float32), None)
    volume.header["pixdim"][1:4] = size_mm
    volume.header.set_xyzt_units("mm", "sec")
    volume.header["descrip"] = b"spectrodyn" if geometry.orientation else b"spectrodyn, orientation unknown"
    if geometry.orientation is not None:
        steps_mm = size_mm[:, None] * geometry.orientation.axes
        first_mm = 1e3 * np.array(geometry.orientation.centre_m) - np.array(values.shape[:3]) // 2 @ steps_mm
        affine = np.vstack([LPS_TO_RAS[:, None] * np.vstack([steps_mm, first_mm]).T, [0, 0, 0, 1]])
        volume.set_qform(affine, "scanner")
        volume.set_sform(affine, "scanner")
    return volume
