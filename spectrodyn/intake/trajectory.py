"""Which kind of sampling a scan has, by its header, by its stored trajectories, and by the signal itself."""

from collections.abc import Sequence

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Header
from spectrodyn.intake.centre import sample_powers
from spectrodyn.settings.input import InputSettings

REMEDY = "Only 2D Cartesian and 2D radial scans can be used."
_CURVATURE = 0.25
"""Sample spacings by which a stored trajectory may leave an evenly sampled straight line."""


def check_header(header: Header) -> None:
    if header.trajectory in ("epi", "spiral"):
        raise InputError(f"The scan's trajectory is {header.trajectory.replace('epi', 'EPI')}. {REMEDY}")


def check_flat(acquisition: Acquisition, previous: Acquisition) -> None:
    """Refuse a readout that leaves the plane of the `previous` one. A header may state partitions that are not used.

    A trajectory's third column is kz or a density weight. A weight is never negative, and one that is level along a
    readout is the same for all.
    """
    if acquisition.partition != previous.partition:
        raise InputError(f"The scan is 3D: it has several partitions (kspace_encode_step_2). {REMEDY}")
    if acquisition.trajectory.shape[1] > 2 and previous.trajectory.shape[1] > 2:
        least, most = acquisition.trajectory[:, 2].min(), acquisition.trajectory[:, 2].max()
        moved = least != previous.trajectory[0, 2] if least == most else least < 0
        if moved and max(-least, most) > 1e-4 * np.abs(acquisition.trajectory[:, :2]).max():
            raise InputError(f"The scan is 3D: its stored trajectory varies in kz. {REMEDY}")


def is_stored(acquisition: Acquisition) -> bool:
    return bool(acquisition.trajectory.size and acquisition.trajectory[:, :2].any())


def straight(path: np.ndarray) -> tuple[complex, complex]:
    """The first point and the step, as kx + i ky, of `path` [sample, axis]. Any other shape is refused."""
    if len(path) > 1 and np.isfinite(path[:, :2]).all():
        k = path[:, 0].astype(float) + (1j * path[:, 1].astype(float) if path.shape[1] > 1 else 0j)
        step = (k[-1] - k[0]) / (len(k) - 1)
        if step and np.abs(k - k[0] - step * np.arange(len(k))).max() <= _CURVATURE * abs(step):
            return complex(k[0]), complex(step)
    raise InputError(
        "The scan is non-Cartesian, and not radial: its stored trajectory is a spiral or another curve, or is sampled "
        f"unevenly, as on a gradient's ramp. {REMEDY}"
    )


def stored_line(acquisition: Acquisition) -> tuple[float, float] | None:
    """The ky of a stored trajectory that runs along kx, and the size of its step. None if it runs another way."""
    kept = slice(acquisition.discard_pre, len(acquisition.trajectory) - acquisition.discard_post)
    path = acquisition.trajectory[kept][acquisition.data[:, kept].any(axis=0)]  # without zero-padding
    start, step = straight(path)
    return (start.imag, abs(step)) if abs(step.imag) * len(path) <= _CURVATURE * abs(step) else None


def is_radial(opening: Sequence[Acquisition], header: Header, settings: InputSettings) -> bool:
    """Whether the first readouts are spokes. If they are not, they are Cartesian lines, or are refused."""
    if settings.spoke_step_deg is None and any(map(is_stored, opening)):
        return any(stored_line(acquisition) is None for acquisition in opening if is_stored(acquisition))
    radial = header.radial or settings.spoke_step_deg is not None
    if radial or settings.check_trajectory:
        profile = _common_profile(opening)
        if profile is not None and profile.argmax() < len(profile) / 8:
            raise InputError(
                "The scan is non-Cartesian, whatever its header says: every readout starts at the centre of k-space, "
                f"as in a spiral or centre-out radial scan, and no trajectory is stored. {REMEDY}"
            )
        radial = radial or profile is not None
    if radial and header.encoded.matrix[2] > 2:
        raise InputError(f"The scan is 3D radial, with a matrix of {header.encoded.matrix[2]} along z. {REMEDY}")
    if header.trajectory == "other" and not radial:
        raise InputError(f'The scan may be non-Cartesian: its trajectory is "other", and is not stored. {REMEDY}')
    return radial


def _common_profile(opening: Sequence[Acquisition]) -> np.ndarray | None:
    """The usual power along a readout, if every readout passes through the centre of k-space.

    On a Cartesian grid, the peak falls to a quarter within 0.6 / (the object's height in pixels) of all lines.
    """
    length = min(acquisition.data.shape[1] for acquisition in opening)
    power = np.array([sample_powers(a.data[:, :length]) for a in opening])
    if len(power) < 16 or not np.isfinite(power).all():
        return None
    peaks, profile = power.max(axis=1), np.median(power, axis=0)
    through_centre = np.quantile(peaks, 0.25) > np.quantile(peaks, 0.95) / 4 and profile.max() > 30 * np.median(profile)
    return profile if through_centre else None
