"""An MRD connection: messages in and out of one socket, on one thread, with bounded queues both ways."""

import math
import select
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from spectrodyn.data.errors import InputError
from spectrodyn.formats import wire
from spectrodyn.settings.root import Settings

_CHUNK_BYTES = 2**16  # read at a time: four readouts of 256 samples and 8 coils
_TICK_S = 0.1  # how soon a waiting link notices `stop`
_TOP_UP_S = 0.02  # while a backlog is worked off, the socket is emptied this often, so that the sender never waits
_QUICKACK = getattr(socket, "TCP_QUICKACK", None)


class StreamError(InputError):
    """The stream is damaged, or has ended without a close message."""


class Abandoned(StreamError):
    """This side has given the peer up."""


class Link:
    """Writing never blocks, and a peer that no longer listens does not stop the reading."""

    def __init__(self, connection: socket.socket, settings: Settings) -> None:
        self._socket, self._settings = connection, settings.service
        self._limit = self._settings.backlog_mb * 2**20
        self._parser = wire.Parser(settings.limits)
        self._parsed: Iterator[wire.Message] = iter(())
        self._inbox: deque[bytes] = deque()
        self._inbox_bytes = 0
        self._outbox = bytearray()
        self._read_at = self._received_at = time.monotonic()
        self._ended = self._unwritable = self._waiting = False
        self._stop_reason: str | None = None
        self.awaited_at: float | None = None
        """When a wait for the peer last ended: at that moment nothing was left to do."""
        self.on_quiet: Callable[[], None] | None = None
        """Called while the peer has been silent for `linger_s`."""
        self.over = False
        """Whether the peer has sent its close message, or has been given up."""
        connection.setblocking(False)
        with suppress(OSError):  # a connection that is reset already
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def stop(self, reason: str) -> None:
        """From any thread: make `receive` raise Abandoned from now on."""
        self._stop_reason, self.over = reason, True

    @property
    def silent_s(self) -> float:
        """How long the peer has sent nothing, if it is being waited for."""
        return time.monotonic() - self._received_at if self._waiting else 0.0

    def receive(self) -> wire.Message:
        """The next message. After a StreamError, `readable` says whether more may follow."""
        message = self.receive_within(math.inf)
        assert message is not None
        return message

    def receive_within(self, patience_s: float) -> wire.Message | None:
        """As `receive`, but None if no message has come after about this long."""
        deadline = time.monotonic() + patience_s
        while self._stop_reason is None:
            if time.monotonic() - self._read_at > _TOP_UP_S:
                self._read()
            try:
                message = next(self._parsed, None)
            except InputError as error:
                raise StreamError(str(error)) from None
            if message is not None:
                self._waiting = False
                self.over |= isinstance(message, wire.Close)
                return message
            if self._inbox:
                self._inbox_bytes -= len(self._inbox[0])
                self._parsed = self._parser.feed(self._inbox.popleft())
            elif self._ended:
                where = "in the middle of a message" if self._parser.pending else "without a close message"
                self.stop(reason := f"The connection ended {where}. Check the sender and the network.")
                raise StreamError(reason)
            elif not self._read():
                if time.monotonic() > deadline:
                    return None
                self._wait()
        raise Abandoned(self._stop_reason)

    @property
    def readable(self) -> bool:
        return self._stop_reason is None and not self._parser.lost

    def _read(self) -> bool:
        """Move what has arrived to the inbox. Returns whether the inbox holds data, or the stream has ended."""
        self._read_at = time.monotonic()
        while not self._ended and self._inbox_bytes < self._limit:
            try:
                data = self._socket.recv(_CHUNK_BYTES)
                if _QUICKACK is not None:
                    # Gadgetron leaves Nagle's algorithm on, and so waits for our ACK. Linux resets this option.
                    self._socket.setsockopt(socket.IPPROTO_TCP, _QUICKACK, 1)
            except BlockingIOError:
                break
            except OSError:
                data = b""
            self._ended, self._received_at = not data, self._read_at
            if data:
                self._inbox.append(data)
                self._inbox_bytes += len(data)
            if len(data) < _CHUNK_BYTES:
                break
        return self._ended or bool(self._inbox)

    def _wait(self) -> None:
        self._waiting = True
        if (silent_s := self.silent_s) > self._settings.silence_s:
            self.stop(f"The sender was silent for {silent_s:.0f} s. If it pauses so long, raise service.silence_s.")
            return
        if self.on_quiet is not None and silent_s > self._settings.linger_s:
            self.on_quiet()
        self._select()
        self.awaited_at = time.monotonic()

    def _select(self) -> None:
        readers, writers = [] if self._ended else [self._socket], [self._socket] if self._outbox else []
        if select.select(readers, writers, [], _TICK_S)[1]:
            self._flush()

    @property
    def congestion(self) -> float:
        """What the peer has yet to take, as a share of the bound."""
        return len(self._outbox) / self._limit

    def send(self, message: wire.Message) -> None:
        """Write `message` in one piece, or keep it until the peer reads. The caller minds `congestion`."""
        if not self._unwritable:
            self._outbox += wire.encode(message)
            self._flush()

    def _flush(self) -> None:
        try:
            del self._outbox[: self._socket.send(self._outbox)]
        except BlockingIOError:
            pass
        except OSError:
            self._unwritable = True
            self._outbox.clear()

    def abort(self) -> None:
        """Close at once, and leave what is unsent."""
        self._socket.close()

    def close(self, *, drain: bool = False) -> None:
        """Send what is left. With `drain`, discard the peer's data until it stops: unread data would make the close a
        reset, and the peer would lose the last messages."""
        progress_at = time.monotonic()
        while self._outbox or (drain and not self._ended):
            unsent = len(self._outbox)
            self._inbox.clear()
            self._inbox_bytes = 0
            self._select()
            self._read()
            if self._stop_reason is None and (self._inbox or len(self._outbox) < unsent):
                progress_at = time.monotonic()
            patient = self._outbox and self._stop_reason is None  # a client may read only after it has sent
            if time.monotonic() - progress_at > (self._settings.silence_s if patient else self._settings.linger_s):
                break
        self._socket.close()
