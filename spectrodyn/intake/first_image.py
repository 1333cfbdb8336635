"""The image of a Cartesian scan's first frame. It is used to test corrections and to find unstated faults."""

import numpy as np

from spectrodyn.intake.notices import Notices

SHARPER = 0.97
"""A correction is believed if it leaves less than this share of the blur. On simulated scans of phantoms, livers,
hearts and chests, a wrong RF phase gave 1.07 to 1.9 times the blur of the right one."""
_COLUMNS = 64
"""The strongest columns of the image, over all coils, that are looked at."""
_EMPTY = 0.05
"""The power of the field of view's middle quarter, over that of its edges, below which it holds no object."""
_UNLIKE = 0.25
"""The relative difference of two readouts of a strong line that neither noise nor one TR of motion makes."""


def strong_columns(data: np.ndarray) -> np.ndarray:
    """[readout, column] after the transform along x."""
    columns = np.fft.ifft(data).reshape(len(data), -1)
    return columns[:, np.argsort(np.sum(np.abs(columns) ** 2, axis=0))[-_COLUMNS:]]


def _image(columns: np.ndarray, ky: np.ndarray) -> np.ndarray:
    """Magnitudes [y, column] from each line's first readout, with y = 0 first and two rows for each pixel."""
    lines, first = np.unique(ky, return_index=True)
    kspace = np.zeros((4 * (int(np.abs(lines).max()) + 1), columns.shape[1]), complex)
    kspace[lines] = columns[first]
    return np.abs(np.fft.ifft(kspace, axis=0))


def blur(columns: np.ndarray, ky: np.ndarray) -> float:
    """The 1-norm of the image's derivative along y. Phases leave its 2-norm alone, and wrong ones spread its edges."""
    return float(_image(columns * np.sin(np.pi * ky / (np.abs(ky).max() + 1))[:, None], ky).sum())


def check_first_image(data: np.ndarray, ky: np.ndarray, pulses: np.ndarray, notices: Notices) -> None:
    """Warn of what is amiss in the first readouts: `data` [readout, coil, sample], with peaks near 1."""
    columns, lines = strong_columns(data), len(np.unique(ky))
    if lines >= 16 and _is_half_shifted(columns, ky):
        notices.doubt(
            "half_shifted",
            "The object lies across the edge of the field of view along y, and the middle is empty. A phase that "
            "alternates by 180° from line to line does that, and masks and targets then miss. Set input.phase_step_deg "
            "to 180 if so, and to 0 if not.",
        )
    pairs = np.flatnonzero((np.diff(ky) == 0) & (np.diff(ky, prepend=ky[0] - 1)[:-1] != 0))
    if len(pairs) > lines / 2 and _are_unlike(columns[pairs], columns[pairs + 1]):
        notices.doubt(
            "unlike_repeats",
            "Each line is read again at once, with another signal. These may be two echoes or slices under one "
            "counter, or navigators without their flag. Number them in idx.contrast or idx.slice, and pick one.",
        )
    if lines >= 16 and _runs_both_ways(data[:, np.linalg.norm(data, axis=(0, 2)).argmax()], ky, pulses % 2 == 1):
        notices.doubt(
            "bipolar_lines",
            "Every second readout seems to be reversed, as with a bipolar readout gradient, and no flag says so. Set "
            "ACQ_IS_REVERSE on those that are, or input.reverse_rows for a Philips export.",
        )


def _is_half_shifted(columns: np.ndarray, ky: np.ndarray) -> bool:
    profile = np.sum(_image(columns, ky) ** 2, axis=1)
    band = len(profile) // 8
    middle, edge = (np.roll(profile, band + shift)[: 2 * band].mean() for shift in (0, len(profile) // 2))
    return bool(middle < _EMPTY * edge and 2 * edge > profile.mean())


def _are_unlike(first: np.ndarray, second: np.ndarray) -> bool:
    power = np.mean(np.abs(first) ** 2, axis=1)
    strong = power >= np.quantile(power, 0.9)
    return bool(np.linalg.norm((second - first)[strong]) > _UNLIKE * np.linalg.norm(first[strong]))


def _runs_both_ways(samples: np.ndarray, ky: np.ndarray, odd: np.ndarray) -> bool:
    """Whether the image of one coil's `samples` [readout, sample] is sharper with the `odd` readouts turned round."""
    turned = (np.where(odd[:, None], np.roll(samples[:, ::-1], shift, axis=1), samples) for shift in (0, 1))
    return min(blur(np.fft.ifft(rows), ky) for rows in turned) < SHARPER**2 * blur(np.fft.ifft(samples), ky)
