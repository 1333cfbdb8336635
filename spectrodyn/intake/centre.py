"""Where k = 0 is, according to the header and to the data."""

import numpy as np

from spectrodyn.data.raw import Header
from spectrodyn.intake.notices import Notices
from spectrodyn.settings.input import InputSettings


def sample_powers(data: np.ndarray) -> np.ndarray:
    """|data|² of [..., coil, sample], summed over the coils in double precision."""
    return np.square(np.abs(data), dtype=float).sum(axis=-2)


def line_powers(lines: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct `lines`, and the power [line, sample] of `data` [readout, coil, sample] on each.

    It is the least of a line's repeats, so that a spike does not count.
    """
    distinct, power = np.unique(lines), sample_powers(data)
    return distinct, np.array([power[lines == line].min(axis=0) for line in distinct])


def centre_line(lines: np.ndarray, power: np.ndarray, header: Header, settings: InputSettings, notices: Notices) -> int:
    """The kspace_encode_step_1 of k = 0, from the results of `line_powers`."""
    if settings.centre_line is not None:
        return settings.centre_line
    first, last = header.line_range or (0, header.encoded.matrix[1] - 1)
    middle = (first + last + 1) // 2
    stated = middle if header.centre_line is None else header.centre_line
    energy = power.sum(axis=1)
    peak = int(lines[energy.argmax()])
    found = stated
    if stated == middle - 1 and (last - first) % 2 and (peak == middle or (middle not in lines and peak != stated)):
        found = middle  # philips_to_ismrmrd rounds the middle down
    elif _has_broad_peak(energy):
        # A stated centre that was not among the first readouts can only be judged by its neighbours.
        near = energy[np.argsort(np.abs(lines - stated))[: 1 if stated in lines else 4]].max()
        found = peak if energy.max() > settings.centre_contrast * near else stated
    if found != stated:
        notices.add(
            "centre_line",
            f"The header puts the centre of k-space on line {stated}, but the data put it on line {found}, which is "
            "used. Set input.centre_line to overrule this.",
        )
    return found


def centre_offset(power: np.ndarray, stated: int, settings: InputSettings, notices: Notices) -> int:
    """How many samples k = 0 lies after the `stated` column of `power` [line, sample]."""
    energy = power.sum(axis=1)
    profile = power[energy.argmax()]
    peak = int(profile.argmax())
    at_stated = profile[stated] if 0 <= stated < len(profile) else 0.0
    if (
        not (_has_broad_peak(energy) and _has_broad_peak(power.sum(axis=0)))
        or profile[peak] <= settings.centre_contrast * at_stated
    ):
        return 0
    if power.sum(axis=0).argmax() != peak:
        return 0
    notices.add(
        "centre_sample",
        f"The echo lies {peak - stated:+d} samples from the readouts' center_sample, and is taken as the centre of "
        "k-space. Set input.centre_sample to overrule this.",
    )
    return peak - stated


def _has_broad_peak(values: np.ndarray) -> bool:
    """Whether the greatest value is far above the median, and its neighbours are high too. A spike's are not."""
    peak = int(values.argmax())
    beside = np.delete(values, peak)[max(peak - 2, 0) : peak + 2]
    return bool(beside.size and values[peak] > 4 * np.median(values) and beside.mean() >= np.quantile(values, 0.8))
