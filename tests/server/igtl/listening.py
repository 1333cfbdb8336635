"""An OpenIGTLink client. pyigtl parses what comes, and checks its CRC."""

import socket
import struct
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pyigtl
from pyigtl.messages import CRC64

from tests.server.harness import PATIENCE_S, wait_until


def parse(read):
    """The next message from `read(size)`, or None at the end."""
    if len(head := read(pyigtl.MessageBase.IGTL_HEADER_SIZE)) == 0:
        return None
    fields = pyigtl.MessageBase.parse_header(head)
    body = read(fields["body_size"])
    assert CRC64(body) == int.from_bytes(head[-8:], "big")
    if fields["message_type"] == "STATUS":  # which pyigtl does not know
        code, _, word = struct.unpack_from(">Hq20s", body)
        return SimpleNamespace(device_name=fields["device_name"], code=code, word=word.rstrip(b"\0").decode())
    message = pyigtl.MessageBase.create_message(fields["message_type"])
    message.unpack(fields, body)
    message.sent_at = int.from_bytes(head[34:42], "big") / 2**32
    return message


@contextmanager
def read_all(address):
    """Collects `messages` on a thread, until the bridge closes the connection."""
    messages = []
    with socket.create_connection(address, PATIENCE_S) as connection, connection.makefile("rb") as file:

        def collect():
            while (message := parse(file.read)) is not None:
                messages.append(message)

        reader = threading.Thread(target=collect, daemon=True)
        reader.start()
        try:
            yield SimpleNamespace(messages=messages, until=lambda test: wait_until(lambda: any(map(test, messages[:]))))
        except BaseException:
            connection.shutdown(socket.SHUT_RDWR)
            raise
        reader.join(PATIENCE_S)
