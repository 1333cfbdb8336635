"""Execute mode: Gadgetron starts a process for each scan, which publishes for as long as that scan lasts."""

import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from spectrodyn.data.errors import InputError
from spectrodyn.formats.config import override
from spectrodyn.settings.root import Settings
from spectrodyn_gadget.launcher import host_settings, take_over
from spectrodyn_server.conversation import Conversation
from spectrodyn_server.link import Link
from spectrodyn_server.process import tune_process
from spectrodyn_server.request import Request
from spectrodyn_server.station import Station

_LOOPBACK = re.compile(r"tcp://(127\.0\.0\.1|\[::1\]):\d{1,5}")


def execute(connection: Any) -> None:
    """Track the scan on the connection that Gadgetron's launcher has opened."""
    (gadgetron, opening), (settings, problem) = take_over(connection), host_settings()

    @contextmanager
    def admit(request: Request) -> Iterator[Station]:
        if problem is not None:
            raise problem
        chosen = override(settings, {"service.publish": _endpoint(settings, request)})
        with closing(Station(chosen, patience_s=settings.service.linger_s)) as station:
            time.sleep(settings.service.join_s)  # subscribers of the last scan's process are reconnecting
            yield station

    tune_process(settings.service)
    link = Link(gadgetron, settings)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda *_: link.stop("The gadget was stopped. Run the scan again."))
    Conversation(link, settings, admit, opening).run()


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
