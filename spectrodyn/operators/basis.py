"""Spatial bases Φ: the displacement is u(r, t) = Σ_p φ_p(r) q_p(t)."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.interpolate import BSpline

from spectrodyn.data.errors import InputError
from spectrodyn.numerics.fourier import as_field

MOST_FIELDS = 256
"""The q block's cost grows with the cube of this."""


@dataclass(frozen=True)
class SpatialBasis:
    """Fields φ_jp = Σ_s mix[p, j, s] · shapes[s], which have no unit, so that q is in metres."""

    names: tuple[str, ...]
    shapes: np.ndarray
    """[shape, y, x], aligned with the image."""
    mix: np.ndarray
    """float32 [field, (x, y), shape]"""
    rigid: bool = False
    """Whether fields 2c and 2c + 1 translate the c-th compartment, at right angles."""

    @cached_property
    def fields(self) -> np.ndarray:
        """float32 [field, (x, y), y, x], aligned with the image."""
        return np.tensordot(self.mix, self.shapes, 1).astype(np.float32)

    @cached_property
    def kernel_shapes(self) -> np.ndarray:
        """`shapes` as the kernels take them."""
        return as_field(self.shapes)

    @cached_property
    def peaks(self) -> np.ndarray:
        """[field]: the largest displacement per unit of q."""
        return np.linalg.norm(self.fields, axis=1).max(axis=(1, 2))

    def main_axis(self, field: int) -> np.ndarray:
        """The unit vector along x or y, whichever way the field peaks."""
        components = self.fields[field].reshape(2, -1)
        axis, pixel = np.unravel_index(np.abs(components).argmax(), components.shape)
        return np.eye(2)[axis] * np.sign(components[axis, pixel])

    def flow(self, steps: np.ndarray) -> np.ndarray:
        """Σ_p φ_p · steps[t, p] as the kernels take it: [t, (x, y), y, x]."""
        return np.tensordot(np.tensordot(steps.astype(np.float32), self.mix, 1), self.kernel_shapes, 1)

    def turned(self, rotation: np.ndarray) -> "SpatialBasis":
        """The basis of the coordinates q @ rotation, for an orthogonal matrix."""
        return replace(self, mix=np.tensordot(rotation.T, self.mix, 1).astype(np.float32, order="C"))

    def averages(self, mask: np.ndarray, image: np.ndarray) -> np.ndarray:
        """[field, compartment, (x, y)]: each field's mean over each compartment, weighted by the image's energy."""
        weights = (mask == np.unique(mask)[:, None, None]) * (image.astype(np.float64) ** 2 + 1e-30)
        return np.einsum("pjyx,cyx->pcj", self.fields, weights / weights.sum(axis=(1, 2), keepdims=True))


def compartments(mask: np.ndarray) -> SpatialBasis:
    """The published basis: a translation along x and one along y for each label, the static one too."""
    return _along_both_axes({f"c{label}": mask == label for label in np.unique(mask)}, rigid=True)


def affine(mask: np.ndarray) -> SpatialBasis:
    """1, x and y along both axes in each compartment. x and y are 1 at half a field of view from the centre."""
    y, x = np.meshgrid(*((np.arange(size) - size // 2) / (size / 2) for size in mask.shape), indexing="ij")
    ramps = {"": 1.0, "_by_x": x, "_by_y": y}
    return _along_both_axes(
        {f"c{label}{name}": (mask == label) * ramp for label in np.unique(mask) for name, ramp in ramps.items()}
    )


def bspline(shape: tuple[int, int], intervals: int) -> SpatialBasis:
    """Products of cubic B-splines across the field of view, along both axes. They sum to 1."""
    knots = np.clip(np.arange(-3, intervals + 4) / intervals, 0, 1)
    rows, columns = (BSpline.design_matrix(np.linspace(0, 1, size), knots, 3).toarray().T for size in shape)
    return _along_both_axes(
        {f"row{i}_column{j}": np.outer(row, column) for i, row in enumerate(rows) for j, column in enumerate(columns)}
    )


def from_array(fields: np.ndarray, shape: tuple[int, int]) -> SpatialBasis:
    """A user's fields [field, (x, y), y, x], for a grid of `shape`."""
    _check(fields)
    if fields.shape[2:] != shape:
        raise InputError(
            f"The basis is {fields.shape[2]} x {fields.shape[3]}, but the scan's encoded grid is {shape[0]} x "
            f"{shape[1]} (lines x samples). Resample the basis to that."
        )
    components = np.array(fields, dtype=np.float32).reshape(-1, *shape)
    used = components.any(axis=(1, 2))
    mix = np.eye(len(components), dtype=np.float32)[:, used].reshape(len(fields), 2, -1)
    return SpatialBasis(tuple(f"field{p}" for p in range(len(fields))), components[used], np.ascontiguousarray(mix))


def load_basis(path: str | Path) -> np.ndarray:
    """Read a user's fields from an NPY file."""
    try:
        fields = np.lib.format.open_memmap(path, mode="r")
    except FileNotFoundError:
        raise InputError("The basis file does not exist. Check its path.") from None
    except (ValueError, EOFError, SyntaxError) as error:
        raise InputError("The basis is not a whole NPY file of numbers. Save the array with numpy.save.") from error
    _check(fields)
    return np.array(fields, dtype=np.float32)


def _check(fields: np.ndarray) -> None:
    if fields.ndim != 4 or fields.shape[1] != 2 or not 1 <= len(fields) <= MOST_FIELDS:
        raise InputError(
            f"The basis has the shape {fields.shape}. Give an array [field, 2, y, x] of 1 to {MOST_FIELDS} fields, "
            "with the x component first."
        )
    if fields.dtype.kind not in "biuf" or not np.isfinite(fields).all():
        raise InputError("The basis holds complex, infinite or NaN values. Give finite real numbers.")
    peaks = np.abs(fields, dtype=np.float64).max(axis=(1, 2, 3), initial=0)
    if len(odd := np.flatnonzero((peaks < 1e-3) | (peaks > 1e3))):
        raise InputError(f"Field {odd[0]} of the basis peaks at {peaks[odd[0]]:g}. Scale it to about 1, or remove it.")


def _along_both_axes(shapes: dict[str, np.ndarray], rigid: bool = False) -> SpatialBasis:
    count = len(shapes)
    mix = np.einsum("ps,aj->pajs", np.eye(count), np.eye(2)).reshape(2 * count, 2, count)
    names = tuple(f"{axis}_{name}" for name in shapes for axis in "xy")
    return SpatialBasis(names, np.array(list(shapes.values()), np.float32), mix.astype(np.float32, order="C"), rigid)
