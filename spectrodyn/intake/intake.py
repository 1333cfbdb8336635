"""The one place that makes raw readouts uniform. It does no I/O."""

from dataclasses import dataclass

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.grid import Grid, Readout
from spectrodyn.data.raw import Acquisition, Flag, Header, Item, Waveform
from spectrodyn.data.signals import Signal
from spectrodyn.intake.angles import Undecided
from spectrodyn.intake.clock import Clock
from spectrodyn.intake.coils import NoiseLines, mixing_matrix
from spectrodyn.intake.drive import Drive
from spectrodyn.intake.geometry import planes, recon_shape, resample
from spectrodyn.intake.layout import Layout
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.samples import Aligner
from spectrodyn.intake.selection import SPOKES, Line, Opening, Selector
from spectrodyn.intake.shifts import check_shifts
from spectrodyn.intake.spokes import Spokes
from spectrodyn.intake.trajectory import check_flat, check_header, is_radial
from spectrodyn.settings.root import Settings

_NOISE = int(Flag.NOISE)
_OVERSAMPLING = 4
"""The most readout oversampling that the limit on the matrix allows for."""
_RANGE = 1e30
"""Samples and gains beyond this, either way, leave single precision no room."""
_LOUDEST = 1e12
"""Noise standard deviations. Squares of larger samples would overflow the solvers' single precision."""
_MOST_SPOKES = 1024
"""The most spokes that are held back to find their angles."""


@dataclass(frozen=True)
class _Calibration:
    clock: Clock
    aligner: Aligner
    layout: Layout | Spokes
    mixing: np.ndarray
    largest: float
    """The largest raw sample that can be used."""


