"""Targets: the points and regions whose motion the user wants."""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.geometry import Geometry, TargetPlace, vector
from spectrodyn.data.grid import Grid

START_S = 0.7
"""A target is the tissue that was at its place, on average, over this first part of the scan."""
_USUAL_THICKNESS_M = 0.01
"""A point in the patient may be one slice thickness from the plane, or this far if the scan states no thickness."""


def at_start(time_s: np.ndarray) -> np.ndarray:
    """Which of these increasing times fix the zero: those before `START_S`, or the first few if the data begin late."""
    return np.asarray(time_s < max(START_S, time_s[0] + START_S / 2))


@dataclass(frozen=True)
class Target:
    """A point, or a region whose displacement is the mean over its points."""

    name: str
    points_px: np.ndarray
    """[point, (x, y)]: columns and rows of the encoded grid, which need not be whole."""


@dataclass(frozen=True)
class Points:
    """The user's named points."""

    names: tuple[str, ...]
    positions_m: np.ndarray
    """[point, (x, y)] from pixel n // 2 along the image's axes, or [point, (L, P, S)] in the patient."""


@dataclass(frozen=True)
class Regions:
    """The user's label image on the reconstruction grid. Each label but 0 is a target, named by its number."""

    labels: np.ndarray


Targets = Points | Regions


def check_targets(targets: Targets, shape: tuple[int, int], fov_m: tuple[float, float]) -> None:
    """Refuse targets that do not fit an image of this size, (y, x). Points in the patient wait for `place_targets`."""
    if isinstance(targets, Regions):
        if targets.labels.shape != shape:
            hint = " It may be transposed." if targets.labels.shape == shape[::-1] else ""
            raise InputError(
                f"The targets' label image is {' × '.join(map(str, targets.labels.shape))}, but the scan's "
                f"reconstruction grid is {shape[0]} × {shape[1]} [y, x]. Draw the regions on that grid.{hint}"
            )
    elif targets.positions_m.shape[1] == 2:
        size = np.array(shape[::-1])
        pixel_mm = 1e3 * np.array(fov_m[::-1]) / size
        low, high = (-0.5 - size // 2) * pixel_mm, (size - 0.5 - size // 2) * pixel_mm
        for name, at in zip(targets.names, 1e3 * targets.positions_m, strict=True):
            if not ((low <= at) & (at <= high)).all():
                raise InputError(
                    f"The target {name!r}, at x = {at[0]:.4g} and y = {at[1]:.4g} mm, is outside the image, which "
                    f"spans x from {low[0]:.4g} to {high[0]:.4g} mm and y from {low[1]:.4g} to {high[1]:.4g} mm. Give "
                    "millimetres from the centre pixel, n // 2."
                )


def place_targets(targets: Targets, geometry: Geometry, grid: Grid) -> tuple[tuple[Target, ...], Geometry]:
    """The targets on the encoded grid, and `geometry` with their places."""
    names, points_m = _in_slice(targets, geometry)
    centre_px, orientation = np.array(grid.shape[::-1]) // 2, geometry.orientation
    placed, places = [], []
    for name, points in zip(names, points_m, strict=True):
        placed.append(Target(name, points[:, :2] / grid.pixel_m[::-1] + centre_px))
        mean = points.mean(axis=0)
        lps = None if orientation is None else vector(orientation.centre_m + mean @ orientation.axes[: len(mean)])
        places.append(TargetPlace(name, float(mean[0]), float(mean[1]), lps))
    return tuple(placed), replace(geometry, targets=tuple(places))


def _in_slice(targets: Targets, geometry: Geometry) -> tuple[tuple[str, ...], list[np.ndarray]]:
    """Each target's name, and its points in metres along x, y and, if it was given in the patient, the normal."""
    if isinstance(targets, Regions):
        labels = [label for label in np.unique(targets.labels).tolist() if label]
        pixels = (np.argwhere(targets.labels == label) - np.array(geometry.shape) // 2 for label in labels)
        return tuple(map(str, labels)), [(offsets * geometry.pixel_m)[:, ::-1] for offsets in pixels]
    positions_m = targets.positions_m
    if positions_m.shape[1] == 3:
        if geometry.orientation is None:
            raise InputError(
                "The targets are in patient coordinates, but the scan does not state its position and directions. "
                "Give them along the image's axes, in a CSV with the columns name, x_mm and y_mm."
            )
        positions_m = (positions_m - geometry.orientation.centre_m) @ np.linalg.inv(geometry.orientation.axes)
        reach_m = geometry.thickness_m or _USUAL_THICKNESS_M
        for name, distance_m in zip(targets.names, np.abs(positions_m[:, 2]), strict=True):
            if distance_m > reach_m:
                raise InputError(
                    f"The target {name!r} is {1e3 * distance_m:.1f} mm from the slice's plane, and at most "
                    f"{1e3 * reach_m:.3g} mm is accepted. Place it in the slice, and check that LPS and RAS are not "
                    "mixed up."
                )
    (ny, nx), (height_m, width_m) = geometry.shape, geometry.pixel_m
    check_targets(Points(targets.names, positions_m[:, :2]), geometry.shape, (ny * height_m, nx * width_m))
    return targets.names, list(positions_m[:, None])
