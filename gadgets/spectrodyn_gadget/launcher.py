"""What a process that Gadgetron has started gets from it: the environment, and a connection that is partly read."""

import logging
import os
import socket
from typing import Any

from spectrodyn.data.errors import InputError
from spectrodyn.formats import wire
from spectrodyn.formats.config import load_settings, override
from spectrodyn.settings.root import Settings


def take_over(connection: Any) -> tuple[socket.socket, list[wire.Message]]:
    """The socket of a `gadgetron.external.Connection`, and the config and header that have been read from it.

    Its own reader spins for ever when the peer dies, and takes a text message for the end of the scan.
    """
    if "GADGETRON_EXTERNAL_LOG_LEVEL" not in os.environ:
        logging.getLogger().setLevel(logging.INFO)  # the launcher's DEBUG has numba log every instruction
    connection.socket.close = connection.socket.socket.close  # the launcher would send a second close message
    config, header = connection.raw_bytes.config.rstrip(b"\0"), connection.raw_bytes.header.rstrip(b"\0")
    return connection.socket.socket, [wire.Config(config), wire.HeaderXml(header)]


def host_settings() -> tuple[Settings, InputError | None]:
    """The settings that the environment names; or the defaults, and what is wrong."""
    try:
        settings = load_settings(os.environ.get("SPECTRODYN_CONFIG") or None)
        return override(settings, {"service.files": os.environ.get("SPECTRODYN_FILES") or None}), None
    except InputError as error:
        return Settings(), error
