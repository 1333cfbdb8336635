"""What both trackers of the penalty form make of their `Setup`, and what they refuse."""

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.operators import basis
from spectrodyn.trackers.penalty.problem import Layout
from spectrodyn.trackers.protocol import Setup


def layout_of(setup: Setup) -> Layout:
    grid, lines, penalty = setup.grid, setup.settings.lines_per_bin, setup.settings.penalty
    return Layout(grid, penalty, setup.bin_s, -(-grid.shape[0] // lines), min(grid.coils, penalty.coils))


def mask_of(setup: Setup) -> np.ndarray:
    """The labels. A non-rigid basis needs none, and then reports the whole object as compartment 1."""
    if setup.mask is not None:
        return setup.mask
    if setup.basis is None and setup.settings.penalty.basis == "compartments":
        raise InputError(
            "The penalty form's compartment basis needs a mask. Give one in which each label covers its part's whole "
            'path and no other signal, or set penalty.basis to "affine" or "bspline".'
        )
    return np.ones(setup.grid.shape, np.uint8)


def basis_of(setup: Setup, mask: np.ndarray) -> basis.SpatialBasis:
    penalty = setup.settings.penalty
    if setup.basis is not None:
        return basis.from_array(setup.basis, setup.grid.shape)
    if penalty.basis == "bspline":
        return basis.bspline(setup.grid.shape, penalty.spline_intervals)
    if (labels := len(np.unique(mask))) > basis.MOST_FIELDS // 6:
        raise InputError(
            f"The mask has {labels} labels, and the penalty form takes {basis.MOST_FIELDS // 6}. Merge some."
        )
    return basis.affine(mask) if penalty.basis == "affine" else basis.compartments(mask)


def require_memory(layout: Layout, fields: basis.SpatialBasis, frames: int) -> None:
    """Refuse a problem that would not fit: five arrays like m̂, five real ones, and the q block's matrices."""
    samples = layout.grid.shape[0] * layout.grid.shape[1]
    frame_bytes = samples * (5 * 8 * layout.coils + 5 * 4) + 8 * 8 * len(fields.names) ** 2
    if frames * frame_bytes > layout.settings.memory_mb * 1e6:
        raise InputError(
            f"The penalty form needs {frame_bytes / 1e6:.2g} MB for each bin, and {frames} bins exceed "
            f"penalty.memory_mb ({layout.settings.memory_mb:g}). Raise that, or use the transport form."
        )


def too_short(layout: Layout, frames: int) -> InputError:
    return InputError(
        f"The scan is too short for motion: it has {frames} bins, and the penalty form needs {layout.least_frames}. "
        "Acquire more repetitions."
    )
