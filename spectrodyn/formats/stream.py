"""An MRD stream in a file: a converter's output, or one of our recordings."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import BinaryIO

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.raw import Acquisition, Item, Waveform
from spectrodyn.formats.header import parse_header
from spectrodyn.formats.order import in_time_order
from spectrodyn.formats.source import Scan
from spectrodyn.formats.wire import RECORDING_MARK, Close, HeaderXml, ImageMessage, Message, Parser, Text
from spectrodyn.settings.root import Settings

_BLOCK_BYTES = 2**18  # read at a time: dozens of readouts, and small enough for the processor's cache
_IMAGES = "The stream holds images, not raw data. Use the scan's k-space."


class StreamScan(Scan):
    kind = "MRD (stream)"

    def __init__(self, file: BinaryIO, settings: Settings, files: ExitStack) -> None:
        super().__init__(settings, files)
        self._file = file
        first = next((m for m in self._messages() if isinstance(m, HeaderXml | ImageMessage | Item)), None)
        if isinstance(first, ImageMessage):
            raise InputError(_IMAGES)
        if not isinstance(first, HeaderXml):
            raise InputError("The MRD stream has no header before its data. Record or convert the scan again.")
        self.header = parse_header(first.xml)

    def items(self) -> Iterator[Item]:
        return in_time_order(self._stored(), self._settings.input, self.notices)

    def _stored(self) -> Iterator[Item]:
        headers, kinds = 0, set()
        for message in self._messages():
            headers += isinstance(message, HeaderXml)
            if headers > 1:
                raise InputError("The MRD stream has a second header. Give each scan a file of its own.")
            kinds.add(type(message))
            if isinstance(message, Acquisition | Waveform):
                yield message
        if ImageMessage in kinds and Acquisition not in kinds:
            raise InputError(_IMAGES)

    def _messages(self) -> Iterator[Message]:
        parser, position, recording = Parser(self._settings.limits), 0, None
        while self._file.seek(position) == position and (block := self._file.read(_BLOCK_BYTES)):
            position += len(block)
            for message in parser.feed(block):
                if recording is None:
                    recording = _is_recording(message)
                if isinstance(message, Close):
                    return
                yield message
        if not recording:
            raise InputError("The MRD stream is truncated: it ends before its close message. Copy or convert it again.")
        notice = Notice("recording_cut", "The recording was cut short, and is read up to its last whole message.")
        if notice not in self.notices:
            self.notices.append(notice)


def _is_recording(first: Message) -> bool:
    family = RECORDING_MARK.text.rpartition(" ")[0]
    if isinstance(first, Text) and first.text.startswith(family) and first != RECORDING_MARK:
        raise InputError("The recording is of another version. Open it with the spectrodyn that made it.")
    return isinstance(first, Text) and first == RECORDING_MARK
