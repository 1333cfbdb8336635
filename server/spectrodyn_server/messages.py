"""The ZeroMQ topics. A message is two frames, topic and JSON; `image` and `basis` add a third of raw numbers.

Units are SI. An unknown value is null, never NaN. No message holds anything about the patient.
"""

import math
import time
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import msgspec
import numpy as np
from msgspec.structs import astuple

from spectrodyn.data.events import Basis, CompartmentState, Displacement, GradientDelays, Image, Notice, TargetState
from spectrodyn.data.geometry import Geometry, Vector
from spectrodyn.data.models import Model, Models, Pde, System
from spectrodyn.results.layout import to_json

SCHEMA = 1
"""Rises when a field changes its meaning or goes. New fields may come at any time."""

State = Literal["idle", "starting", "tracking", "finished", "failed"]


class Envelope(msgspec.Struct, frozen=True, kw_only=True):
    """What every body holds."""

    topic: ClassVar[str]

    schema: int = SCHEMA
    scan_id: str | None
    """Made up by the publisher for each scan; null before the first."""
    sequence: int
    """Counts the messages of one topic from 0, for as long as the publisher lives."""
    published_at: float = msgspec.field(default_factory=time.time)
    """Seconds since 1970, on the publisher's clock."""


class PublishedTarget(TargetState, frozen=True):
    """One target's live estimate. It is given in the patient's LPS system too, if the scan states its orientation."""

    position_lps_m: Vector | None = None
    displacement_lps_m: Vector | None = None


class DisplacementMessage(Envelope, frozen=True, kw_only=True):
    """The live estimate of one bin, from past data alone."""

    topic = "displacement"

    bin: int
    time_s: float
    compartments: tuple[CompartmentState, ...]
    targets: tuple[PublishedTarget, ...] = ()
    basis_id: int | None = None
    """The basis that `coordinates` belong to."""
    coordinates: tuple[float | None, ...] = ()
    """q in metres, one for each field of that basis."""


class BasisMessage(Envelope, frozen=True, kw_only=True):
    """Describes the third frame: the fields [field, (x, y), y, x], little-endian. Pairs are (y, x)."""

    topic = "basis"

    basis_id: int
    """Counts within one scan."""
    names: tuple[str, ...]
    shape: tuple[int, int]
    pixel_m: tuple[float, float]
    dtype: Literal["float32"] = "float32"
    has_start: bool
    """Whether one more field follows the named ones: the mean of Σ q · field over the start of the scan, in metres."""


class ModelMessage(Envelope, frozen=True, kw_only=True):
    """One model per moving coordinate, and none when nothing moves. `final` marks a scan's last."""

    topic = "model"

    time_s: float
    models: tuple[Model, ...]
    final: bool
    systems: tuple[System, ...] = ()
    pde: Pde | None = None


class ImageMessage(Envelope, frozen=True, kw_only=True):
    """Describes the third frame: the magnitude image, row by row, little-endian. Pairs are (y, x)."""

    topic = "image"

    bin: int
    time_s: float
    shape: tuple[int, int]
    dtype: Literal["float32"] = "float32"
    fov_m: tuple[float, float]
    mask: bytes
    """The compartment label of each pixel, one byte each, row by row; base64 in JSON."""


class StatusMessage(Envelope, frozen=True, kw_only=True):
    """The state of the service and of its current, or last, scan."""

    topic = "status"

    state: State
    error: str | None = None
    """Why the scan failed."""
    time_s: float | None = None
    """How far the scan has come."""
    lag_s: float | None = None
    """How far the tracker is behind the scanner."""
    readouts: int = 0
    bins: int = 0
    gap_bins: int = 0
    suspect_bins: int = 0
    unknown_bins: int = 0
    scans: int = 0
    """Scans begun since the publisher started."""
    warnings: tuple[Notice, ...] = ()
    shedding: tuple[Literal["images", "sweeps", "readouts"], ...] = ()
    """The work that is left out so as to keep up."""
    recording: Literal["off", "on", "failed"] = "off"
    form: str | None = None
    """The form of the motion model that is in use: transport, penalty or warp."""
    geometry: Geometry | None = None
    """Where the images and the targets lie. It is known before the first displacement."""
    gradient_delays: GradientDelays | None = None
    """Of a radial scan, as they were last estimated."""


Message = DisplacementMessage | ModelMessage | ImageMessage | StatusMessage | BasisMessage

TYPES: dict[str, type[Message]] = {
    kind.topic: kind for kind in (DisplacementMessage, ModelMessage, ImageMessage, StatusMessage, BasisMessage)
}
TOPICS = tuple(TYPES)


