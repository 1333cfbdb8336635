"""A mask whose edges were smoothed by a brush or by resizing has grey values that are no labels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_FAINT = 0.03
"""Differences below this share of the mask's range are ripple. Lanczos resizing leaves up to 2 % beside an edge."""
MOST_LABELS = 16
"""More values than this are an image, and not labels."""
_REACH = 6
"""Pixels from a part within which a grey one belongs to its edge: three deviations of a blur of two pixels."""


def sharpen(values: np.ndarray) -> np.ndarray | None:
    """`values` [y, x] with each grey edge given to the part beside it, or None if there are no such edges.

    A part is a plateau: a value that fills 3 × 3 pixels somewhere. An edge is a value that does not, and that lies
    between its neighbours' values.
    """
    if (values != np.floor(values)).any() and (step := np.ptp(values) * _FAINT / 3):
        values = np.round(values / step) * step  # interpolation leaves no two values quite equal
    levels, ranks = np.unique(values, return_inverse=True)
    if len(levels) < 3:
        return None
    ranks, (low, high) = ranks.reshape(values.shape), _extremes(values)
    solid = np.bincount(ranks[low == high], minlength=len(levels))
    sloping = np.bincount(ranks[(low < values) & (values < high)], minlength=len(levels))
    edges = np.count_nonzero((solid == 0) & (2 * sloping > np.bincount(ranks.ravel())))
    # Among small whole numbers, one or two thin labels are more likely meant, as for a wall around a part.
    plain = levels[-1] < MOST_LABELS and (levels == np.floor(levels)).all()
    if edges < (3 if plain else 1) or not solid.any():
        return None
    ripple = _FAINT * (levels[-1] - levels[0])
    plateaus: list[float] = []
    for level in levels[np.argsort(-solid, kind="stable")[: np.count_nonzero(solid)]]:
        if all(abs(level - other) > ripple for other in plateaus):
            plateaus.append(level)
    if levels[-1] > 1.5 * max(plateaus):
        plateaus.append(levels[-1])  # a part too thin for a plateau
    return _fill(values, np.sort(plateaus), ripple) if 1 < len(plateaus) <= MOST_LABELS else None


def _fill(values: np.ndarray, plateaus: np.ndarray, ripple: float) -> np.ndarray | None:
    """Give each pixel the value of one of the `plateaus`. None if most lie on no plateau, as in an image."""
    from scipy import ndimage

    def nearest(image: np.ndarray) -> np.ndarray:
        return plateaus[np.searchsorted((plateaus[1:] + plateaus[:-1]) / 2, image)]

    (low, high), snapped = _extremes(values), nearest(values)
    if np.mean(np.abs(values - snapped) <= ripple) < 0.5:
        return None
    core = (snapped > plateaus[0]) & (high - snapped <= ripple) & (snapped - low <= 4 * ripple)
    distance, place = ndimage.distance_transform_edt(~core, return_indices=True)
    beside = (distance <= _REACH) & core.any() & (snapped[tuple(place)] >= snapped)
    part = np.where(beside, snapped[tuple(place)], nearest(high))
    return np.where(values > plateaus[0] + ripple, part, plateaus[0])


def _extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value among each pixel and its eight neighbours."""
    windows = sliding_window_view(np.pad(values, 1, "edge"), (3, 3))
    return windows.min(axis=(2, 3)), windows.max(axis=(2, 3))
