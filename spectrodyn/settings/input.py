"""How raw data are read, and how large they may be."""

from typing import Annotated, Literal

from msgspec import Meta

from spectrodyn.settings.table import Fraction, Table

Index = Annotated[int, Meta(ge=0, le=65535)]
Milliseconds = Annotated[float, Meta(ge=1e-6, le=1e4)]
Millimetres = Annotated[float, Meta(ge=0.1, le=1e4)]
Degrees = Annotated[float, Meta(ge=-360, le=360)]
Surrogate = Literal["ecg", "pulse", "respiration", "external1", "external2"]


class InputSettings(Table, frozen=True):
    """The `[input]` table."""

    tr_ms: Annotated[float, Meta(ge=0.05, le=1e4)] | None = None
    """Time from one readout of the tracked slice to the next."""
    fov_mm: Millimetres | None = None
    """Reconstructed field of view along the readout."""
    phase_fov_mm: Millimetres | None = None
    """Field of view along the phase axis. If the header has none either, pixels are square."""
    tick_ms: Milliseconds | None = None
    """One step of the time stamps."""
    timing: Literal["auto", "stamps", "counter", "order"] = "auto"
    """Where times come from. Auto prefers the stamps, then scan_counter, then the order of arrival."""
    slice: Index | None = None
    """The slice to track, if there are several."""
    echo: Index | None = None
    set: Index | None = None
    """The echo (MRD's contrast) and the set (a flow encoding or Philips mix) to track, if there are several."""
    position: Index | None = None
    """Which of the slices that share one counter to track, counted from 0."""
    follow_position: bool | None = None
    """Whether the samples follow a change of the readouts' position within the slice. If so, it is undone."""
    dataset: Index | None = None
    """Which of an HDF5 file's data sets to read, counted from 0."""
    conjugate: bool | None = None
    """Whether the samples have the opposite Fourier sign, as Siemens' do."""
    phase_step_deg: Degrees | None = None
    phase_increment_deg: Degrees = 0.0
    """The phase step between readouts (180 if the RF phase alternates), and its growth, as in RF spoiling."""
    find_navigators: bool = True
    """Leave out readouts that look like the centre line but bear another's number. A grid phantom may need this off."""
    line_source: Literal["auto", "counter", "trajectory"] = "auto"
    """What gives a Cartesian line's ky. Auto takes a stored trajectory where it contradicts kspace_encode_step_1."""
    centre_line: Index | None = None
    centre_sample: Index | None = None
    """The kspace_encode_step_1 and the sample of k = 0."""
    centre_contrast: Annotated[float, Meta(ge=1, le=1e12)] = 1.5
    """The data's peak replaces a stated centre that it exceeds by this factor in power: more than noise or drift."""
    oversampling_removed: bool | None = None
    """Whether an earlier gadget has removed the readout oversampling."""
    check_trajectory: bool = True
    """Recognise spokes and spirals, whatever the header says. An object under three pixels thick needs this off."""
    spoke_step_deg: Degrees | None = None
    """The angle between spokes, from x towards y. Give every digit, since an error adds up."""
    spoke_start_deg: Degrees = 0.0
    """The angle of spoke 0, if no stored trajectory gives it."""
    spoke_order: Literal["auto", "counter", "arrival", "time"] = "auto"
    """What numbers the spokes: kspace_encode_step_1, their arrival or their time."""
    flip_x: bool = False
    flip_y: bool = False
    """Mirror the readout or the phase axis of a Philips export. The latter costs an even matrix its outermost line."""
    reverse_rows: bool | None = None
    """Whether a Philips export stores rows with sign −1 backwards."""
    virtual_coils: Annotated[int, Meta(ge=1, le=32)] = 4
    """Most coils left after compression. Each adds cost, and four hold nearly all of a slice's signal."""
    coil_energy: Fraction = 0.01
    """A virtual coil with less than this share of the energy is dropped, since it adds no precision."""
    surrogates: Annotated[tuple[Surrogate | Index, ...], Meta(max_length=4)] = ()
    """Waveforms that become terms of unknown gain: ecg, pulse, respiration, external1, external2 or an id."""
    forcing_waveform: Index | Annotated[str, Meta(max_length=100)] | None = None
    forcing_channel: Index = 0
    """The forcing's waveform, by id or name, and its channel. Unset, it is the one named forcing, or 1024."""
    forcing_scale: Annotated[float, Meta(ge=-1e12, le=1e12)] | None = None
    forcing_offset: Annotated[float, Meta(ge=-1e12, le=1e12)] | None = None
    """The forcing in m/s² is sample × scale + offset. Unset, the header's user parameters give them."""
    forcing_margin_s: Annotated[float, Meta(ge=0, le=1e6)] = 0.1
    """How far the scan may outlast a forcing CSV, whose end value is held. It allows rows at 10 Hz."""
    noise_floor: Annotated[float, Meta(ge=1e-6, le=1)] = 1e-3
    """Least noise assumed, over the RMS of k-space. No model is exact, so noise-free data need a finite weight."""
    noise_agreement: Annotated[float, Meta(ge=1, le=1e12)] = 1.5
    """Noise lines set the noise level if the data's own variance is within this factor. Their gain may differ."""
    shift_limit: Annotated[float, Meta(gt=0, le=1)] = 0.005
    """Random shifts along the readout above this share of the field of view refuse the scan; 1 never does. The
    Philips converter's are ten times as large."""


class Limits(Table, frozen=True):
    """The `[limits]` table. Input past a limit is refused before memory is set aside for it."""

    matrix: Annotated[int, Meta(ge=4, le=4096)] = 1024
    """Most lines, and most samples without oversampling. Real-time protocols stay below 256."""
    coils: Annotated[int, Meta(ge=1, le=256)] = 64
    """Most receive channels: twice an Ingenia's 32."""
    message_mb: Annotated[float, Meta(ge=0.01, le=1024)] = 64.0
    """Largest message or readout. A Philips noise line of 32 coils has 5 MB."""
    scan_hours: Annotated[float, Meta(gt=0, le=1000)] = 12.0
    """Longest scan: a working day."""
    gap_s: Annotated[float, Meta(gt=0, le=36000)] = 600.0
    """Longest pause between readouts. A longer one is taken for a damaged time stamp."""
    text_mb: Annotated[float, Meta(gt=0, le=4096)] = 256.0
    """Largest forcing CSV: about three hours at 1 kHz."""
