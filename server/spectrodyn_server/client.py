"""A typed subscriber that reports lost messages.

with Subscriber("tcp://127.0.0.1:5590", topics=["displacement"]) as subscriber:
    for received in subscriber:
        print(received.lost, received.message)
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zmq
from numpy.typing import ArrayLike

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Basis
from spectrodyn.results.fields import displacement_at, pixel_centres
from spectrodyn.settings.service import DEFAULT_ENDPOINT
from spectrodyn_server.messages import TOPICS, BasisMessage, DisplacementMessage, Message, basis_of, decode

_LARGEST_FRAME_BYTES = 64 * 2**20  # a 4096 × 4096 image; ZeroMQ drops a peer that announces more
_KEEPALIVE_S = 2  # between TCP probes, which notice a publisher whose host vanished without closing


@dataclass(frozen=True)
class Curve:
    """CURVE certificates, as `spectrodyn keys` writes them."""

    server_key: Path
    """The publisher's public certificate (`.key`)."""
    client_key: Path
    """This subscriber's secret certificate (`.key_secret`). The publisher must allow its public half."""

    @classmethod
    def of(cls, server_key: Path | None, client_key: Path | None) -> "Curve | None":
        """From a command's two options."""
        if (server_key is None) != (client_key is None):
            raise InputError("CURVE needs both --server-key and --client-key. Give both, or neither.")
        return cls(server_key, client_key) if server_key and client_key else None

    def apply(self, socket: zmq.Socket) -> None:
        server, _ = _certificate(self.server_key)
        public, secret = _certificate(self.client_key)
        if secret is None:
            raise InputError(f"{self.client_key} holds no secret key: give the file that ends in .key_secret")
        try:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = server, public, secret
        except zmq.ZMQError:
            raise InputError("a CURVE key is damaged: make new ones with `spectrodyn keys`") from None


def _certificate(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate

    try:
        return load_certificate(path)
    except (OSError, ValueError):
        raise InputError(f"{path} is not a CURVE certificate: make one with `spectrodyn keys`") from None


@dataclass(frozen=True, slots=True)
class Received:
    """A message as it arrived."""

    message: Message
    pixels: np.ndarray | None
    """float32 [y, x] for an `image`."""
    lost: int
    """Messages of this topic that went missing just before this one."""
    body: bytes
    """The JSON as it was sent."""
    basis: Basis | None = None
    """For a `basis`, its arrays. For a `displacement`, the basis that it names, if that has been received."""

    def field(self, points_m: ArrayLike | None = None) -> np.ndarray | None:
        """For a `displacement`: how far the tissue has moved, in metres, or None without its basis.

        This is [(x, y), y, x] for the tissue that began at each pixel of the basis' grid. With `points_m`
        [..., (x, y)], measured from pixel n // 2, it has their shape.
        """
        if self.basis is None or not isinstance(self.message, DisplacementMessage):
            return None
        if points_m is not None:
            return displacement_at(self.basis, self.message.coordinates, points_m)
        centres_m = pixel_centres(self.basis.fields.shape[2:], self.basis.pixel_m)
        return np.moveaxis(displacement_at(self.basis, self.message.coordinates, centres_m), -1, 0)


class Subscriber:
    """Connects in the background, and again whenever the publisher returns. For one thread at a time.

    At most about `backlog` messages wait here; beyond that the publisher drops them, and `lost` counts them. With
    `displacement` it listens to `basis` too, for `Received.field`, but hands those messages out only if asked to.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        topics: Iterable[str] = ("displacement", "model", "image", "status"),
        *,
        curve: Curve | None = None,
        backlog: int = 1000,
        context: zmq.Context | None = None,
    ) -> None:
        topics = tuple(topics)
        if unknown := set(topics) - set(TOPICS):
            raise InputError(f"unknown topic {min(unknown)!r}: choose from {', '.join(TOPICS)}")
        self.lost = dict.fromkeys(topics, 0)
        """Messages lost so far, by topic."""
        self._last: dict[str, Message] = {}
        self._basis: tuple[str | None, Basis] | None = None
        self.socket = (context or zmq.Context.instance()).socket(zmq.SUB)
        """For a `zmq.Poller`. Read it through `receive` alone."""
        try:
            self._connect(endpoint, topics, curve, backlog)
        except InputError:
            self.close()
            raise

    def _connect(self, endpoint: str, topics: tuple[str, ...], curve: Curve | None, backlog: int) -> None:
        socket = self.socket
        socket.rcvhwm, socket.maxmsgsize, socket.ipv6 = backlog, _LARGEST_FRAME_BYTES, "[" in endpoint
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, _KEEPALIVE_S, _KEEPALIVE_S
        if curve is not None:
            curve.apply(socket)
        needed = {"basis"} if "displacement" in topics else set()
        for topic in sorted({*topics, *needed}):  # `basis` first, so that it comes before the displacements
            socket.subscribe(topic)
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot subscribe to {endpoint!r} ({zmq.strerror(error.errno or 0)}): "
                f"give an endpoint like {DEFAULT_ENDPOINT}"
            ) from None

    def receive(self, timeout_s: float | None = None) -> Received | None:
        """The next message, or None if none comes in time. Raises MessageError for one that cannot be read."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while self.socket.poll(None if deadline is None else round(1000 * max(deadline - time.monotonic(), 0))):
            frames = self.socket.recv_multipart()
            message, pixels = decode(frames)
            last = self._last.get(message.topic)
            if message == last:  # the greeting of a new subscriber goes to all of them
                continue
            self._last[message.topic] = message
            lost = 0 if last is None else max(message.sequence - last.sequence - 1, 0)  # lower: the publisher restarted
            if isinstance(message, BasisMessage) and pixels is not None:
                self._basis, pixels = (message.scan_id, basis_of(message, pixels)), None
            if message.topic in self.lost:
                self.lost[message.topic] += lost
                return Received(message, pixels, lost, frames[1], self._basis_for(message))
        return None

    def _basis_for(self, message: Message) -> Basis | None:
        if self._basis is None or not isinstance(message, BasisMessage | DisplacementMessage):
            return None
        scan_id, basis = self._basis
        return basis if (scan_id, basis.id) == (message.scan_id, message.basis_id) else None

    def __iter__(self) -> Iterator[Received]:
        return iter(self.receive, None)

    def close(self) -> None:
        self.socket.close(linger=0)

    def __enter__(self) -> "Subscriber":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
