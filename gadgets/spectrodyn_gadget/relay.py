"""The tap: hands every message straight back to Gadgetron, and a copy to the service if that is there to take it."""

import logging
import socket
from contextlib import suppress

from spectrodyn.formats import wire
from spectrodyn.formats.config import override
from spectrodyn.settings.root import Settings
from spectrodyn_server.link import Link, StreamError

_log = logging.getLogger(__name__)
_CONNECT_S = 1.0  # the readouts wait this long at most; on loopback, a service that is down refuses at once
_PERMISSIVE = {"limits.message_mb": 1024, "service.silence_s": 86400, "service.backlog_mb": 1024}
"""Towards Gadgetron. The site's readouts must pass, whatever this program's own limits are."""


def relay(gadgetron: socket.socket, opening: list[wire.Message], settings: Settings) -> None:
    """`opening` is the config and the header. The service's address comes from `settings`, never from the chain."""
    chain, service = Link(gadgetron, override(Settings(), _PERMISSIVE)), _connect(settings, opening)
    message = None
    with suppress(StreamError):  # Gadgetron has gone
        while not isinstance(message, wire.Close):
            message = chain.receive()
            if not isinstance(message, wire.Text):
                chain.send(message)
            if service is not None and service.congestion > 1:
                _log.warning("The service does not read, so the rest of this scan is not tracked")
                service.abort()
                service = None
            if service is not None and not isinstance(message, wire.ImageMessage):
                service.send(message)
    chain.close()
    if service is not None:
        service.stop("The scan has ended.")  # so that closing waits for `linger_s` at most
        service.close(drain=True)


def _connect(settings: Settings, opening: list[wire.Message]) -> Link | None:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.service.host, settings.service.host)
    try:
        link = Link(socket.create_connection((host, settings.service.mrd_port), _CONNECT_S), settings)
    except (OSError, ValueError) as error:
        _log.warning("This scan is not tracked: no service at %s:%d (%s)", host, settings.service.mrd_port, error)
        return None
    for message in opening:
        link.send(message)
    return link
