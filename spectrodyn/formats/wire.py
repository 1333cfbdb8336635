"""The MRD stream, as Gadgetron and its client speak it: bytes in, messages out, and back. No I/O.

A message is a little-endian u16 id and a payload. There is no outer length, so an unknown id cannot be skipped.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import ACQUISITION_HEAD, WAVEFORM_HEAD, Acquisition, Flag, Waveform
from spectrodyn.settings.input import Limits


@dataclass(frozen=True)
class ConfigName:
    """Id 1: the name of a chain."""

    name: str


@dataclass(frozen=True)
class Config:
    """Id 2: a whole chain, or a gadget's `<configuration>`."""

    xml: bytes


@dataclass(frozen=True)
class HeaderXml:
    """Id 3: the scan's header, for `parse_header`."""

    xml: bytes = field(repr=False)


@dataclass(frozen=True)
class Close:
    """Id 4."""


@dataclass(frozen=True)
class Text:
    """Id 5."""

    text: str


@dataclass(frozen=True)
class Query:
    """Id 6."""

    correlation: int
    text: str


@dataclass(frozen=True)
class Response:
    """Id 7."""

    correlation: int
    text: str


@dataclass(frozen=True)
class Error:
    """Id 8."""

    text: str


@dataclass(frozen=True)
class ImageMessage:
    """Id 1022: the 198-byte header, the meta XML, and the pixels [channel, z, y, x]."""

    head: bytes
    meta: bytes
    pixels: np.ndarray


Message = (
    ConfigName | Config | HeaderXml | Close | Text | Query | Response | Error | Acquisition | Waveform | ImageMessage
)

RECORDING_MARK = Text("spectrodyn recording 1")
"""The first message of a recording. Only a stream file that begins with it may end without a close message."""

_ACQUISITION, _IMAGE, _WAVEFORM = 1008, 1022, 1026  # MRD's message ids
OPENING_IDS = (1, 2, 3, 5, _ACQUISITION, _IMAGE, _WAVEFORM)
"""Of the messages with which a stream file may begin."""
_GATHERED = {
    1023: "k-space buffers (ReconData), as BucketToBufferGadget makes",
    1024: "image arrays, as a reconstruction gadget makes",
    1050: "buckets of readouts, as AcquisitionAccumulateTriggerGadget makes",
    1051: "bundles of readouts",
}
"""What Gadgetron sends once a gadget has gathered the readouts."""
_IMAGE_HEAD = 198  # bytes, by MRD's definition
_PIXEL_TYPES = dict(enumerate(("<u2", "<i2", "<u4", "<i4", "<f4", "<f8", "<c8", "<c16"), start=1))
_ACQUISITION_SIZES = struct.Struct("<2xQ24xH2xH136xH")  # flags, samples, coils, trajectory axes
_WAVEFORM_SIZES = struct.Struct("<28x2H")  # samples, channels
_IMAGE_SIZES = struct.Struct("<2xH12x3H12xH162xQ")  # pixel type, x, y, z, channels, meta length
_COMPRESSED = int(Flag.COMPRESSED)
# The bytes after the id that must have arrived before the message's size is known.
_FIXED = {1: 1024, 2: 4, 3: 4, 4: 0, 5: 4, 6: 24, 7: 16, 8: 8}
_FIXED |= {_ACQUISITION: ACQUISITION_HEAD.itemsize, _WAVEFORM: WAVEFORM_HEAD.itemsize, _IMAGE: _IMAGE_SIZES.size}


