"""Raw data as MRD defines them. Each item keeps its header's bytes, so that it can be sent on unchanged."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any

import numpy as np

_COUNTERS = ("kspace_encode_step_1", "kspace_encode_step_2", "average", "slice", "contrast", "phase", "repetition")
_INDEX = np.dtype([*((name, "<u2") for name in (*_COUNTERS, "set", "segment")), ("user", "<u2", 8)])

ACQUISITION_HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        *((name, "<u4") for name in ("measurement_uid", "scan_counter", "acquisition_time_stamp")),
        ("physiology_time_stamp", "<u4", 3),
        *((name, "<u2") for name in ("number_of_samples", "available_channels", "active_channels")),
        ("channel_mask", "<u8", 16),
        *((name, "<u2") for name in ("discard_pre", "discard_post", "center_sample", "encoding_space_ref")),
        ("trajectory_dimensions", "<u2"),
        ("sample_time_us", "<f4"),
        *((name, "<f4", 3) for name in ("position", "read_dir", "phase_dir", "slice_dir", "patient_table_position")),
        ("idx", _INDEX),
        ("user_int", "<i4", 8),
        ("user_float", "<f4", 8),
    ]
)
WAVEFORM_HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        *((name, "<u4") for name in ("measurement_uid", "scan_counter", "time_stamp")),
        *((name, "<u2") for name in ("number_of_samples", "channels")),
        ("sample_time_us", "<f4"),
        ("waveform_id", "<u2"),
    ],
    align=True,
)

# The fields that every readout needs. One unpack costs less than a single look-up in a numpy record.
_ACQUISITION_FIELDS = struct.Struct("<2xQ4xII146x4H2xf60x2H2x2H2x2H")
PLACEMENT = slice(182, 242)
"""The bytes of a readout's header that hold its position, its three directions and the table's position."""
_WAVEFORM_FIELDS = struct.Struct("<24xI4xfH")
_NO_TRAJECTORY = np.empty((0, 0), np.float32)

FORCING_WAVEFORM = 1024
"""The id of the waveform that carries the known forcing."""


class Flag(IntFlag):
    """The acquisition flags that matter here. MRD numbers them from 1."""

    NOISE = 1 << 18
    CALIBRATION = 1 << 19
    CALIBRATION_AND_IMAGING = 1 << 20
    REVERSE = 1 << 21
    NAVIGATOR = 1 << 22
    PHASE_CORRECTION = 1 << 23
    HP_FEEDBACK = 1 << 25
    DUMMY = 1 << 26
    RT_FEEDBACK = 1 << 27
    COIL_CORRECTION = 1 << 28
    STABILISATION_REFERENCE = 1 << 29
    STABILISATION = 1 << 30
    COMPRESSED = 0b1111 << 52


@dataclass(frozen=True)
class Space:
    """An encoded or reconstructed space. 0 stands for a value that the header does not give."""

    matrix: tuple[int, int, int] = (0, 0, 0)
    """(x, y, z)"""
    fov_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """(x, y, z)"""


@dataclass(frozen=True)
class WaveformInformation:
    """The header's description of one waveform."""

    id: int
    name: str = field(repr=False)
    parameters: Mapping[str, float] = field(default_factory=dict)
    """Its own `forcing_scale` and `forcing_offset`, if it has them."""


