"""Sends a scan over MRD, as a scanner's client would: in order, and each item at its time."""

import itertools
import math
import socket
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Header, Item
from spectrodyn.formats import wire
from spectrodyn_server.request import ERROR_PREFIX, WARNING_PREFIX, Request, write_request

_CONNECT_S = 10.0
_PATIENCE_S = 180.0  # for a server that neither reads nor answers: more than it allows itself to finish a scan


@dataclass
class Outcome:
    """What was sent, and what the server said."""

    readouts: int = 0
    images: int = 0
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    closed: bool = False


def parse_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536):
        raise InputError(f"{text!r} is not an address. Write HOST:PORT, as in 127.0.0.1:9020.")
    return host.strip("[]") or "127.0.0.1", int(port)


def replay(
    header: Header,
    timed_items: Iterable[tuple[float, Item]],
    address: tuple[str, int],
    *,
    speed: float = 1.0,
    request: Request | None = None,
    chain: str | None = None,
    sent: Callable[[Item], None] = lambda _: None,
) -> Outcome:
    """Send the scan at `speed` times its pace, or unpaced for 0. The server's error is raised as InputError.

    Faster than a scanner, it asks the server not to keep pace: a file can wait, so nothing need be shed.
    With `chain`, the server is a Gadgetron that has a chain of this name, and `request` is not sent.
    """
    if not 0 <= speed < math.inf:
        raise InputError("The speed must be a positive number, or 0 for as fast as the server takes it.")
    request = request or Request()
    if not 0 < speed <= 1:
        request = replace(request, properties={"service.keep_pace": "false", **request.properties})
    config = wire.Config(write_request(request)) if chain is None else wire.ConfigName(chain)
    outcome, items = Outcome(), iter(timed_items)
    first = list(itertools.islice(items, 1))  # a file that cannot be timed fails here, and not as a scan on the server
    with _connect(address) as connection:
        reader = threading.Thread(target=_listen, args=(connection, outcome), daemon=True)
        reader.start()
        try:
            if _send(connection, config) and _send(connection, wire.HeaderXml(header.xml)):
                _stream(connection, itertools.chain(first, items), speed, outcome, sent)
            _send(connection, wire.Close())
            reader.join(_PATIENCE_S)
        finally:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            reader.join()
    if outcome.error is not None:
        raise InputError(f"The server reports: {outcome.error}")
    if not outcome.closed:
        raise InputError("The server went away before the end of the scan. See its log.")
    return outcome


def _connect(address: tuple[str, int]) -> socket.socket:
    try:
        connection = socket.create_connection(address, _CONNECT_S)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "no answer"
        raise InputError(
            f"Cannot connect to {address[0]}:{address[1]} ({cause}). Start `spectrodyn serve`, or correct --to."
        ) from None
    connection.settimeout(_PATIENCE_S)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def _stream(
    connection: socket.socket,
    timed_items: Iterable[tuple[float, Item]],
    speed: float,
    outcome: Outcome,
    sent: Callable[[Item], None],
) -> None:
    start = None
    for time_s, item in timed_items:
        due = time_s / speed if speed else 0.0
        if start is None:
            start = time.monotonic() - max(due, 0.0)
        if (wait_s := start + due - time.monotonic()) > 0:
            time.sleep(wait_s)
        if outcome.error is not None or outcome.closed or not _send(connection, item):
            return
        outcome.readouts += isinstance(item, Acquisition)
        sent(item)


def _send(connection: socket.socket, message: wire.Message) -> bool:
    try:
        connection.sendall(wire.encode(message))
    except OSError:
        return False
    return True


def _listen(connection: socket.socket, outcome: Outcome) -> None:
    parser = wire.Parser()
    while not outcome.closed:
        try:
            data = connection.recv(2**16)
            for message in parser.feed(data):
                _hear(message, outcome)
        except TimeoutError:
            continue
        except OSError:
            return
        except InputError:
            outcome.error = "an answer that is not MRD. Is --to the MRD port?"
            return
        if not data:
            return


def _hear(message: wire.Message, outcome: Outcome) -> None:
    match message:
        case wire.Close():
            outcome.closed = True
        case wire.ImageMessage():
            outcome.images += 1
        case wire.Text(text) if text.startswith(WARNING_PREFIX):
            outcome.warnings.append(text.removeprefix(WARNING_PREFIX).strip())
        case wire.Text(text) | wire.Error(text) if isinstance(message, wire.Error) or "ERROR" in text:
            outcome.error = outcome.error or text.removeprefix(ERROR_PREFIX).strip()
