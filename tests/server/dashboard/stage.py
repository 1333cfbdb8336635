"""A scripted publisher, and `spectrodyn dashboard` in front of it."""

import subprocess
import sys
from collections import Counter
from contextlib import contextmanager

import zmq

from spectrodyn_server.messages import EVENT_TOPICS, TOPICS, StatusMessage, encode, encode_event


class Script:
    def __init__(self, socket):
        self.socket, self.scan_id, self.sequence = socket, None, Counter()
        self.endpoint = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"

    def await_subscriber(self):
        wanted = {b"\1" + topic.encode() for topic in TOPICS}
        while wanted:
            wanted.discard(self.socket.recv())

    def status(self, state, **fields):
        self._send(encode(StatusMessage(scan_id=self.scan_id, sequence=self.sequence["status"], state=state, **fields)))

    def events(self, events):
        for event in events:
            if topic := EVENT_TOPICS.get(type(event)):
                self._send(encode_event(event, self.scan_id, self.sequence[topic]))

    def _send(self, frames):
        self.socket.send_multipart(frames)
        self.sequence[frames[0].decode()] += 1


@contextmanager
def scripted():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo, socket.sndhwm, socket.xpub_verbose = 0, 60_000, 0, True
        yield Script(socket)


@contextmanager
def dashboard(script, *options, port=0):
    """Gives the page's address."""
    command = [sys.executable, "-m", "spectrodyn_cli", "dashboard", script.endpoint, "--http-port", str(port), *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().split()[-1]
            script.await_subscriber()
            yield url
        finally:
            process.terminate()
