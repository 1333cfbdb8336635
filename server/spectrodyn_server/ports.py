"""TCP ports to listen on."""

import os
import socket

from spectrodyn.data.errors import InputError


def bind(host: str, port: int, setting: str) -> socket.socket:
    """A TCP socket on the address. It refuses connections until it listens."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name == "posix")
        listener.bind((host, port))
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        listener.close()
        cause = getattr(error, "strerror", "not an address")
        raise InputError(f"Cannot listen on {host}:{port}: {cause}. Stop what uses it, or change {setting}.") from None
    return listener


def address_of(bound: socket.socket) -> str:
    """HOST:PORT, as it stands in a URL."""
    host, port = bound.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
