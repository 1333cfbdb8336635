"""ZeroMQ CURVE: making certificates, and admitting only the subscribers that hold an allowed one."""

import os
import re
from pathlib import Path

import zmq
from zmq.auth import create_certificates, load_certificate, load_certificates
from zmq.auth.thread import ThreadAuthenticator

from spectrodyn.data.errors import InputError
from spectrodyn.settings.service import ServiceSettings


def create_keys(folder: Path, name: str) -> tuple[Path, Path]:
    """Write the certificates `name`.key and `name`.key_secret, the second for its owner's eyes alone."""
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError("A key's name may hold letters, digits, dots and dashes only.")
    paths = folder / f"{name}.key", folder / f"{name}.key_secret"
    if any(path.exists() for path in paths):
        raise InputError(f"A key named {name} exists in {folder}. Choose another name, or delete it.")
    folder.mkdir(parents=True, exist_ok=True)
    os.close(os.open(paths[1], os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
    create_certificates(folder, name)
    return paths


def protect(socket: zmq.Socket, settings: ServiceSettings) -> ThreadAuthenticator | None:
    """Encrypt `socket` and check its subscribers, if the settings ask for it. The caller stops what is returned."""
    if settings.curve_key is None and settings.curve_allowed is None:
        return None
    if settings.curve_key is None or settings.curve_allowed is None:
        raise InputError("CURVE needs both service.curve_key and service.curve_allowed. Set both, or neither.")
    try:
        public, secret = load_certificate(settings.curve_key)
        allowed = load_certificates(settings.curve_allowed)
        if secret is None:
            raise ValueError("service.curve_key must be the file that ends in .key_secret")
        socket.curve_publickey, socket.curve_secretkey, socket.curve_server = public, secret, True
    except (OSError, ValueError, zmq.ZMQError) as error:
        raise InputError(f"The CURVE keys cannot be used ({error}). Make them with `spectrodyn keys`.") from None
    if not allowed:
        raise InputError("service.curve_allowed holds no .key file. Copy each subscriber's public key there.")
    authenticator = ThreadAuthenticator(socket.context)
    authenticator.start()
    # An absolute path, because the location "*" would admit every key.
    authenticator.configure_curve(location=Path(settings.curve_allowed).resolve())
    return authenticator
