"""The ZeroMQ publisher. Sending never waits: a subscriber that does not read loses its own messages."""

import select
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

import zmq

from spectrodyn.data.errors import InputError
from spectrodyn.settings.service import DEFAULT_ENDPOINT, ServiceSettings
from spectrodyn_server.keys import protect
from spectrodyn_server.messages import TOPICS

LOCAL_ENDPOINT = "inproc://spectrodyn"
"""Where subscribers in this process, with `Publisher.context`, connect."""

_GREETING_TOPICS = ("status", "model", "basis")
_MORE = int(zmq.SNDMORE)
_LARGEST_SUBSCRIPTION_BYTES = 4096  # far above any topic; ZeroMQ drops a peer that sends more
_POLL_S = 0.05  # a send can consume the socket's signal of a new subscription, so look this often anyway


class Publisher:
    """An XPUB socket that any thread may send on. It greets a new subscriber with the last status, model and basis.

    A busy endpoint is tried for `patience_s`, and is then an InputError.
    """

    def __init__(self, settings: ServiceSettings, patience_s: float = 0.0) -> None:
        self.context = zmq.Context()
        self._socket = socket = self.context.socket(zmq.XPUB)
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._sequence = dict.fromkeys(TOPICS, 0)
        self._last: dict[str, list[bytes]] = {}
        with ExitStack() as stack:
            stack.callback(self.context.term)
            stack.callback(socket.close, linger=round(1000 * settings.linger_s))
            socket.sndhwm, socket.maxmsgsize = settings.subscriber_messages, _LARGEST_SUBSCRIPTION_BYTES
            socket.xpub_manual, socket.tcp_keepalive, socket.ipv6 = True, 1, "[" in settings.publish
            if authenticator := protect(socket, settings):
                stack.callback(authenticator.stop)
            self.endpoint = self._bind(settings.publish, time.monotonic() + patience_s)
            socket.bind(LOCAL_ENDPOINT)
            greeter = threading.Thread(target=self._greet, name="greeter", daemon=True)
            greeter.start()
            stack.callback(greeter.join)
            stack.callback(self._closing.set)
            self._stack = stack.pop_all()

    def _bind(self, endpoint: str, deadline: float) -> str:
        while True:
            try:
                self._socket.bind(endpoint)
                return self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
            except zmq.ZMQError as error:
                if error.errno != zmq.EADDRINUSE:
                    raise InputError(
                        f"Cannot publish on {endpoint!r}: {zmq.strerror(error.errno or 0)}. "
                        f"Give an endpoint like {DEFAULT_ENDPOINT}."
                    ) from None
            if time.monotonic() >= deadline:
                raise InputError(
                    f"The endpoint {endpoint} is busy: already in use, perhaps by `spectrodyn serve` or another scan. "
                    "Stop that program, or set `publish` to another endpoint."
                )
            time.sleep(_POLL_S)

    def send(self, topic: str, frames_for: Callable[[int], list[bytes]]) -> None:
        """Publish the frames that `frames_for` makes for the topic's next sequence number."""
        with self._lock:
            if self._closing.is_set():
                return
            frames = frames_for(self._sequence[topic])
            for frame in frames[:-1]:  # `send_multipart` does the same in twice the time
                self._socket.send(frame, _MORE)
            self._socket.send(frames[-1])
            self._sequence[topic] += 1
            if topic in _GREETING_TOPICS:
                self._last[topic] = frames

    def forget(self, topic: str) -> None:
        """Greet with nothing on `topic`, until its next message."""
        with self._lock:
            self._last.pop(topic, None)

    def _greet(self) -> None:
        with self._lock:
            descriptor = self._socket.fileno()
        while not self._closing.is_set():
            select.select([descriptor], [], [], _POLL_S)
            while self._take_subscription():
                pass

    def _take_subscription(self) -> bool:
        with self._lock:
            socket = self._socket
            try:
                change = socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return False
            kind, prefix = change[:1], change[1:]
            if kind == b"\0":
                socket.unsubscribe(prefix)
            elif kind == b"\1" and any(topic.encode().startswith(prefix) for topic in TOPICS):
                # With matching inverted, a message goes to those not yet subscribed: the newcomer, and others whose
                # own filter drops it. So existing subscribers see neither a repeat nor a jump in their sequence.
                socket.invert_matching = True
                for frames in self._last.values():
                    if frames[0].startswith(prefix):
                        socket.send_multipart(frames)
                socket.invert_matching = False
                socket.subscribe(prefix)
            return True

    def close(self) -> None:
        with self._lock:
            self._closing.set()
        self._stack.close()
