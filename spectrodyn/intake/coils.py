"""The noise's covariance, and the matrix that whitens and compresses the coils."""

import numpy as np

from spectrodyn.data.raw import Acquisition
from spectrodyn.settings.input import InputSettings

_SAMPLES_PER_COIL = 8
"""Noise samples for each coil, below which correlations are too uncertain to be used."""
_QUIET = 1.6
"""Columns within this factor of the lower quartile's power count as holding noise alone."""
_FEWER = 1.2
"""An estimate from fewer samples must be lower by this factor in power to be preferred."""
_LOUD = 3.0
"""Differences above this factor of the median's power hold a spike."""


class NoiseLines:
    """The running covariance of the noise lines. A change of coil count starts it anew."""

    def __init__(self) -> None:
        self._sum = np.zeros((0, 0), complex)
        self._count = 0
        self._dwell_us = 0.0

    def add(self, acquisition: Acquisition) -> None:
        samples = acquisition.data[:, acquisition.discard_pre : acquisition.data.shape[1] - acquisition.discard_post]
        if not samples.any() or not np.isfinite(samples).all():
            return
        if len(samples) != len(self._sum):
            self._sum, self._count = np.zeros((len(samples), len(samples)), complex), 0
        samples = samples.astype(complex)
        self._sum += samples @ samples.conj().T
        self._count += samples.shape[1]
        self._dwell_us = acquisition.dwell_us

    def covariance(self, coils: int, dwell_us: float) -> np.ndarray | None:
        """At the imaging readouts' bandwidth, if there are enough noise samples of their coils."""
        if len(self._sum) != coils or self._count < _SAMPLES_PER_COIL * coils:
            return None
        known = 0 < dwell_us < np.inf and 0 < self._dwell_us < np.inf
        return self._sum / self._count * (self._dwell_us / dwell_us if known else 1.0)


def repeats(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices (earlier, later) of each readout's pair with the previous one of its line."""
    order = np.argsort(lines, kind="stable")
    same = lines[order[1:]] == lines[order[:-1]]
    return order[:-1][same], order[1:][same]


def line_differences(data: np.ndarray, ky: np.ndarray) -> np.ndarray:
    """Repeats of a line differ by noise and by motion. These are the differences on the outer lines, where motion is
    weakest, of `data` [readout, coil, sample] on the lines `ky` from the centre."""
    earlier, later = repeats(ky)
    if len(later) < 2:
        return data[np.abs(ky) >= np.median(np.abs(ky))]
    outer = np.abs(ky[later]) >= np.quantile(np.abs(ky[later]), 0.4, method="lower")
    return (data[later[outer]] - data[earlier[outer]]) / np.sqrt(2)


def mixing_matrix(
    data: np.ndarray, differences: np.ndarray, measured: np.ndarray | None, settings: InputSettings
) -> np.ndarray:
    """[virtual coil, coil], which leaves white noise of unit variance and the strongest signals.

    data: [readout, coil, sample]. differences: the same, of readouts that are much alike, over √2. measured: the noise
    lines' covariance.
    """
    coils = data.shape[1]
    by_coil = np.moveaxis(data, 1, 0).reshape(coils, -1)
    total = by_coil @ by_coil.conj().T / by_coil.shape[1]
    floor = settings.noise_floor**2 * np.trace(total).real / coils * np.eye(coils)
    if measured is None:
        covariance = _covariance(_noise_samples(differences)) + floor
    else:
        # The noise lines know the correlations best, but may have another gain or bandwidth.
        measured = measured + 1e-6 * np.trace(measured).real / coils * np.eye(coils)
        level = float(np.mean(np.abs(_noise_samples(_whitener(measured) @ differences)) ** 2))
        agrees = 1 / settings.noise_agreement <= level <= settings.noise_agreement
        covariance = measured * (1.0 if agrees else level) + floor
    whitener = _whitener(covariance)
    if coils == 1:
        return whitener
    powers, vectors = np.linalg.eigh(whitener @ total @ whitener)
    signal = np.maximum(powers[::-1] - 1, 0)
    noise_edge = 6 * np.sqrt(coils / by_coil.shape[1])  # three times the spread of noise's own eigenvalues
    useful = np.count_nonzero(signal > max(settings.coil_energy * signal.sum(), noise_edge))
    return vectors[:, ::-1][:, : min(max(useful, 1), settings.virtual_coils)].conj().T @ whitener


def _whitener(covariance: np.ndarray) -> np.ndarray:
    powers, vectors = np.linalg.eigh(covariance)
    return (vectors / np.sqrt(powers)) @ vectors.conj().T


def _covariance(samples: np.ndarray) -> np.ndarray:
    coils, count = samples.shape
    covariance = samples @ samples.conj().T / count
    return covariance if count >= _SAMPLES_PER_COIL * coils else np.diag(np.diag(covariance))


def _noise_samples(differences: np.ndarray) -> np.ndarray:
    """[coil, sample] of noise alone, as nearly as the data allow.

    The differences hold no signal in the columns of the image where nothing moves, or else at the readout's ends.
    """
    power = np.mean(np.abs(differences) ** 2, axis=(1, 2))
    differences = differences[power <= _LOUD * np.median(power)]
    window = np.hanning(differences.shape[2] + 2)[1:-1]  # keeps an edge's ringing out of the other columns
    columns = np.fft.ifft(differences * window / np.sqrt(np.mean(window**2)), norm="ortho")
    choices = (_quiet(columns), _quiet(differences), _quiet_places(columns))
    powers = np.array([np.mean(np.abs(samples) ** 2) for samples in choices])
    return choices[int(np.argmin(powers * (1, 1, _FEWER)))]


def _quiet_places(rows: np.ndarray) -> np.ndarray:
    """The places in `rows` [row, coil, column] at which the rows on both sides are quiet.

    Spokes that are not oversampled have no column that is always empty, but each projection has empty places.
    """
    power = np.mean(np.abs(rows) ** 2, axis=1)
    beside = np.roll(power, 1, axis=0) + np.roll(power, -1, axis=0)
    beside = np.max([np.roll(beside, shift, axis=1) for shift in range(-2, 3)], axis=0)
    return np.moveaxis(rows, 1, 0)[:, beside <= np.quantile(beside, 0.15)]


def _quiet(rows: np.ndarray) -> np.ndarray:
    """The quiet columns of `rows` [row, coil, column]. Each half of the rows selects them for the other half."""
    # Columns selected by their own power would give too low a noise level.
    halves = (rows[0::2], rows[1::2]) if len(rows) > 1 else (rows, rows)
    chosen = []
    for selecting, half in (halves, halves[::-1]):
        power = np.mean(np.abs(selecting) ** 2, axis=(0, 1))
        chosen.append(np.moveaxis(half[:, :, power <= _QUIET * np.quantile(power, 0.25)], 1, 0))
    return np.concatenate([samples.reshape(len(samples), -1) for samples in chosen], axis=1)
