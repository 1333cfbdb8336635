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
    """Time from one readout of the tracked slice to the next, in ms. Unset, the header and the stamps give it."""
    fov_mm: Millimetres | None = None
    """Reconstructed field of view along the readout, in mm. Unset, the header gives it."""
    phase_fov_mm: Millimetres | None = None
    """The same along the phase axis. Unset, it follows from the header, or else pixels are square."""
    tick_ms: Milliseconds | None = None
    """One step of the time stamps, in ms. Unset, it is found from the stamps and TR."""
    timing: Literal["auto", "stamps", "counter", "order"] = "auto"
    """Where times come from. Auto takes the time stamps if they run, else scan_counter, else the order of arrival."""
    slice: Index | None = None
    """The slice to track. It must be set if there are several."""
    echo: Index | None = None
    """The echo (MRD's contrast) to track. It must be set if there are several."""
    set: Index | None = None
    """The set (a flow encoding, or a Philips mix) to track. It must be set if there are several."""
    position: Index | None = None
    """The slice to track among several that share one slice counter, counted from 0 as they first appear."""
    follow_position: bool | None = None
    """Whether the samples follow a change of the readouts' position within the slice, which is then undone. Unset,
    they are taken to, and no model is stable after such a change."""
    dataset: Index | None = None
    """The data set of an HDF5 file that has several, counted from 0. Unset, the 2D one with the most frames."""
    conjugate: bool | None = None
    """Whether the samples follow the opposite Fourier sign. Unset, those of a Siemens scanner do."""
    phase_step_deg: Degrees | None = None
    """The phase left in the samples grows by this from readout to readout: 180 for an alternating RF phase, and 0 for
    none. Unset, the usual patterns are looked for."""
    phase_increment_deg: Degrees = 0.0
    """That step itself grows by this at each readout, as in RF spoiling."""
    find_navigators: bool = True
    """Leave out readouts that look like the centre line but bear another's number. A grid phantom may need this off."""
    line_source: Literal["auto", "counter", "trajectory"] = "auto"
    """What gives a Cartesian line's ky. Auto takes a stored trajectory where it contradicts kspace_encode_step_1."""
    centre_line: Index | None = None
    """The kspace_encode_step_1 of k = 0. Unset, the header's is taken and checked against the data."""
    centre_sample: Index | None = None
    """The sample of k = 0. Unset, the readouts' own is taken and checked against the data."""
    centre_contrast: Annotated[float, Meta(ge=1, le=1e12)] = 1.5
    """The data's peak replaces a stated centre that it exceeds by this factor in power: more than noise or drift."""
    oversampling_removed: bool | None = None
    """Whether an earlier gadget has removed the header's readout oversampling. Unset, the readouts' length tells."""
    check_trajectory: bool = True
    """Take data that look radial or spiral for that, whatever the header says. Only an object thinner than three
    pixels along the phase axis should need this off."""
    spoke_step_deg: Degrees | None = None
    """The angle from one spoke to the next, in degrees from x towards y. Unset, the stored trajectory gives it, or
    else the data. Give every digit: an error adds up over the scan."""
    spoke_start_deg: Degrees = 0.0
    """The angle of spoke 0 from the x axis, in degrees, where the stored trajectory is absent or overruled."""
    spoke_order: Literal["auto", "counter", "arrival", "time"] = "auto"
    """What numbers the spokes: kspace_encode_step_1, their order of arrival, or their time. Auto asks the data."""
    flip_x: bool = False
    """Mirror the readout axis of a Philips .list/.data export, whose axis signs are unverified."""
    flip_y: bool = False
    """Mirror its phase axis."""
    reverse_rows: bool | None = None
    """Whether its rows with sign −1 are stored backwards. Unset, they are not, unless the data clearly show it."""
    virtual_coils: Annotated[int, Meta(ge=1, le=32)] = 4
    """Most coils left after compression. Cost grows with each, and four hold nearly all of one slice's signal."""
    coil_energy: Fraction = 0.01
    """A virtual coil with less than this share of the signal's energy is dropped: it adds cost and no precision."""
    surrogates: Annotated[tuple[Surrogate | Index, ...], Meta(max_length=4)] = ()
    """Waveforms, by name or id, that become library terms of unknown gain. None by default: most drive nothing."""
    forcing_waveform: Index | Annotated[str, Meta(max_length=100)] | None = None
    """The waveform that is the forcing, by id or name. Unset, the one that the header names forcing, or else 1024."""
    forcing_channel: Index = 0
    """Its channel."""
    forcing_scale: Annotated[float, Meta(ge=-1e12, le=1e12)] | None = None
    """Its m/s² for each count. Unset, the header's user parameter of this name gives it."""
    forcing_offset: Annotated[float, Meta(ge=-1e12, le=1e12)] | None = None
    """Its m/s² at count 0. Unset, the header's user parameter of this name gives it, or else it is 0."""
    forcing_margin_s: Annotated[float, Meta(ge=0, le=1e6)] = 0.1
    """How far, in s, the scan may reach beyond a forcing CSV, whose end value is held. It allows a row at 10 Hz."""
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
    """Largest message or readout, in MB. A Philips noise line of 32 coils has 5 MB."""
    scan_hours: Annotated[float, Meta(gt=0, le=1000)] = 12.0
    """Longest scan, in hours: a working day."""
    gap_s: Annotated[float, Meta(gt=0, le=36000)] = 600.0
    """Longest pause between two readouts, in s. A longer one is taken for a damaged time stamp."""
    text_mb: Annotated[float, Meta(gt=0, le=4096)] = 256.0
    """Largest forcing CSV, in MB: about three hours at 1 kHz."""