class MessageError(ValueError):
    """The frames are not a message of this schema."""


_DECODERS = {topic.encode(): msgspec.json.Decoder(kind) for topic, kind in TYPES.items()}


def encode(message: Message, pixels: np.ndarray | None = None) -> list[bytes]:
    """The frames of a message. An `image` needs its pixels, and a `basis` its fields."""
    frames = [message.topic.encode(), to_json(message)]
    return frames if pixels is None else [*frames, np.asarray(pixels, "<f4").tobytes()]


def encode_event(
    event: Displacement | Models | Image | Basis, scan_id: str, sequence: int, geometry: Geometry | None = None
) -> list[bytes]:
    """The frames that publish an event of the engine, stamped with the present time."""
    stamp: dict[str, Any] = {"scan_id": scan_id, "sequence": sequence}
    if isinstance(event, Basis):
        stamp |= {"basis_id": event.id, "names": event.names, "shape": event.fields.shape[2:], "pixel_m": event.pixel_m}
        return encode(BasisMessage(has_start=event.start_m is not None, **stamp), event.arrays)
    stamp["time_s"] = event.time_s
    if isinstance(event, Displacement):
        stamp |= {
            "targets": _published(event.targets, geometry),
            "basis_id": event.basis_id,
            "coordinates": event.coordinates,
        }
        return encode(DisplacementMessage(bin=event.bin, compartments=event.compartments, **stamp))
    if isinstance(event, Models):
        return encode(
            ModelMessage(models=event.models, final=event.final, systems=event.systems, pde=event.pde, **stamp)
        )
    mask = np.asarray(event.mask, np.uint8).tobytes()
    return encode(
        ImageMessage(bin=event.bin, shape=event.pixels.shape, fov_m=event.fov_m, mask=mask, **stamp), event.pixels
    )


def _published(states: tuple[TargetState, ...], geometry: Geometry | None) -> tuple[PublishedTarget, ...]:
    """The states, each with its position and displacement in the patient if those are known."""
    if not states or geometry is None or geometry.orientation is None:
        return tuple(PublishedTarget(*astuple(state)) for state in states)
    starts = {place.name: place.lps_m for place in geometry.targets}
    (xl, xp, xs), (yl, yp, ys) = geometry.orientation.x_axis, geometry.orientation.y_axis
    targets = []
    for state in states:
        start, x, y = starts.get(state.name), state.x_m, state.y_m
        vectors = []
        if start and x is not None and y is not None and math.isfinite(x + y):
            moved = x * xl + y * yl, x * xp + y * yp, x * xs + y * ys
            vectors = [(start[0] + moved[0], start[1] + moved[1], start[2] + moved[2]), moved]
        targets.append(PublishedTarget(*astuple(state), *vectors))
    return tuple(targets)


EVENT_TOPICS = {
    Displacement: DisplacementMessage.topic,
    Models: ModelMessage.topic,
    Image: ImageMessage.topic,
    Basis: BasisMessage.topic,
}
"""The topic of each kind of event that `encode_event` takes."""


def decode(frames: Sequence[bytes]) -> tuple[Message, np.ndarray | None]:
    """The message, and the array in its third frame if it has one."""
    if len(frames) < 2 or frames[0] not in _DECODERS:
        raise MessageError("not a spectrodyn message: expected a known topic and a JSON body")
    try:
        message = _DECODERS[frames[0]].decode(frames[1])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise MessageError(f"malformed {frames[0].decode()} message: {error}") from None
    if message.schema != SCHEMA:
        raise MessageError(f"the publisher speaks schema {message.schema}, and this client {SCHEMA}: update the older")
    if not isinstance(message, ImageMessage | BasisMessage):
        return message, None
    shape = (
        message.shape
        if isinstance(message, ImageMessage)
        else (len(message.names) + message.has_start, 2, *message.shape)
    )
    fits = min(message.shape) > 0 and len(frames) == 3 and len(frames[2]) == 4 * math.prod(shape)
    if not fits or (isinstance(message, ImageMessage) and len(message.mask) != math.prod(shape)):
        raise MessageError(f"malformed {message.topic} message: its arrays do not match its shape")
    return message, np.frombuffer(frames[2], "<f4").reshape(shape)


def basis_of(message: BasisMessage, arrays: np.ndarray) -> Basis:
    """The event that a `basis` message was made from."""
    start_m = arrays[-1] if message.has_start else None
    return Basis(message.names, arrays[: len(message.names)], message.pixel_m, message.basis_id, start_m)