class Parser:
    """Turns bytes, in pieces of any size, into messages.

    After an InputError the refused message is skipped, unstored, and feeding may go on (with b"" to get what is
    already here), so that a caller can drain its peer up to the close. That is, unless `lost` is set.
    """

    def __init__(self, limits: Limits | None = None) -> None:
        self._limit = round((limits or Limits()).message_mb * 2**20)
        self._buffer = bytearray()
        self._skip = 0
        self.lost = False
        """Whether the message boundaries are lost for good."""

    @property
    def pending(self) -> int:
        """Bytes of an unfinished message. At the end of a stream, anything but 0 means that it was cut short."""
        return len(self._buffer) + self._skip

    def feed(self, data: bytes | bytearray | memoryview) -> Iterator[Message]:
        """Take `data`, and iterate over the messages that are now whole. Those before a bad one come first."""
        if not self.lost:
            self._buffer += data
        return iter(self._next, None)

    def _next(self) -> Message | None:
        buffer = self._buffer
        if self._skip:
            skipped = min(self._skip, len(buffer))
            del buffer[:skipped]
            self._skip -= skipped
        if len(buffer) < 2:
            return None
        kind = buffer[0] | buffer[1] << 8
        if kind in _GATHERED:
            raise self._lose(
                f"The chain sends {_GATHERED[kind]} (message id {kind}), and not single readouts.",
                "Put spectrodyn before AcquisitionAccumulateTriggerGadget in the chain.",
            )
        if kind not in _FIXED:
            raise self._lose(f"Message id {kind} is unknown: this is not an MRD stream, or it is damaged.")
        size = self._size(kind) if len(buffer) >= 2 + _FIXED[kind] else None
        if size is None:
            return None
        if size > self._limit:
            self._skip = size
            raise InputError(
                f"A message of {size / 2**20:.4g} MB exceeds the limit of {self._limit / 2**20:.4g} MB. "
                "If the stream is not damaged, raise limits.message_mb."
            )
        if len(buffer) < size:
            return None
        payload = bytes(buffer[2:size])
        del buffer[:size]
        return _decode(kind, payload)

    def _lose(self, text: str, remedy: str = "Send uncompressed MRD version 1 messages.") -> InputError:
        self.lost = True
        self._buffer.clear()
        return InputError(f"{text} {remedy}")

    def _size(self, kind: int) -> int | None:
        buffer, start = self._buffer, 2 + _FIXED[kind]
        if kind == _ACQUISITION:
            flags, samples, coils, axes = _ACQUISITION_SIZES.unpack_from(buffer, 2)
            start += 4 * samples * axes
            if not flags & _COMPRESSED or start > self._limit:
                return start + 8 * samples * coils
            return start + 4 + struct.unpack_from("<I", buffer, start)[0] if len(buffer) >= start + 4 else None
        if kind == _WAVEFORM:
            samples, channels = _WAVEFORM_SIZES.unpack_from(buffer, 2)
            return start + 4 * samples * channels
        if kind == _IMAGE:
            code, x, y, z, channels, meta = _IMAGE_SIZES.unpack_from(buffer, 2)
            if code not in _PIXEL_TYPES:
                raise self._lose(f"An image has the unknown pixel type {code}.")
            return start + meta + x * y * z * channels * np.dtype(_PIXEL_TYPES[code]).itemsize
        width = 0 if kind in (1, 4) else min(_FIXED[kind], 8)
        return start + int.from_bytes(buffer[start - width : start], "little")


def _decode(kind: int, payload: bytes) -> Message:
    fixed = _FIXED[kind]
    if kind == _ACQUISITION:
        flags, samples, coils, axes = _ACQUISITION_SIZES.unpack_from(payload)
        if flags & _COMPRESSED:
            raise InputError("The samples are compressed (the client's -P, -T or ZFP). Send them uncompressed.")
        data = np.ndarray((coils, samples), "<c8", payload[fixed + 4 * samples * axes :])
        if not axes:
            return Acquisition(payload[:fixed], data)
        return Acquisition(payload[:fixed], data, np.ndarray((samples, axes), "<f4", payload, fixed))
    if kind == _WAVEFORM:
        return Waveform(payload[:fixed], np.ndarray(_WAVEFORM_SIZES.unpack_from(payload)[::-1], "<u4", payload, fixed))
    if kind == _IMAGE:
        code, x, y, z, channels, meta = _IMAGE_SIZES.unpack_from(payload)
        pixels = np.ndarray((channels, z, y, x), _PIXEL_TYPES[code], payload[fixed + meta :])
        return ImageMessage(payload[:_IMAGE_HEAD], payload[fixed : fixed + meta], pixels)
    if kind == 1:
        return ConfigName(payload.partition(b"\0")[0].decode(errors="replace"))
    body = payload[fixed:].rstrip(b"\0")
    if kind in (2, 3):
        return Config(body) if kind == 2 else HeaderXml(body)
    text = body.decode(errors="replace")
    if kind in (6, 7):
        correlation = struct.unpack_from("<Q", payload, fixed - 16)[0]
        return Query(correlation, text) if kind == 6 else Response(correlation, text)
    return Close() if kind == 4 else Text(text) if kind == 5 else Error(text)


def encode(message: Message) -> bytes:
    """The message's bytes, id included."""
    match message:
        case Acquisition():
            return (
                struct.pack("<H", _ACQUISITION) + message.head + message.trajectory.tobytes() + message.data.tobytes()
            )
        case Waveform():
            return struct.pack("<H", _WAVEFORM) + message.head + message.data.tobytes()
        case ImageMessage(head, meta, pixels):
            return struct.pack(f"<H{_IMAGE_HEAD}sQ", _IMAGE, head, len(meta)) + meta + pixels.tobytes()
        case ConfigName(name):
            return struct.pack("<H1023sx", 1, name.encode())
        case Config(xml):
            return _counted("<HI", 2, body=xml)
        case HeaderXml(xml):
            return _counted("<HI", 3, body=xml)
        case Close():
            return struct.pack("<H", 4)
        case Text(text):
            return _counted("<HI", 5, body=text)
        case Query(correlation, text):
            return _counted("<H3Q", 6, 0, correlation, body=text)
        case Response(correlation, text):
            return _counted("<H2Q", 7, correlation, body=text)
        case Error(text):
            return _counted("<HQ", 8, body=text)


def _counted(layout: str, *numbers: int, body: bytes | str) -> bytes:
    data = body.encode(errors="replace") if isinstance(body, str) else body
    return struct.pack(layout, *numbers, len(data)) + data
