"""Execute mode: Gadgetron starts a process for each scan, which publishes for as long as that scan lasts."""

import logging
import os
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from spectrodyn.data.errors import InputError
from spectrodyn.formats import wire
from spectrodyn.formats.config import load_settings, override
from spectrodyn.settings.root import Settings
from spectrodyn_server.conversation import Conversation
from spectrodyn_server.link import Link
from spectrodyn_server.process import tune_process
from spectrodyn_server.request import Request
from spectrodyn_server.station import Station

_LOOPBACK = re.compile(r"tcp://(127\.0\.0\.1|\[::1\]):\d{1,5}")


def execute(connection: Any) -> None:
    """Take over the socket of `connection`, which has read the config and the header and nothing more.

    Its own reader spins for ever when the peer dies, and takes a text message for the end of the scan.
    """
    if "GADGETRON_EXTERNAL_LOG_LEVEL" not in os.environ:
        logging.getLogger().setLevel(logging.INFO)  # the launcher's DEBUG has numba log every instruction
    settings, problem = Settings(), None
    try:
        settings = override(
            load_settings(os.environ.get("SPECTRODYN_CONFIG") or None),
            {"service.files": os.environ.get("SPECTRODYN_FILES") or None},
        )
    except InputError as error:
        problem = error

    @contextmanager
    def admit(request: Request) -> Iterator[Station]:
        if problem is not None:
            raise problem
        chosen = override(settings, {"service.publish": _endpoint(settings, request)})
        with closing(Station(chosen, patience_s=settings.service.linger_s)) as station:
            time.sleep(settings.service.join_s)  # subscribers of the last scan's process are reconnecting
            yield station

    tune_process(settings.service)
    link = Link(connection.socket.socket, settings)
    connection.socket.close = connection.socket.socket.close  # the launcher would send a second close message
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda *_: link.stop("The gadget was stopped. Run the scan again."))
    config, header = connection.raw_bytes.config.rstrip(b"\0"), connection.raw_bytes.header.rstrip(b"\0")
    Conversation(link, settings, admit, [wire.Config(config), wire.HeaderXml(header)]).run()


def _endpoint(settings: Settings, request: Request) -> str:
    """A chain can come over the network, so it may choose a port on loopback and no more."""
    endpoint = request.properties.get("service.publish") or settings.service.publish
    if endpoint == settings.service.publish:
        return endpoint
    if not _LOOPBACK.fullmatch(endpoint):
        raise InputError(
            "A chain's `publish` must be like tcp://127.0.0.1:5590. "
            "Set any other as service.publish, in the settings file that SPECTRODYN_CONFIG names."
        )
    return endpoint
