"""The MRD listener: a thread for each connection, and one scan at a time."""

import logging
import select
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from spectrodyn.data.errors import InputError
from spectrodyn_server.conversation import Conversation
from spectrodyn_server.link import Link
from spectrodyn_server.station import Station

_log = logging.getLogger(__name__)
_TICK_S = 0.1  # how soon the listener notices `close`
_STOPPED = "The service was stopped. Start it, and run the scan again."


class Listener:
    """Takes scan after scan on a bound socket."""

    def __init__(self, bound: socket.socket, station: Station) -> None:
        self._socket, self._station, self._settings = bound, station, station.settings.service
        self._changed = threading.Condition()
        self._links: dict[Link, threading.Thread] = {}
        self._scanning: Link | None = None
        self._closing = False
        bound.listen()
        bound.setblocking(False)
        self._thread = threading.Thread(target=self._accept, name="listener", daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def _accept(self) -> None:
        while not self._closing:
            if not select.select([self._socket], [], [], _TICK_S)[0] or not self._make_room():
                continue
            try:
                link = Link(self._socket.accept()[0], self._station.settings)
            except OSError as error:
                _log.warning("Could not accept a connection: %s", error.strerror)
                time.sleep(_TICK_S)
                continue
            with self._changed:
                self._links[link] = thread = threading.Thread(target=self._serve, args=(link,), daemon=True)
                thread.start()

    def _make_room(self) -> bool:
        """Idle connections must not keep a scanner out."""
        with self._changed:
            if len(self._links) >= self._settings.connections:
                oldest = next(link for link in self._links if link is not self._scanning)
                oldest.stop("There are too many connections. Close those that are idle.")
            return self._changed.wait_for(lambda: len(self._links) < self._settings.connections, _TICK_S)

    def _serve(self, link: Link) -> None:
        try:
            conversation = Conversation(link, self._station.settings, lambda _: self._admit(link))
            if conversation.run() is not None and not conversation.became_scan:
                self._station.metrics.refused.inc()
        finally:
            with self._changed:
                del self._links[link]
                self._changed.notify_all()

    @contextmanager
    def _admit(self, link: Link) -> Iterator[Station]:
        with self._changed:
            self._await_turn()
            self._scanning = link
        try:
            yield self._station
        finally:
            with self._changed:
                self._scanning = None
                self._changed.notify_all()

    def _await_turn(self) -> None:
        """Wait for a running scan that is about to end or has gone silent. One that goes on is not disturbed."""
        handover_s, began = self._settings.handover_s, time.monotonic()
        while (running := self._scanning) is not None and not self._closing:
            waited_s = time.monotonic() - began
            if running.silent_s > handover_s:
                running.stop(f"The sender was silent for {running.silent_s:.0f} s, and another scan began.")
            elif waited_s > handover_s and not running.over:
                raise InputError("The service is busy with another scan. Send this one when that has ended.")
            self._changed.wait(_TICK_S)
        if self._closing:
            raise InputError(_STOPPED)

    def close(self) -> None:
        """Stop listening. A running scan fails, with its final model published and its files finished."""
        self._closing = True
        self._thread.join()
        self._socket.close()
        with self._changed:
            for link in self._links:
                link.stop(_STOPPED)
            self._changed.wait_for(lambda: not self._links, 2 * self._settings.finish_s)
