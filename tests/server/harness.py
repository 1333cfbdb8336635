"""A service on free ports, and peers and subscribers to try it with."""

import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

from spectrodyn.formats import wire
from spectrodyn.formats.config import override
from spectrodyn.settings.root import Settings
from spectrodyn_server.client import Subscriber
from spectrodyn_server.messages import Message, StatusMessage
from spectrodyn_server.request import Request, write_request
from spectrodyn_server.service import Service
from spectrodyn_simulator.phantom import SimulatedScan, simulate
from spectrodyn_simulator.spec import Spec

PATIENCE_S = 120.0
"""Only against hangs: no test depends on how long something takes."""
CAPTURES = Path(__file__).parents[1] / "formats" / "captures"
FREE_PORTS = {"service.mrd_port": 0, "service.http_port": 0, "service.publish": "tcp://127.0.0.1:*"}


def settings_with(**service: Any) -> Settings:
    return override(Settings(), FREE_PORTS | {f"service.{key}": value for key, value in service.items()})


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition: Callable[[], Any]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@cache
def phantom(duration_s: float = 1.1, motion: int = 4, size: int = 32) -> SimulatedScan:
    return simulate(Spec(motion=motion, duration_s=duration_s, matrix=(size, size)))


def client_config(scan: SimulatedScan, **properties: str) -> wire.Config:
    """As a client that sends its mask along, and can wait."""
    return wire.Config(write_request(Request({"keep_pace": "false", **properties}, scan.mask)))


def gadgetron_config(**properties: str) -> wire.Config:
    """As Gadgetron sends it to an external node."""
    entries = {"keep_pace": "false", **properties}.items()
    body = "".join(f"<property name={quoteattr(name)} value={quoteattr(value)} />" for name, value in entries)
    return wire.Config(f'<?xml version="1.0"?>\n<configuration>{body}</configuration>\n'.encode())


def stream(scan: SimulatedScan, config: wire.Message | None = None) -> list[wire.Message]:
    return [config or client_config(scan), wire.HeaderXml(scan.header.xml), *scan.items(), wire.Close()]


def of_type(messages: Iterable[Any], kind: Any) -> list[Any]:
    return [message for message in messages if isinstance(message, kind)]


class Peer:
    """The other end of an MRD connection."""

    def __init__(self, target: tuple[str, int] | socket.socket) -> None:
        self.socket = target if isinstance(target, socket.socket) else socket.create_connection(target)
        self.socket.settimeout(PATIENCE_S)
        self._parser = wire.Parser()

    def send(self, messages: Iterable[wire.Message]) -> "Peer":
        self.socket.sendall(b"".join(map(wire.encode, messages)))
        return self

    def replies(self) -> list[wire.Message]:
        """All that comes until the other side closes the socket. Ours is closed too, then."""
        messages: list[wire.Message] = []
        with self.socket:
            while data := self.socket.recv(2**16):
                messages += self._parser.feed(data)
        assert self._parser.pending == 0
        return messages


class Ear(Subscriber):
    def until(self, condition: Callable[[Any], bool]) -> list[Message]:
        messages: list[Message] = []
        deadline = time.monotonic() + PATIENCE_S
        while not messages or not condition(messages[-1]):
            received = self.receive(deadline - time.monotonic())
            assert received is not None
            messages.append(received.message)
        return messages

    def state(self, *states: str) -> list[Message]:
        return self.until(lambda message: isinstance(message, StatusMessage) and message.state in states)

    def scan(self) -> list[Any]:
        """The messages of the next scan; the last is its closing status."""
        return self.state("starting")[-1:] + self.state("finished", "failed")


@contextmanager
def serving(**service: Any) -> Iterator[tuple[Service, Ear]]:
    with Service(settings_with(**service)) as running, Ear(running.endpoint) as ear:
        ear.state("idle")
        yield running, ear


def assert_takes_a_scan(address: tuple[str, int], ear: Ear) -> list[Any]:
    replies = Peer(address).send(stream(phantom())).replies()
    messages = ear.scan()
    assert (messages[-1].state, messages[-1].readouts) == ("finished", phantom().count)
    assert replies[-1] == wire.Close()
    assert any(message.topic == "displacement" for message in messages)
    return messages
