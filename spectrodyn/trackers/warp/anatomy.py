"""What a history says of the tissue: its fields in metres, where it moves, and how sure the fields are."""

from dataclasses import dataclass

import numpy as np

from spectrodyn.data.events import Basis
from spectrodyn.data.targets import at_start
from spectrodyn.operators.warp import MOTION
from spectrodyn.trackers.warp.fit import History
from spectrodyn.trackers.warp.model import GAINS

_MOVING = 0.3  # of the motion of the tissue that moves most
_LEAST_MOTION_M = 2e-4  # tissue that moves less is still: about the error of the fields


@dataclass(frozen=True)
class Anatomy:
    """On the model's grid. Here q holds the modes' coordinates alone, in metres."""

    basis: Basis
    scale_m: np.ndarray
    """[mode]: the metres in a unit of the model's own coordinate."""
    tissue: np.ndarray
    """bool [y, x]: where there is signal."""
    moving: np.ndarray
    """bool [y, x]: the tissue that moves."""
    variance_m2: np.ndarray
    """[(x, y), y, x]: the error of the field at a usual q."""
    centre_m: np.ndarray
    """[mode]: the mean of q."""
    inverse_spread: np.ndarray
    """[mode, mode]: the inverse of its covariance."""

    def allows(self, change: np.ndarray) -> bool:
        """Whether a change [frame, mode] of the model's own coordinates is within the error of the surest tissue."""
        moved_m2 = ((change * self.scale_m) ** 2).sum(axis=1).mean()
        return bool(moved_m2 <= np.percentile(self.variance_m2.sum(axis=0)[self.tissue], 20))

    def excursion(self, q_m: np.ndarray) -> np.ndarray:
        """[...]: the squared Mahalanobis distance of q [..., mode] from what has been seen, a mode. Its mean is 1."""
        offset = q_m - self.centre_m
        return ((offset @ self.inverse_spread) * offset).sum(axis=-1) / max(len(self.centre_m), 1)


def anatomy_of(history: History, pixel_m: tuple[float, float], id: int, variance_px2: np.ndarray) -> Anatomy:
    model, time_s = history.model, history.frames.time_s
    size_m = np.array(pixel_m[::-1])[:, None, None]
    tissue = model.tissue
    fields_m = model.fields[GAINS:, MOTION] * size_m
    scale_m = np.sqrt((fields_m**2).sum(axis=1)[:, tissue].mean(axis=1)) + 1e-12
    fields, q_m = (fields_m / scale_m[:, None, None, None]).astype(np.float32), history.q[:, GAINS:] * scale_m
    start_m = np.tensordot(q_m[at_start(time_s)].mean(axis=0), fields, 1).astype(np.float32)
    basis = Basis(tuple(f"mode_{p + 1}" for p in range(len(fields))), fields, pixel_m, id, start_m)

    centred = q_m - q_m.mean(axis=0)
    spread = centred.T @ centred / len(q_m)
    motion_m2 = np.einsum("payx,payx->ayx", np.tensordot(spread, fields, 1), fields)
    motion_m = np.sqrt(np.abs(motion_m2.sum(axis=0)))
    moving = tissue & (motion_m > max(_MOVING * np.percentile(motion_m[tissue], 95), _LEAST_MOTION_M))

    variance_m2 = variance_px2 * size_m**2
    inverse_spread = np.linalg.inv(spread + 1e-12 * np.eye(len(spread)))
    return Anatomy(basis, scale_m, tissue, moving, variance_m2.astype(np.float32), q_m.mean(axis=0), inverse_spread)