@dataclass(frozen=True)
class Header:
    """What is used of the XML header's first encoding."""

    xml: bytes = field(repr=False)
    """The header as it came. It may name a patient."""
    encoded: Space
    recon: Space = Space()
    trajectory: str = "cartesian"
    siemens: bool = False
    """Whether the vendor is Siemens, whose time stamp tick and Fourier sign are known."""
    line_range: tuple[int, int] | None = None
    """The least and the greatest kspace_encode_step_1."""
    centre_line: int | None = None
    tr_ms: float | None = None
    echo_spacing_ms: float | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    """The user parameters that this program defines, such as `forcing_scale`."""
    acceleration: float = 1.0
    """The parallel imaging factor along the phase axis."""
    waveforms: tuple[WaveformInformation, ...] = ()
    unreadable: tuple[str, ...] = ()
    """The fields whose value is not a number. They count as not stated."""

    @property
    def thickness_mm(self) -> float:
        """Of the slice, or 0 if it is not stated."""
        return self.recon.fov_mm[2] or self.encoded.fov_mm[2]

    @property
    def radial(self) -> bool:
        """Whether it says that the readouts are spokes. Converters also call radial scans Cartesian."""
        return self.trajectory in ("radial", "goldenangle")


class Acquisition:
    """One readout: `head` (340 bytes), `data` (complex64 [coil, sample]) and `trajectory` (float32 [sample, axis])."""

    __slots__ = (
        "centre_sample", "data", "discard_post", "discard_pre", "dwell_us", "echo", "encoding", "flags", "head",
        "line", "partition", "repetition", "scan_counter", "set", "slice", "time_stamp", "trajectory",
    )  # fmt: skip

    def __init__(self, head: bytes, data: np.ndarray, trajectory: np.ndarray = _NO_TRAJECTORY) -> None:
        self.head, self.data, self.trajectory = head, data, trajectory
        (
            self.flags, self.scan_counter, self.time_stamp, self.discard_pre, self.discard_post, self.centre_sample,
            self.encoding, self.dwell_us, self.line, self.partition, self.slice, self.echo, self.repetition, self.set,
        ) = _ACQUISITION_FIELDS.unpack_from(head)  # fmt: skip

    @classmethod
    def build(cls, data: np.ndarray, trajectory: np.ndarray = _NO_TRAJECTORY, **fields: Any) -> "Acquisition":
        """A readout of `data` [coil, sample]. `fields` have MRD's names, those of `idx` included."""
        head = np.zeros((), ACQUISITION_HEAD)
        coils, samples = data.shape
        sizes = {"number_of_samples": samples, "available_channels": coils, "active_channels": coils}
        defaults = {"version": 1, "center_sample": samples // 2, "trajectory_dimensions": trajectory.shape[1]}
        for name, value in (defaults | fields | sizes).items():
            (head["idx"] if name in (_INDEX.names or ()) else head)[name] = value
        return cls(head.tobytes(), np.ascontiguousarray(data, np.complex64), np.asarray(trajectory, np.float32))

    @property
    def fields(self) -> np.void:
        """The whole header under MRD's names, as in `fields["read_dir"]`."""
        return np.frombuffer(self.head, ACQUISITION_HEAD)[0]


class Waveform:
    """A stretch of a sampled signal: `head` (40 bytes) and `data` (uint32 [channel, sample])."""

    __slots__ = ("data", "dwell_us", "head", "id", "time_stamp")

    def __init__(self, head: bytes, data: np.ndarray) -> None:
        self.head, self.data = head, data
        self.time_stamp, self.dwell_us, self.id = _WAVEFORM_FIELDS.unpack_from(head)

    @classmethod
    def build(cls, data: np.ndarray, **fields: Any) -> "Waveform":
        """A waveform of `data` [channel, sample]. `fields` have MRD's names."""
        head = np.zeros((), WAVEFORM_HEAD)
        for name, value in {"version": 1, **fields, "channels": len(data), "number_of_samples": data.shape[1]}.items():
            head[name] = value
        return cls(head.tobytes(), np.ascontiguousarray(data, np.uint32))


Item = Acquisition | Waveform


def footprint(item: Item) -> int:
    """The bytes that an item takes in memory: its samples, and about 1 kB for its header and its Python objects."""
    return item.data.nbytes + 1024


def signed(counter: int) -> int:
    """A 16-bit counter as the negative number that it stands for, if it is in the upper half of its range."""
    return counter - 2**16 if 2**15 <= counter < 2**16 else counter