class Intake:
    """Raw items in, uniform readouts out.

    The first two sampling cycles are held back, to learn the clock, the centre, the noise and the coils. After that
    each readout leaves as it comes, and nothing later changes it.
    """

    def __init__(self, header: Header, settings: Settings, forcing: Signal | None = None) -> None:
        check_header(header)
        _check_matrix(header, settings.limits.matrix)
        self._header, self._settings = header, settings
        self._notices = Notices()
        self._selector = Selector(settings.input)
        self._opening = Opening(header)
        self._noise = NoiseLines()
        self._calibration: _Calibration | None = None
        self.grid: Grid | None = None
        """Known once the first readouts have left."""
        self.reference: Acquisition | None = None
        """The latest tracked readout, which places the images in the scanner."""
        self.drive = Drive(header, settings, forcing, self._notices)

    def standardise(self, item: Item) -> list[Readout]:
        """Take the next item, and return the readouts that are ready."""
        if isinstance(item, Waveform):
            self.drive.add(item)
            return []
        line = self._selector.select(item)
        if line is None:
            if item.flags & _NOISE and self._calibration is None and len(item.data) <= self._settings.limits.coils:
                self._noise.add(item)
            return []
        self._check(item)
        self.reference = item
        if self._calibration is None:
            return self._release() if self._opening.add(line) else []
        slot, time_s = self._calibration.clock.place(line)
        self.drive.reach(time_s)
        return self._uniform(item, slot, time_s)

    def finish(self) -> list[Readout]:
        """End the scan, and return the readouts that were still held."""
        if self.reference is None:
            raise self._selector.nothing_found()
        readouts = self._release(final=True) if self._opening.lines else []
        self.drive.reach(self._calibrated.clock.time_s, final=True)
        return readouts

    def notices(self) -> list[Notice]:
        """The warnings since the last call."""
        return self._notices.drain()

    @property
    def ambiguous(self) -> bool:
        """Whether a warning has named an ambiguity on which the equation depends. No model is then `stable`."""
        return self._notices.ambiguous

    def facts(self) -> dict[str, str]:
        """What was learnt about the sampling, for `inspect`."""
        return self._calibrated.layout.facts()

    def check_mask(self, mask: np.ndarray) -> None:
        """Refuse a mask that does not fit. This needs only the header."""
        shape = recon_shape(self._header)
        if mask.shape != shape:
            hint = " It may be transposed." if mask.shape == shape[::-1] else ""
            raise InputError(
                f"The mask's size is {' × '.join(map(str, mask.shape))}, but the scan's reconstruction grid is "
                f"{shape[0]} × {shape[1]} [y, x]. Draw the mask on that grid, or leave it out.{hint}"
            )

    def mask_on_grid(self, mask: np.ndarray) -> np.ndarray:
        """Labels on the reconstruction grid as uint8 labels on `grid`. What lies outside them is static."""
        self.check_mask(mask)
        layout = self._calibrated.layout
        return resample(mask.astype(np.uint8), layout.recon, layout.plane)

    def display(self, image: np.ndarray) -> np.ndarray:
        """An array [..., y, x] on `grid`, on the reconstruction grid."""
        layout = self._calibrated.layout
        return resample(image, layout.plane, layout.recon)

    @property
    def display_fov_m(self) -> tuple[float, float]:
        """The reconstruction grid's field of view, (y, x)."""
        return self._calibrated.layout.recon.fov_m

    @property
    def _calibrated(self) -> _Calibration:
        if self._calibration is None:
            raise RuntimeError("The grid is not known before the first readouts have left.")
        return self._calibration

    def _check(self, acquisition: Acquisition) -> None:
        (coils, samples), limits = acquisition.data.shape, self._settings.limits
        if not coils or not samples:
            raise InputError("The scan's readouts hold no samples, only headers. Use the file with the measured data.")
        if coils > limits.coils:
            raise InputError(f"The scan has {coils} coils, past the limit of {limits.coils}. Raise limits.coils.")
        if samples > _OVERSAMPLING * limits.matrix:
            raise InputError(
                f"A readout has {samples} samples, past the limit of {_OVERSAMPLING} × limits.matrix. If the scan is "
                "Cartesian or radial, raise that limit; spirals cannot be used."
            )
        previous = self.reference or acquisition
        if coils != len(previous.data):
            raise InputError(
                f"The imaging readouts change from {len(previous.data)} to {coils} coils. Give one scan, and flag "
                "its navigator and calibration lines as such."
            )
        check_flat(acquisition, previous)

    def _release(self, *, final: bool = False) -> list[Readout]:
        """The readouts held so far, unless spokes need more of them."""
        opening = self._opening
        lines = opening.lines
        radial = is_radial([line.acquisition for line in lines], self._header, self._settings.input)
        if radial and len(lines) < SPOKES and not final:
            opening.least = SPOKES
            return []
        if final:
            opening.check_length(radial)
        try:
            placed = self._calibrate(lines, radial)
        except Undecided:
            if final or len(lines) >= _MOST_SPOKES:
                raise
            opening.least = 2 * len(lines)
            return []
        opening.lines = []
        self.drive.start(self._calibrated.clock)
        self.drive.reach(placed[-1][1])
        pairs = zip(lines, placed, strict=True)
        return [readout for line, place in pairs for readout in self._uniform(line.acquisition, *place)]

    def _calibrate(self, lines: list[Line], radial: bool) -> list[tuple[int, float]]:
        """Learn everything from the first readouts, and return their slots and times."""
        opening, header, settings = [line.acquisition for line in lines], self._header, self._settings
        planes(header, settings.input)  # a missing field of view is named first, together with a missing TR
        aligner = Aligner(opening, radial)
        data = np.array([_checked(aligner.cut(acquisition), _RANGE, acquisition) for acquisition in opening])
        clock = Clock(lines, header, settings, self._notices)
        placed = [clock.place(line) for line in lines]
        slots = np.array([slot for slot, _ in placed])
        layout: Layout | Spokes
        if radial:
            layout = Spokes(lines, slots, data, aligner, header, settings, self._notices)
        else:
            layout = Layout(opening, data, aligner, header, settings, self._notices)
        data, differences = layout.calibration_data(data)
        measured = self._noise.covariance(data.shape[1], opening[0].dwell_us)
        mixing = mixing_matrix(data, differences, measured, settings.input)
        if not 1 / _RANGE < np.abs(mixing).max() < _RANGE:
            raise InputError("The samples are too large or too small for single precision. Scale them towards 1.")
        plane = layout.plane
        if isinstance(layout, Layout):
            warn = None if opening[0].dwell_us else self._notices  # the Philips converter writes no dwell time
            check_shifts(mixing @ data, layout.ky, slots, settings.input.shift_limit, plane.shape[1], warn)
        largest = _LOUDEST / float(np.abs(mixing).max())
        self._calibration = _Calibration(clock, aligner, layout, mixing.astype(np.complex64), largest)
        self.grid = Grid(plane.shape, plane.pixel_m, layout.measured, len(mixing), clock.spacing_s, layout.radii)
        return placed

    def _uniform(self, acquisition: Acquisition, slot: int, time_s: float) -> list[Readout]:
        calibration = self._calibrated
        raw = _checked(calibration.aligner.cut(acquisition), calibration.largest, acquisition)
        readout = calibration.layout.readout(acquisition, raw, calibration.mixing, slot, time_s)
        return [] if readout is None else [readout]


def _checked(samples: np.ndarray, largest: float, acquisition: Acquisition) -> np.ndarray:
    if not float(np.abs(samples).max()) < largest:
        kind = "absurdly large" if np.isfinite(samples).all() else "NaN or infinite"
        raise InputError(
            f"A readout holds {kind} samples (line {acquisition.line}, scan_counter {acquisition.scan_counter}). The "
            "data are damaged: export or convert the scan again."
        )
    return samples


def _check_matrix(header: Header, limit: int) -> None:
    (nx, ny, _), recon = header.encoded.matrix, recon_shape(header)
    if max(nx / _OVERSAMPLING, 0 if header.radial else ny, *recon) > limit:  # some headers count spokes along y
        raise InputError(
            f"The matrix of {nx} × {ny} (reconstructed, {recon[1]} × {recon[0]}) is past the limit of {limit}. "
            "If the header is right, raise limits.matrix."
        )
