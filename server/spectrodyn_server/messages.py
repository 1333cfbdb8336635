"""The four ZeroMQ topics. A message is two frames, topic and JSON; `image` adds a third of raw pixels.

Units are SI. An unknown value is null, never NaN. No message holds anything about the patient.
"""

import time
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import msgspec
import numpy as np

from spectrodyn.data.events import CompartmentState, Displacement, Image, Notice
from spectrodyn.data.models import Model, Models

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


class DisplacementMessage(Envelope, frozen=True, kw_only=True):
    """The live estimate of one bin, from past data alone."""

    topic = "displacement"

    bin: int
    time_s: float
    compartments: tuple[CompartmentState, ...]


class ModelMessage(Envelope, frozen=True, kw_only=True):
    """One model per moving coordinate, and none when nothing moves. `final` marks a scan's last."""

    topic = "model"

    time_s: float
    models: tuple[Model, ...]
    final: bool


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


Message = DisplacementMessage | ModelMessage | ImageMessage | StatusMessage

TYPES: dict[str, type[Message]] = {
    kind.topic: kind for kind in (DisplacementMessage, ModelMessage, ImageMessage, StatusMessage)
}
TOPICS = tuple(TYPES)


class MessageError(ValueError):
    """The frames are not a message of this schema."""


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"{type(value).__name__} has no JSON form")


_ENCODER = msgspec.json.Encoder(enc_hook=_plain)  # writes NaN and infinities as null
_DECODERS = {topic.encode(): msgspec.json.Decoder(kind) for topic, kind in TYPES.items()}


def encode(message: Message, pixels: np.ndarray | None = None) -> list[bytes]:
    """The frames of a message. An `image` needs its pixels."""
    frames = [message.topic.encode(), _ENCODER.encode(message)]
    return frames if pixels is None else [*frames, np.asarray(pixels, "<f4").tobytes()]


def encode_event(event: Displacement | Models | Image, scan_id: str, sequence: int) -> list[bytes]:
    """The frames that publish an event of the engine, stamped with the present time."""
    stamp: dict[str, Any] = {"scan_id": scan_id, "sequence": sequence, "time_s": event.time_s}
    if isinstance(event, Displacement):
        return encode(DisplacementMessage(bin=event.bin, compartments=event.compartments, **stamp))
    if isinstance(event, Models):
        return encode(ModelMessage(models=event.models, final=event.final, **stamp))
    mask = np.asarray(event.mask, np.uint8).tobytes()
    return encode(
        ImageMessage(bin=event.bin, shape=event.pixels.shape, fov_m=event.fov_m, mask=mask, **stamp), event.pixels
    )


EVENT_TOPICS = {Displacement: DisplacementMessage.topic, Models: ModelMessage.topic, Image: ImageMessage.topic}
"""The topic of each kind of event that `encode_event` takes."""


def decode(frames: Sequence[bytes]) -> tuple[Message, np.ndarray | None]:
    """The message, and for an `image` its pixels [y, x]."""
    if len(frames) < 2 or frames[0] not in _DECODERS:
        raise MessageError("not a spectrodyn message: expected a known topic and a JSON body")
    try:
        message = _DECODERS[frames[0]].decode(frames[1])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise MessageError(f"malformed {frames[0].decode()} message: {error}") from None
    if message.schema != SCHEMA:
        raise MessageError(f"the publisher speaks schema {message.schema}, and this client {SCHEMA}: update the older")
    if not isinstance(message, ImageMessage):
        return message, None
    size = message.shape[0] * message.shape[1]
    if min(message.shape) < 1 or len(frames) != 3 or len(frames[2]) != 4 * size or len(message.mask) != size:
        raise MessageError("malformed image message: its pixels or mask do not match its shape")
    return message, np.frombuffer(frames[2], "<f4").reshape(message.shape)
