"""Recorded traces that drive the phantom."""

import re
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spectrodyn.data.errors import InputError
from spectrodyn.data.signals import Signal
from spectrodyn.formats.text import read_text

_LARGEST_FILE_MB = 128  # hours at 1 kHz
_RATE = re.compile(r"^#.*sampling rate \(hz\)\W*(\d+\.?\d*)", re.IGNORECASE | re.MULTILINE)
_SENSOR_AMPLITUDE_M = 0.012  # like the published dynamics
_SENSOR_SMOOTHING_S = 0.03  # takes out a sensor's noise and steps, which no piston follows; keeps 95 % up to 1.7 Hz


def load_trace(path: str | Path, amplitude_m: float | None = None) -> Signal:
    """A displacement over time, from either of two kinds of text file.

    - Columns of time in seconds and displacement in metres, such as a simulated scan's truth. It is used as it is.
    - One column from a sensor, under a "# Sampling Rate (Hz):= 1000" line. It is smoothed and scaled to 12 mm.

    `amplitude_m` scales either, so that it strays that far from its mean.
    """
    text = read_text(path, "trace", _LARGEST_FILE_MB)
    table, rate = _table(text), _RATE.search(text)
    if rate and 0 < float(rate[1]) <= 1e5:
        time_s = np.arange(len(table)) / float(rate[1])
        values = gaussian_filter1d(table[:, 0], max(_SENSOR_SMOOTHING_S * float(rate[1]), 0.1), mode="nearest")
        amplitude_m = _SENSOR_AMPLITUDE_M if amplitude_m is None else amplitude_m
    elif table.shape[1] > 1 and np.all(np.diff(table[:, 0]) > 0):
        time_s, values = table[:, 0], table[:, 1]
    else:
        raise InputError(
            'The trace has no clock. Give increasing times in column 1, or a line "# Sampling Rate (Hz):= 1000".'
        )
    if amplitude_m is not None:
        if not 0 < amplitude_m < 1 or np.ptp(values) == 0:
            raise InputError("The trace cannot be scaled. Give an amplitude above 0, and a trace that is not constant.")
        values = (values - values.mean()) * amplitude_m / np.abs(values - values.mean()).max()
    return Signal(time_s, values)


def _table(text: str) -> np.ndarray:
    """[row, column], without comments, blank rows and the titles above the first number."""
    lines = [line.replace(",", ".") if ";" in line else line for line in text.splitlines()]
    rows = [re.split(r"[,;\s]+", line.strip()) for line in lines if line.strip(" \t,;") and not line.startswith("#")]
    first = next((index for index, row in enumerate(rows) if re.match(r"[-+]?\.?\d", row[0])), len(rows))
    try:
        table = np.array(rows[first:], dtype=float)
    except ValueError:
        table = np.empty(0)
    if len(table) < 4 or not np.all(np.abs(table) < 1e30):
        raise InputError("The trace must be at least four rows of numbers, each with as many. Check the file.")
    return table
