"""From fields and their coordinates to the displacement of given pieces of tissue. It needs numpy alone."""

import numpy as np

from spectrodyn.data.events import Basis

ITERATIONS = 12
"""Of the damped fixed-point iteration x ← x + DAMPING · (X + u(x) − x)."""
DAMPING = 0.7
"""It converges while the tissue is stretched or squeezed by less than about a factor of three."""


def sample(field: np.ndarray, points_px: np.ndarray) -> np.ndarray:
    """`field` [component, y, x] at `points_px` [point, (x, y)], bilinearly: [point, component]. Edges are held."""
    last = np.array(field.shape[:0:-1]) - 1
    points_px = np.clip(np.nan_to_num(points_px), 0, last)
    corner = np.minimum(points_px.astype(int), last - 1)
    (x, y), (right, down) = corner.T, (points_px - corner).T
    upper = field[:, y, x] * (1 - right) + field[:, y, x + 1] * right
    lower = field[:, y + 1, x] * (1 - right) + field[:, y + 1, x + 1] * right
    return (upper * (1 - down) + lower * down).T


def tissue_displacement(basis: Basis, coordinates_m: np.ndarray, points_px: np.ndarray) -> np.ndarray:
    """How far the tissue that began at `points_px` [point, (x, y)] has moved: [point, (x, y)] in metres."""
    field_m = np.tensordot(coordinates_m, basis.fields, 1)
    if basis.start_m is None:
        return sample(field_m, points_px)
    start_m, moved_m = sample(basis.start_m, points_px), np.zeros(points_px.shape)
    for _ in range(ITERATIONS):
        moved_m += DAMPING * (sample(field_m, points_px + moved_m / basis.pixel_m[::-1]) - start_m - moved_m)
    return moved_m
