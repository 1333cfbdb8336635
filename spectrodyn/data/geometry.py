"""Where the images and the targets lie: in the slice, and in the patient if the scan says so."""

from dataclasses import dataclass
from typing import cast

import msgspec
import numpy as np

from spectrodyn.data.raw import Acquisition

Vector = tuple[float, float, float]

LPS_TO_RAS = np.array([-1.0, -1.0, 1.0])
"""The factors that turn LPS (left, posterior, superior) into RAS (right, anterior, superior), and back."""
_SKEW = 0.01
"""Stated directions must be of unit length and at right angles to within this. Headers round them far less."""


def vector(values: np.ndarray) -> Vector:
    """Three numbers as plain floats."""
    return cast(Vector, tuple(np.asarray(values, float).tolist()))


class Orientation(msgspec.Struct, frozen=True):
    """The slice in the patient's LPS system."""

    centre_m: Vector
    """The place of pixel n // 2."""
    x_axis: Vector
    y_axis: Vector
    normal: Vector

    @classmethod
    def of(cls, readout: Acquisition | None) -> "Orientation | None":
        """What a readout's header states, or None if its directions are missing or are not a pair of axes."""
        if readout is None:
            return None
        position, x, y, z = (
            readout.fields[n].astype(float) for n in ("position", "read_dir", "phase_dir", "slice_dir")
        )
        if not np.isfinite([position, x, y]).all() or np.abs([x @ x - 1, y @ y - 1, x @ y]).max() > _SKEW:
            return None
        normal = np.cross(x, y)
        return cls(vector(position / 1e3), vector(x), vector(y), vector(-normal if normal @ z < 0 else normal))

    @property
    def axes(self) -> np.ndarray:
        """[(x, y, normal), (L, P, S)]. A vector v in the slice is `v @ axes[:2]` in LPS."""
        return np.array([self.x_axis, self.y_axis, self.normal])


class TargetPlace(msgspec.Struct, frozen=True):
    """Where a target began, measured from pixel n // 2. For a region, this is its centroid."""

    name: str
    x_m: float
    y_m: float
    lps_m: Vector | None = None
    """The same place in the patient, if the orientation is known."""


@dataclass(frozen=True)
class Geometry:
    """The event that comes once, before the first estimate. The encoded grid and the images share pixel n // 2."""

    shape: tuple[int, int]
    """(y, x) of the images."""
    pixel_m: tuple[float, float]
    """(y, x)."""
    thickness_m: float | None
    orientation: Orientation | None
    """None if the scan does not state it."""
    targets: tuple[TargetPlace, ...] = ()
