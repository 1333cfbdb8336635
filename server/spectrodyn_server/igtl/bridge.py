"""The OpenIGTLink server: one thread, and sockets that never block."""

import logging
import socket
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

import zmq

from spectrodyn_server.client import Subscriber
from spectrodyn_server.igtl.translator import Outgoing, Translator
from spectrodyn_server.messages import DisplacementMessage, MessageError

TOPICS = ("status", "displacement", "image")
_log = logging.getLogger(__name__)
_TICK_MS = 100  # how soon a request to stop, or a silent publisher, is noticed
_STALE_S = 1.0  # without a displacement for this long, the last transforms no longer hold
_MOST_CLIENTS = 32  # bounds the sockets and the work for each message; a site has one or two
_UNSENT_BYTES = 2**14  # held by the kernel for a client that does not read; all that is newer waits in `Client`


class Client:
    """It is owed only the newest message of each type and device, so a slow one skips, and its memory is bounded."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if hasattr(socket, "TCP_NOTSENT_LOWAT"):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
        self.socket = connection
        self._waiting: dict[tuple[str, bytes], bytes] = {}
        self._begun = memoryview(b"")

    @property
    def owed(self) -> bool:
        return bool(self._begun or self._waiting)

    def add(self, messages: Iterable[Outgoing]) -> None:
        for kind, device, data in messages:
            self._waiting.pop((kind, device), None)  # the order stays that of the events
            self._waiting[kind, device] = data

    def write(self) -> None:
        with suppress(BlockingIOError):
            while self.owed:
                if not self._begun:
                    self._begun, self._waiting = memoryview(b"".join(self._waiting.values())), {}
                self._begun = self._begun[self.socket.send(self._begun) :]

    def read(self) -> None:
        """Discard what it sends. The bridge takes no commands."""
        with suppress(BlockingIOError):
            if not self.socket.recv(2**16):
                raise ConnectionError


class Bridge:
    """Serves what `subscriber` hears to every client of the bound socket `listener`."""

    def __init__(self, subscriber: Subscriber, listener: socket.socket, translator: Translator) -> None:
        self._subscriber, self._listener, self._translator = subscriber, listener, translator
        self._clients: dict[int, Client] = {}
        self._stale_at: float | None = None
        self._problem = ""
        listener.listen()
        listener.setblocking(False)

    def run(self, until: Callable[[], bool]) -> None:
        try:
            while not until():
                self._step()
            self._send(self._translator.withdraw("stopped"))
        finally:
            for client in self._clients.values():
                client.socket.close()

    def _step(self) -> None:
        poller = zmq.Poller()
        poller.register(self._subscriber.socket, zmq.POLLIN)
        poller.register(self._listener.fileno(), zmq.POLLIN)
        for descriptor, client in self._clients.items():
            poller.register(descriptor, zmq.POLLIN | zmq.POLLOUT * client.owed)
        ready = dict(poller.poll(_TICK_MS))
        if self._subscriber.socket in ready:
            self._relay()
        if self._stale_at is not None and time.monotonic() > self._stale_at:
            self._stale_at = None
            self._send(self._translator.withdraw("stale"))
        for descriptor in ready.keys() & self._clients.keys():
            self._serve(descriptor, Client.read, Client.write)
        if self._listener.fileno() in ready:
            self._accept()

    def _relay(self) -> None:
        try:
            received = self._subscriber.receive(0)
        except MessageError as error:
            if self._problem != str(error):
                self._problem = str(error)
                _log.warning("A message was skipped: %s", error)
            return
        if received is not None:
            self._send(self._translator.translate(received))
            if isinstance(received.message, DisplacementMessage):
                self._stale_at = time.monotonic() + _STALE_S
            elif getattr(received.message, "state", "") in ("finished", "failed"):
                self._stale_at = None

    def _send(self, outgoing: Iterable[Outgoing]) -> None:
        messages = list(outgoing)
        for descriptor, client in list(self._clients.items()):
            client.add(messages)
            self._serve(descriptor, Client.write)

    def _serve(self, descriptor: int, *actions: Callable[[Client], None]) -> None:
        try:
            for action in actions:
                action(self._clients[descriptor])
        except OSError:
            self._clients.pop(descriptor).socket.close()
            _log.info("A client left")

    def _accept(self) -> None:
        with suppress(OSError):  # it has gone again
            connection = self._listener.accept()[0]
            if len(self._clients) >= _MOST_CLIENTS:
                _log.warning("A client was refused: there are %d already", _MOST_CLIENTS)
                return connection.close()
            self._clients[connection.fileno()] = client = Client(connection)
            client.add(self._translator.statuses())
            _log.info("A client connected")
