"""Where each line and sample goes on the grid: oversampling, asymmetric echo and partial Fourier."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.grid import Readout
from spectrodyn.data.raw import Acquisition, Header
from spectrodyn.intake.centre import centre_line, centre_offset, line_powers
from spectrodyn.intake.coils import line_differences
from spectrodyn.intake.columns import Columns
from spectrodyn.intake.geometry import Plane, planes
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.numbering import Numbering
from spectrodyn.intake.samples import Aligner
from spectrodyn.settings.root import Settings

_OVERHANG = 2
"""Lines or samples by which a centre that is slightly off may push data past the matrix. They are left out."""
_EMPTY = 0.02
"""Share of the signal's energy below which the outer part of the readout's field of view counts as empty."""


class Layout:
    """Learnt from the first readouts. `data` are those readouts, aligned: [readout, coil, sample]."""

    radii = None
    """Only spokes have them."""
    oriented = True
    """The grid's axes are the readouts' directions."""

    def __init__(
        self,
        opening: Sequence[Acquisition],
        numbering: Numbering,
        data: np.ndarray,
        aligner: Aligner,
        header: Header,
        settings: Settings,
        notices: Notices,
    ) -> None:
        self._settings, self._notices = settings, notices
        self._numbering = numbering
        numbers = np.array([numbering.line(acquisition) for acquisition in opening])
        if numbering.from_centre:
            header = replace(header, line_range=None, centre_line=0)
        lines, power = line_powers(numbers, data)
        encoded, self.recon = planes(header, settings.input)
        self.centre_line = centre_line(lines, power, header, settings.input, notices)
        self.ky = numbers - self.centre_line
        """The first readouts' lines, from the centre."""
        ny, self._coverage = self._rows(lines, header)
        _check_acceleration(opening, numbers, ny, header, notices)
        if settings.input.centre_sample is None:
            # On other lines, the peak need not be at kx = 0.
            offset = centre_offset(power, -aligner.first, settings.input, notices) if self.centre_line in lines else 0
        else:
            offset = settings.input.centre_sample - (opening[0].centre_sample or aligner.length // 2)
        positions = np.arange(aligner.first, aligner.stop) - offset
        fov_m = min(encoded.fov_m[1], self.recon.fov_m[1])
        nx = round(encoded.shape[1] * fov_m / encoded.fov_m[1])
        if not 4 <= min(ny, nx) <= max(ny, nx) <= settings.limits.matrix:
            raise InputError(
                f"The matrix is {nx} × {ny}, and must be between 4 and the limit of {settings.limits.matrix} "
                "(limits.matrix) each way. Check the header's encodedSpace and its centre."
            )
        factor = self._oversampling(data, positions, aligner.length, encoded.shape[1], nx, opening[0].dwell_us)
        if factor > 1 and encoded.shape[1] > nx:
            fov_m = encoded.fov_m[1] * nx / encoded.shape[1]  # what whole pixels make of it
        self.plane = Plane((ny, nx), (encoded.fov_m[0], fov_m))
        self._columns = Columns(positions, factor, nx, encoded.shape[1] > nx)
        self.measured = self._columns.measured

    def calibration_data(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first readouts on the grid's columns, and differences in which their noise stands out."""
        data = self._columns.resample(data.reshape(-1, data.shape[2])).reshape(*data.shape[:2], -1).astype(complex)
        return data, line_differences(data, self.ky)

    def readout(
        self, acquisition: Acquisition, raw: np.ndarray, mixing: np.ndarray, slot: int, time_s: float
    ) -> Readout | None:
        """The next line, whose aligned samples are `raw`, or None if it lies just outside the grid."""
        row = self._row(self._numbering.line(acquisition))
        if row is None:
            return None
        measured = self._columns.resample(mixing.dot(raw))
        if measured.shape[1] == self.plane.shape[1]:
            return Readout(slot, time_s, row, np.ascontiguousarray(measured))
        samples = np.zeros((len(mixing), self.plane.shape[1]), np.complex64)
        samples[:, self.measured[0] : self.measured[1]] = measured
        return Readout(slot, time_s, row, samples)

    def facts(self) -> dict[str, str]:
        """A description for `inspect`."""
        return {"centre line": str(self.centre_line)}

    def _row(self, line: int) -> int | None:
        """The grid's row for a kspace_encode_step_1, or None if the line is just outside."""
        ny = self.plane.shape[0]
        row = line - self.centre_line + ny // 2
        if 0 <= row < ny:
            return row
        if not -_OVERHANG <= row < ny + _OVERHANG:
            raise InputError(
                f"Line {line} lies outside the matrix of {ny} lines around line {self.centre_line}. Check the "
                "header's encodedSpace and encodingLimits."
            )
        self._notices.add("line_outside", f"Line {line} lies just outside the encoded matrix, and is left out.")
        return None

    def _rows(self, lines: np.ndarray, header: Header) -> tuple[int, float]:
        """The header's number of lines (or more, if it counts only acquired ones), and the share that ky reaches."""
        ny, first, last = header.encoded.matrix[1], int(lines[0]), int(lines[-1])
        if len(lines) < 2 or last - first >= 1.5 * ny:
            raise InputError(
                f"The readouts are numbered as lines {first} to {last} of a matrix of {ny}. A Cartesian scan needs "
                "its lines in kspace_encode_step_1, and a radial one should say so in its header."
            )
        if header.line_range and header.line_range[1] - header.line_range[0] < ny:
            first, last = min(first, header.line_range[0]), max(last, header.line_range[1])
        needed = 2 * max(self.centre_line - first, last + 1 - self.centre_line)
        return (needed, 1.0) if needed > ny + 2 * _OVERHANG + 1 else (ny, needed / ny)

    def _oversampling(
        self, data: np.ndarray, positions: np.ndarray, length: int, encoded: int, nx: int, dwell_us: float
    ) -> float:
        """Samples to a column of the grid."""
        stated, span = encoded / nx, 2 * max(-positions[0], positions[-1] + 1)
        if len(positions) > 1.25 * encoded:
            factor = round(span / encoded)
            if factor < 2 or abs(span - factor * encoded) > 2 * factor * _OVERHANG:
                raise InputError(
                    f"Readouts have {len(positions)} samples, but the encoded matrix has {encoded}. Correct the "
                    "header's encodedSpace."
                )
            (self._notices.add if factor == 2 and stated == 1 else self._notices.doubt)(
                "oversampling_assumed",
                f"Readouts have {factor} times the samples of the header's matrix, which is taken for oversampling. "
                "If it is finer resolution instead, correct the header: displacements along x depend on it.",
            )
            return stated * factor
        if self._settings.input.oversampling_removed is not None:
            return 1.0 if self._settings.input.oversampling_removed else stated
        if stated == 1 or length > nx + _OVERHANG or span > (nx + encoded) / 2:
            return stated
        # RemoveROOversampling leaves the header as it was. But a Philips matrix (no dwell time) is the interpolated
        # one, so readouts this short may also be oversampled ones of a low resolution.
        if dwell_us or _outer_share(data, stated) > _EMPTY:
            return 1.0
        # Only the likelier reading is left: the one that makes the acquired pixels more nearly square.
        removed = span / nx < self._coverage * np.sqrt(stated)
        if not (removed and length == nx):
            self._notices.doubt(
                "oversampling_assumed",
                "Readouts are much shorter than the header's matrix, and their oversampling is taken to be "
                f"{'removed' if removed else 'still there'}. If that is wrong, set input.oversampling_removed: "
                "displacements along x depend on it.",
            )
        return 1.0 if removed else stated


def _check_acceleration(
    opening: Sequence[Acquisition], numbers: np.ndarray, ny: int, header: Header, notices: Notices
) -> None:
    """An accelerated scan skips lines. If its counter does not, it counts the acquired ones, as Philips' does."""
    frame = np.unique(numbers[[acquisition.repetition == opening[0].repetition for acquisition in opening]])
    if header.acceleration > 1.1 and np.ptp(frame) < len(frame) and np.ptp(numbers) < 1.1 * ny / header.acceleration:
        notices.doubt(
            "sense_unstated",
            f"The header states parallel imaging with a factor of {header.acceleration:g}, but the counter skips no "
            "line. If it counts the acquired lines, as with SENSE, displacements along y are too large by that factor. "
            "Divide the header's encoded matrix and field of view along y by it.",
        )


def _outer_share(data: np.ndarray, factor: float) -> float:
    """The share of the signal's energy outside the central 1 / `factor` of the readout's field of view."""
    profile = (np.abs(np.fft.ifft(data.astype(complex))) ** 2).sum(axis=(0, 1))
    profile = np.maximum(profile - np.quantile(profile, 0.1), 0)
    return float(profile[np.abs(np.fft.fftfreq(len(profile))) > 0.5 / factor].sum() / max(profile.sum(), 1e-300))
