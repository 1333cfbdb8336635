"""Whether the warp form's fields merely translate a compartment, as a phantom's do, and how far.

A field is measured only across the image's edges, so only those count.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from spectrodyn.data.events import Basis
from spectrodyn.operators.tissue import sample

_ROUNDS = 8  # of reweighting
_SCALE = 0.05  # of the motion: an edge that is further than this from the translation counts ever less
_AGREEMENT = 0.1  # an edge within this share of the motion moves with its compartment
_RIGID = 0.7  # the share of the edges that must. The fields are smooth, so those beside other compartments do not.
_FOLLOWED = 120  # edge pixels, which is most of a phantom's outline
_ITERATIONS = 4  # of d ← u(x + d). Each gains a factor of the field's slope, which is under a fifth here.


@dataclass(frozen=True)
class Translation:
    """The translation that best fits a region's edges."""

    rms_m: float
    rigid: bool
    """Whether it is all that the region does."""
    points_px: np.ndarray
    """[edge, (x, y)]: the strongest of the edges that move with it."""
    shares: np.ndarray
    """[(x, y), edge, (x, y)]: takes their displacements to it."""

    @classmethod
    def of(cls, basis: Basis, spread: np.ndarray, magnitude: np.ndarray, region: np.ndarray) -> "Translation":
        """`spread` is the covariance of q."""
        region = binary_dilation(region)
        slopes = np.stack(np.gradient(magnitude, *basis.pixel_m)[::-1])[:, region]
        strength = np.linalg.norm(slopes, axis=0) + 1e-30
        normals = slopes / strength
        across = np.einsum("ax,pax->xp", normals, basis.fields[..., region])
        weights = strength**2 * (((across @ spread) * across).sum(axis=1) + 1e-30)  # at first, still edges have no say
        for _ in range(_ROUNDS):
            shift = _least_squares(normals, weights) @ across
            error, variance = across - normals.T @ shift, shift @ spread @ shift.T
            errors2 = ((error @ spread) * error).sum(axis=1) / (np.trace(variance) + 1e-30)
            weights = strength**2 / (1 + errors2 / _SCALE**2) ** 2
        # An edge along the motion agrees with any translation, and so says nothing.
        votes = strength**2 * np.einsum("ax,ab,bx->x", normals, variance, normals)
        rigid = votes[errors2 < _AGREEMENT**2].sum() > _RIGID * votes.sum()
        best = np.argsort(-weights)[:_FOLLOWED]
        shares = _least_squares(normals[:, best], weights[best])[..., None] * normals[:, best].T
        return cls(float(np.sqrt(np.trace(variance))), bool(rigid), np.argwhere(region)[best, ::-1], shares)

    def follow(self, basis: Basis, q_m: np.ndarray) -> np.ndarray:
        """[time, (x, y)] from q [time, field].

        A smooth field is not uniform over the places that an edge passes, so each edge is followed to where it is.
        """
        moved_m, fields = np.zeros((len(q_m), *self.points_px.shape)), basis.fields.reshape(-1, *basis.fields.shape[2:])
        for _ in range(_ITERATIONS):
            values = sample(fields, (self.points_px + moved_m / basis.pixel_m[::-1]).reshape(-1, 2))
            moved_m = np.einsum("tp,tepa->tea", q_m, values.reshape(*moved_m.shape[:2], -1, 2))
        return np.tensordot(moved_m, self.shares, ((1, 2), (1, 2)))


def _least_squares(normals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[(x, y), edge]: takes the displacements across the edges to the translation."""
    gram = normals * weights @ normals.T
    return np.linalg.solve(gram + (1e-9 * np.trace(gram) + 1e-300) * np.eye(2), normals * weights)
