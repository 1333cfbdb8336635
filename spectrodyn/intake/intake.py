"""Makes raw readouts uniform. It does no I/O."""

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.geometry import Orientation
from spectrodyn.data.grid import Grid, Readout
from spectrodyn.data.raw import Acquisition, Flag, Header, Item, Waveform
from spectrodyn.data.signals import Signal
from spectrodyn.intake.angles import Undecided
from spectrodyn.intake.calibration import Calibration
from spectrodyn.intake.coils import NoiseLines
from spectrodyn.intake.drive import Drive
from spectrodyn.intake.geometry import fold_labels, recon_shape, resample
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.selection import SPOKES, Opening, Selector
from spectrodyn.intake.trajectory import check_flat, check_header, is_radial
from spectrodyn.settings.root import Settings

_NOISE = int(Flag.NOISE)
_OVERSAMPLING = 4
"""The most readout oversampling that the limit on the matrix allows for."""
_MOST_SPOKES = 1024
"""The most spokes that are held back to find their angles."""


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
        self._selector = Selector(header, settings.input, self._notices)
        self._opening = Opening(header)
        self._noise = NoiseLines()
        self._conjugate = header.siemens if settings.input.conjugate is None else settings.input.conjugate
        self._calibration: Calibration | None = None
        self._latest: Acquisition | None = None
        self.grid: Grid | None = None
        """Known once the first readouts have left."""
        self.drive = Drive(header, settings, forcing, self._notices)
        if header.unreadable:
            self._notices.add(
                "header_unreadable",
                f"These header fields are not a number, and count as not stated: {', '.join(header.unreadable)}.",
            )

    def standardise(self, item: Item) -> list[Readout]:
        """Take the next item, and return the readouts that are ready."""
        if isinstance(item, Waveform):
            self.drive.add(item)
            return []
        if self._conjugate:
            item = Acquisition(item.head, item.data.conj(), item.trajectory)
        line = self._selector.select(item)
        if line is None:
            if item.flags & _NOISE and self._calibration is None and len(item.data) <= self._settings.limits.coils:
                self._noise.add(item)
            return []
        if not line.blank:
            self._check(item)
            self._latest = item
        if self._calibration is None:
            return self._release() if self._opening.add(line) else []
        readout = self._calibration.apply(line)
        self.drive.reach(self._calibration.clock.time_s)
        return [] if readout is None else [readout]

    def finish(self) -> list[Readout]:
        """End the scan, and return the readouts that were still held."""
        if self._calibration is None and not self._opening.lines:
            raise self._selector.nothing_found()
        readouts = self._release(final=True) if self._opening.lines else []
        self.drive.reach(self._calibrated.clock.time_s, final=True)
        return readouts

    @property
    def reference(self) -> Acquisition | None:
        """The latest tracked readout, with the first one's position and directions. It places the images."""
        if self._calibration is None or self._latest is None:
            return self._latest
        return self._calibration.field_of_view.at_first_place(self._latest)

    @property
    def orientation(self) -> Orientation | None:
        """The grid in the patient. None if the scan states no directions, or its spokes' angles come from the data."""
        return self._calibrated.field_of_view.orientation if self._calibrated.layout.oriented else None

    def notices(self) -> list[Notice]:
        """The warnings since the last call."""
        return self._notices.drain()

    @property
    def ambiguous(self) -> bool:
        """Whether a warning has named an ambiguity on which the equation depends. No model is then `stable`."""
        return self._notices.ambiguous

    def facts(self) -> dict[str, str]:
        """What was learnt about the sampling, for `inspect`."""
        facts = self._calibrated.layout.facts()
        if self._conjugate:
            facts["Fourier sign"] = "opposite, as Siemens has it: the samples are conjugated"
        if (orientation := self.orientation) is None:
            return facts | {"orientation": "unknown, so there are no patient coordinates"}
        x, y = (", ".join(f"{value + 0:.3g}" for value in axis.round(3)) for axis in orientation.axes[:2])
        return facts | {"orientation": f"x along ({x}) and y along ({y}) in LPS"}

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
        return fold_labels(mask.astype(np.uint8), layout.recon, layout.plane)

    def display(self, image: np.ndarray) -> np.ndarray:
        """An array [..., y, x] on `grid`, on the reconstruction grid."""
        layout = self._calibrated.layout
        return resample(image, layout.plane, layout.recon)

    @property
    def display_fov_m(self) -> tuple[float, float]:
        """The reconstruction grid's field of view, (y, x)."""
        return self._calibrated.layout.recon.fov_m

    @property
    def _calibrated(self) -> Calibration:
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
        previous = self._latest or acquisition
        if coils != len(previous.data):
            raise InputError(
                f"The imaging readouts change from {len(previous.data)} to {coils} coils. Give one scan, and flag "
                "its navigator and calibration lines as such."
            )
        check_flat(acquisition, previous)

    def _release(self, *, final: bool = False) -> list[Readout]:
        """The readouts held so far, unless spokes need more of them."""
        opening, header, settings = self._opening, self._header, self._settings
        measured = [line.acquisition for line in opening.lines if not line.blank]
        if not measured:
            raise InputError("The readouts hold only zeros. Check the receive coils and the converter.")
        radial = is_radial(measured, header, settings.input)
        if radial and len(measured) < SPOKES and not final:
            opening.least = SPOKES
            return []
        if final:
            opening.check_length(radial)
        try:
            self._calibration = Calibration(opening.lines, radial, self._noise, header, settings, self._notices)
        except Undecided:
            if final or len(measured) >= _MOST_SPOKES:
                raise
            opening.least = 2 * len(measured)
            return []
        opening.lines, self.grid = [], self._calibration.grid
        self.drive.start(self._calibration.clock)
        self.drive.reach(self._calibration.clock.time_s)
        return self._calibration.first_readouts


def _check_matrix(header: Header, limit: int) -> None:
    (nx, ny, _), recon = header.encoded.matrix, recon_shape(header)
    if max(nx / _OVERSAMPLING, 0 if header.radial else ny, *recon) > limit:  # some headers count spokes along y
        raise InputError(
            f"The matrix of {nx} × {ny} (reconstructed, {recon[1]} × {recon[0]}) is past the limit of {limit}. "
            "If the header is right, raise limits.matrix."
        )
