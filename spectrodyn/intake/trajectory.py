"""Refusal of what is not 2D Cartesian, by the header, by stored trajectories, and by the signal itself."""

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Header

_REMEDY = "Only 2D Cartesian scans can be used."
_NAMES = {"epi": "EPI", "goldenangle": "golden-angle radial"}
_BEND = 0.25
"""Sample spacings by which a stored trajectory may leave an evenly sampled straight line."""


def check_header(header: Header) -> None:
    if header.encoded.matrix[2] > 1:
        raise InputError(f"The scan is 3D, with {header.encoded.matrix[2]} partitions. {_REMEDY}")
    if header.trajectory not in ("cartesian", "other"):
        name = _NAMES.get(header.trajectory, header.trajectory)
        raise InputError(f"The scan is non-Cartesian: its trajectory is {name}. {_REMEDY}")


def check_readout(acquisition: Acquisition, previous: Acquisition, header: Header) -> None:
    """Compare a readout with the `previous` one."""
    if acquisition.partition != previous.partition:
        raise InputError(f"The scan is 3D: kspace_encode_step_2 varies, whatever its header says. {_REMEDY}")
    if acquisition.trajectory.size and acquisition.trajectory.any():
        path = acquisition.trajectory[:, :2]
        path = path[acquisition.discard_pre : len(path) - acquisition.discard_post]
        if len(path) > 1 and not _is_cartesian(path):
            raise InputError(f"The scan is non-Cartesian: its stored trajectory is not lines along kx. {_REMEDY}")
    elif header.trajectory == "other":
        raise InputError(f'The scan may be non-Cartesian: its trajectory is "other", and is not stored. {_REMEDY}')


def _is_cartesian(path: np.ndarray) -> bool:
    if not np.isfinite(path).all():
        return False
    path = path.astype(float)
    step = (path[-1, 0] - path[0, 0]) / (len(path) - 1)
    path[:, 0] -= step * np.arange(len(path))
    return bool(np.ptp(path, axis=0).max() <= _BEND * abs(step))


def check_signal(power: np.ndarray) -> None:
    """Refuse a scan in which every line of `power` [line, sample] passes through the centre of k-space.

    On a Cartesian grid, the peak falls to a quarter within 0.6 / (the object's height in pixels) of all lines.
    """
    peaks = power.max(axis=1)
    if len(peaks) < 8 or np.quantile(peaks, 0.25) <= np.quantile(peaks, 0.97) / 4:
        return
    profile = np.median(power, axis=0)
    if profile.max() > 30 * np.median(profile):
        name = "spiral or centre-out radial" if profile.argmax() < len(profile) / 8 else "radial"
        raise InputError(
            f"The scan is non-Cartesian, whatever its header says: every readout passes through the centre of k-space, "
            f"as in a {name} scan. {_REMEDY}"
        )
