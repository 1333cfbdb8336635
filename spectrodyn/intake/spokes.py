"""The spokes of a radial scan: the image grid, each sample's distance from k = 0, and each spoke's angle."""

import cmath
from collections.abc import Sequence

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.grid import Readout
from spectrodyn.data.raw import Acquisition, Header
from spectrodyn.intake.angles import Angles, Projections
from spectrodyn.intake.centre import sample_powers
from spectrodyn.intake.geometry import Plane, planes
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.placement import turn_rad
from spectrodyn.intake.samples import Aligner
from spectrodyn.intake.selection import Line
from spectrodyn.intake.trajectory import REMEDY, is_stored, straight
from spectrodyn.settings.root import Settings

_DELAY = 3.0
"""Samples by which gradient delays may move a spoke off the centre."""
_ROUNDING = 0.06
"""How far, relatively, the ends of a spoke may be from the edge of the header's k-space and still be taken for it."""


class Spokes:
    """Learnt from the first spokes and their `slots`. `data` are those spokes, aligned: [spoke, coil, sample]."""

    def __init__(
        self,
        opening: Sequence[Line],
        slots: np.ndarray,
        data: np.ndarray,
        aligner: Aligner,
        header: Header,
        settings: Settings,
        notices: Notices,
    ) -> None:
        encoded, self.recon = planes(header, settings.input)
        size = round(min(encoded.fov_m[1], max(self.recon.fov_m)) / encoded.pixel_m[1])
        if not 4 <= size <= settings.limits.matrix:
            raise InputError(
                f"The matrix is {size} × {size}, and must be between 4 and the limit of {settings.limits.matrix} "
                "(limits.matrix). Check the header's encodedSpace."
            )
        self.plane = Plane((size, size), (size * encoded.pixel_m[1],) * 2)
        self.measured = (0, data.shape[2])
        self._aligner, self._count = aligner, 0
        self._angles: Angles | None = None
        self._turned_from: Acquisition | None = None
        """The first spoke, if the spokes are made by turning the readouts' directions."""
        self.oriented = True
        """Whether the grid's axes are known to be the first readout's directions."""
        if settings.input.spoke_step_deg is None and any(is_stored(line.acquisition) for line in opening):
            starts, steps = np.array([self._path(line.acquisition) for line in opening]).T
            self._first = float(np.sort(starts.real)[len(starts) // 2])
            self._step = float(np.median(np.abs(steps)))
            positions = self._first + np.arange(data.shape[2])
            unit, self._source = _unit(self._step, positions, size, encoded)
            radii = positions * self._step / unit
            angles = np.angle(steps)
        else:
            positions = np.arange(aligner.first, aligner.stop, dtype=float)
            positions = positions - _centre(data, opening[0].acquisition, aligner, settings, notices)
            radii = positions / _samples_across(positions, size, encoded.shape[1], settings, notices)
            angles = np.array([turn_rad(line.acquisition, opening[0].acquisition) for line in opening])
            if settings.input.spoke_step_deg is None and np.ptp(angles) > 1:
                self._turned_from, self._source = opening[0].acquisition, "from the readouts' directions"
            else:
                self._projections = Projections(radii * size)
                numbers = np.array([(line.acquisition.line, i, slots[i]) for i, line in enumerate(opening)])
                self._angles = Angles(numbers, self._projections.features(data), settings.input, notices)
                self.oriented = settings.input.spoke_step_deg is not None
                self._source = "stated" if self.oriented else "found from the data"
                angles = self._angles.rule.angles(numbers)
        if not -_DELAY <= -positions[0] <= len(positions) + _DELAY:
            raise InputError(f"The scan is non-Cartesian, and its readouts miss the centre of k-space. {REMEDY}")
        self.radii: tuple[float, ...] = tuple(radii.tolist())
        self.opening_rad = angles % (2 * np.pi)
        """The first spokes' angles."""

    def calibration_data(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first spokes, weighted as an image weighs them, and differences in which their noise stands out.

        The differences are between spokes of neighbouring angles, since none need repeat.
        """
        density = np.abs(self.radii) + (self.radii[1] - self.radii[0]) / 4
        ordered = data[np.argsort(self.opening_rad, kind="stable")]
        pairs = len(data) // 2
        differences = (ordered[1 : 2 * pairs : 2] - ordered[0 : 2 * pairs : 2]) / np.sqrt(2)
        return data * np.sqrt(density / density.mean()), differences

    def readout(
        self, acquisition: Acquisition, raw: np.ndarray, mixing: np.ndarray, slot: int, time_s: float
    ) -> Readout:
        """The next spoke, whose aligned samples are `raw`."""
        samples = mixing.dot(raw)
        if self._angles is not None:
            angle = self._angles.angle(np.array([acquisition.line, self._count, slot]), raw, self._projections)
            self._count += 1
            return Readout(slot, time_s, 0, samples, angle)
        if self._turned_from is not None:
            return Readout(slot, time_s, 0, samples, turn_rad(acquisition, self._turned_from) % (2 * np.pi))
        start, step = self._path(acquisition)
        if abs(start.real - self._first) > 0.5 and abs(start.real + raw.shape[1] - 1 + self._first) < 0.01:
            samples, start, step = samples[:, ::-1].copy(), complex(self._first, start.imag), -step  # stored backwards
        if abs(start - self._first) > _DELAY or abs(abs(step) / self._step - 1) > 0.02:
            raise InputError(
                "The scan is non-Cartesian, and not 2D radial: its stored trajectory has lines that differ in length "
                f"or miss the centre of k-space, as in a PROPELLER or 3D scan. {REMEDY}"
            )
        return Readout(slot, time_s, 0, samples, cmath.phase(step) % (2 * np.pi))

    def facts(self) -> dict[str, str]:
        """A description for `inspect`."""
        step_deg = np.degrees(np.angle(np.exp(1j * np.diff(self.opening_rad))))
        usual = np.sort(step_deg)[len(step_deg) // 2]
        share = np.mean(np.abs(np.sin(np.radians(step_deg - usual))) < 1e-3)
        steps = f"steps of {usual:.6g}°" if share > 0.75 else "uneven steps"
        gap_deg = np.degrees(np.diff(np.sort(self.opening_rad % np.pi), append=min(self.opening_rad % np.pi) + np.pi))
        oversampling = 1 / (self.plane.shape[1] * (self.radii[1] - self.radii[0]))
        return {
            "spokes": f"{len(self.radii)} samples from {self.radii[0]:.3f} to {self.radii[-1]:.3f} cycles a pixel, "
            f"oversampled {oversampling:.3g} times",
            "angles": f"{self._angles.rule if self._angles else steps}, {self._source}",
            "widest angle": f"{gap_deg.max():.3g}° between the first {len(gap_deg)} spokes",
        }

    def _path(self, acquisition: Acquisition) -> tuple[complex, complex]:
        """The first sample's place, in samples along + i across the spoke, and the step as kx + i ky."""
        if not is_stored(acquisition):
            raise InputError(
                "Only some of the spokes have a stored trajectory. Store all, or state the angles with "
                "input.spoke_step_deg."
            )
        start, step = straight(self._aligner.cut(acquisition, acquisition.trajectory.T).T)
        return start / step, step


def _unit(step: float, positions: np.ndarray, size: int, encoded: Plane) -> tuple[float, str]:
    """One cycle per pixel in the unit of a stored trajectory, which no file states, and that unit's name.

    It is the unit in which the spokes end at the edge of k-space, or else have the header's spacing.
    """
    units = {
        "±0.5": 1.0,
        "radians": 2 * np.pi,
        "cycles per field of view": size,
        "cycles per oversampled field of view": encoded.shape[1],
        "±1": 2.0,
        "cycles per m": 1 / encoded.pixel_m[1],
        "radians per m": 2 * np.pi / encoded.pixel_m[1],
        "cycles per mm": 1e-3 / encoded.pixel_m[1],
    }
    reach = 2 * step * np.abs(positions).max()
    for measured in (reach, step * encoded.shape[1]):
        name, unit = min(units.items(), key=lambda entry: abs(measured / entry[1] - 1))
        if abs(measured / unit - 1) <= _ROUNDING and reach / unit < 1.5:
            return unit, f"stored in {name}"
    raise InputError(
        f"The stored trajectory reaches {reach / 2:.4g}, which fits the header's matrix in no usual unit. Store it in "
        "±0.5, in cycles per field of view or in radians, or state the angles with input.spoke_step_deg."
    )


def _centre(data: np.ndarray, first: Acquisition, aligner: Aligner, settings: Settings, notices: Notices) -> int:
    """How many samples k = 0 lies after the stated centre. What gradient delays explain is left to the tracker."""
    if settings.input.centre_sample is not None:
        return settings.input.centre_sample - (first.centre_sample or aligner.length // 2)
    offset = int(np.median(sample_powers(data), axis=0).argmax()) + aligner.first
    if abs(offset) <= _DELAY:
        return 0
    notices.add(
        "centre_sample",
        f"The echo lies {offset:+d} samples from the spokes' center_sample, and is taken as the centre of k-space. Set "
        "input.centre_sample to overrule this.",
    )
    return offset


def _samples_across(positions: np.ndarray, size: int, encoded: int, settings: Settings, notices: Notices) -> float:
    """The samples of a spoke that would cross all of k-space, from −0.5 to 0.5 cycles per pixel."""
    span = 2 * max(-positions[0], positions[-1] + 1)
    if settings.input.oversampling_removed is not None:
        return size if settings.input.oversampling_removed else encoded
    if abs(span - encoded) > _ROUNDING * encoded + 2 * _DELAY:
        if abs(span - size) <= _ROUNDING * size:
            return size
        factor = max(round(span / encoded), 1)
        (notices.add if span == 2 * encoded == 2 * size else notices.doubt)(
            "oversampling_assumed",
            f"Spokes span {span:g} samples, and the header's matrix has {encoded}. They are taken to be oversampled "
            f"{factor * encoded / size:.3g} times. If they are not, correct the header: displacements depend on it.",
        )
        return factor * encoded
    return encoded
