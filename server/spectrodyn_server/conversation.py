"""The exchange of messages on one MRD connection, with Gadgetron or with a client written for Gadgetron."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.raw import Acquisition, Item, Waveform
from spectrodyn.data.version import __version__
from spectrodyn.formats import wire
from spectrodyn.formats.header import parse_header
from spectrodyn.settings.root import Settings
from spectrodyn_server.link import Abandoned, Link, StreamError
from spectrodyn_server.plan import Plan, make_plan, passes_readouts
from spectrodyn_server.recorder import Recorder
from spectrodyn_server.request import ERROR_PREFIX, WARNING_PREFIX, Request, is_json, parse_request, with_json
from spectrodyn_server.scan import Scan
from spectrodyn_server.station import Station, printable

_log = logging.getLogger(__name__)
_JSON_WAIT_S = 0.2  # FIRE and OpenRecon send their JSON configuration right after the header
_JSON_LATE = Notice("json_late", "A JSON configuration came too late, and is ignored. Send it right after the header.")

Admit = Callable[[Request], AbstractContextManager[Station]]
"""Lends the station for the length of one scan, or raises InputError."""


class Conversation:
    """`opening` holds the messages that were read before the link was made."""

    def __init__(self, link: Link, settings: Settings, admit: Admit, opening: Iterable[wire.Message] = ()) -> None:
        self._link, self._settings, self._admit = link, settings, admit
        self._opening: list[wire.Message | StreamError] = list(opening)
        self._request = Request()
        self._recorder: Recorder | None = None
        self._json: str | None = None
        self._configured = self._peer_closed = self._passing = False
        self.became_scan = False

    def run(self) -> str | None:
        """Handle every message up to the last, and close the link. Returns the error that the peer was told, if any."""
        error = None
        try:
            self._exchange()
        except Exception as cause:
            error = _describe(cause)
            if not self.became_scan:
                _log.warning("Refused a connection: %s", printable(error))
            self._report(error)
        finally:
            if self._recorder is not None:
                self._recorder.close()
            self._link.send(wire.Close())
            self._link.close(drain=not self._peer_closed)
        return error

    def _exchange(self) -> None:
        header: bytes | InputError | None
        try:
            header = self._await_header()
        except InputError as error:
            if not self._configured or isinstance(error, Abandoned):
                raise  # a stray connection must not pass for a failed scan
            header = error
        if header is not None:
            with self._admit(self._request) as station:
                self.became_scan = True
                self._scan(station, header)

    def _await_header(self) -> bytes | None:
        """None if the peer closes first, as a client does after a query or its request for noise statistics."""
        while True:
            match self._receive():
                case wire.ConfigName():
                    self._configured = True
                case wire.Config(xml):
                    self._configured = True
                    self._request = parse_request(xml)
                    self._passing = passes_readouts(self._settings, self._request)
                case wire.HeaderXml(xml):
                    return xml
                case wire.Close():
                    return None
                case _:
                    raise StreamError("Data came before the MRD header. Send the config, the header, then the data.")

    def _scan(self, station: Station, header: bytes | InputError) -> None:
        scan_id, scan, error = station.begin(), None, None
        try:
            if isinstance(header, InputError):
                raise header
            self._await_json()
            scan = self._open_scan(station, scan_id, header)
            self._track(scan)
            if self._json is not None:
                station.warn(_JSON_LATE)
        except Exception as cause:
            error = _describe(cause)
        if self._recorder is not None:
            self._recorder.close_results(error)
        if scan is not None:
            scan.check_recording()
        for notice in () if self._request.from_gadgetron else station.status["warnings"]:
            self._link.send(wire.Text(f"{WARNING_PREFIX}{printable(notice.text)}\n"))
        station.end(error)
        if error is not None:
            raise InputError(error)

    def _await_json(self) -> None:
        """Add a client's JSON configuration to the request. Whatever comes in its place is kept for `_receive`."""
        if not self._request.from_gadgetron and not self._opening:
            try:
                message: wire.Message | StreamError | None = self._link.receive_within(_JSON_WAIT_S)
            except StreamError as error:  # it waits until the recording has begun
                message = error
            if isinstance(message, wire.Text) and is_json(message.text):
                self._json = message.text
            elif message is not None:
                self._opening.append(message)
        if self._json is not None:
            self._request, self._json = with_json(self._request, self._json), None

    def _open_scan(self, station: Station, scan_id: str, xml: bytes) -> Scan:
        header, plan = parse_header(xml), Plan(station.settings)
        try:
            plan = make_plan(station.settings, self._request, station.publisher.endpoint)
        finally:  # the raw data are recorded even if the chain is refused
            if folder := plan.settings.service.record:
                self._recorder = Recorder(Path(folder) / scan_id, header, plan)
                station.announce(recording="on")
        return Scan(station, self._link, header, plan, self._recorder)

    def _track(self, scan: Scan) -> None:
        try:
            for item in self._items():
                try:
                    scan.track(item)
                finally:
                    self._pass_on(item)
        except StreamError:
            with suppress(InputError):  # what did arrive is sound, unless it is too short
                scan.finish()
            raise
        scan.finish()

    def _items(self) -> Iterator[Item]:
        while not self._peer_closed:
            message = self._receive()
            if isinstance(message, wire.HeaderXml | wire.Config | wire.ConfigName):
                raise StreamError("A second config or header came in mid-scan. Open a connection for each scan.")
            if isinstance(message, wire.ImageMessage) and self._request.from_gadgetron:
                self._send(message)  # made earlier in the chain, and meant for its end
            if not isinstance(message, wire.ImageMessage) and self._recorder is not None:
                self._recorder.add_message(message)
            if isinstance(message, Acquisition | Waveform):
                yield message

    def _receive(self) -> wire.Message:
        """The next config, header, data or close message. Queries are answered here, and texts are passed over."""
        while True:
            message = self._opening.pop(0) if self._opening else self._link.receive()
            if isinstance(message, StreamError):
                raise message
            if isinstance(message, wire.Query):
                known = message.text in ("gadgetron::version", "gadgetron::info", "spectrodyn::version")
                self._send(
                    wire.Response(message.correlation, f"spectrodyn {__version__}" if known else "Unknown query")
                )
            elif isinstance(message, wire.Error):
                raise StreamError("The sender reported an error. See its log.")  # its words may name the patient
            elif isinstance(message, wire.Text) and is_json(message.text):
                self._json = message.text
            elif not isinstance(message, wire.Text | wire.Response):
                self._peer_closed = isinstance(message, wire.Close)
                return message

    def _pass_on(self, item: Item) -> None:
        if self._passing:
            self._send(item)

    def _send(self, message: wire.Message) -> None:
        if self._link.congestion > 1:
            self._link.stop("The peer does not read what is sent back to it. Check the rest of the chain.")
        else:
            self._link.send(message)

    def _report(self, error: str) -> None:
        """Tell the peer, and take the rest of its data: otherwise it would not read the error.

        Gadgetron hangs up on its client as soon as it is told, and if data are then under way, the reset destroys
        the message. So it is told at the end, or in a pause; and only at the end if its chain needs the readouts.
        """
        text = printable(error)
        unsent: list[wire.Message] = [wire.Error(f"spectrodyn: {text}")]

        def tell() -> None:
            if unsent:
                self._link.send(unsent.pop())

        if not self._request.from_gadgetron:
            unsent[:] = [wire.Text(f"{ERROR_PREFIX}{text}\n")]
            tell()
        self._link.on_quiet = None if self._passing else tell
        while not self._peer_closed and self._link.readable:
            with suppress(StreamError):
                for item in self._items():
                    self._pass_on(item)
        tell()


def _describe(cause: Exception) -> str:
    if isinstance(cause, InputError):
        return str(cause)
    _log.error("Internal error", exc_info=cause)
    return f"Internal error ({type(cause).__name__}). The log of spectrodyn has the details; please report it."
