"""The whole service, as `spectrodyn serve` runs it."""

import os
from contextlib import ExitStack, closing
from pathlib import Path

from spectrodyn.data.errors import InputError
from spectrodyn.settings.root import Settings
from spectrodyn_server.listener import Listener
from spectrodyn_server.plan import make_plan
from spectrodyn_server.ports import address_of, bind
from spectrodyn_server.process import warm_once
from spectrodyn_server.request import Request
from spectrodyn_server.station import Station
from spectrodyn_server.web import serve_http


class Service:
    """Checks the settings, opens the ports and warms the kernels, in that order. It then runs until it is closed."""

    def __init__(self, settings: Settings) -> None:
        service = settings.service
        make_plan(settings, Request())  # what every scan would fail on fails now
        _check_folders(service.files, service.record)
        self._listener: Listener | None = None
        with ExitStack() as stack:
            mrd = stack.enter_context(bind(service.host, service.mrd_port, "--mrd-port"))
            http = stack.enter_context(bind(service.http_host, service.http_port, "--http-port"))
            if mrd.getsockname() == http.getsockname():
                raise InputError("--mrd-port and --http-port are the same. Give each its own.")
            self.station = stack.enter_context(closing(Station(settings)))
            self.address: tuple[str, int] = mrd.getsockname()[:2]
            """Where the MRD listener is."""
            self.endpoint = self.station.publisher.endpoint
            self.url = f"http://{address_of(http)}/"
            stack.enter_context(serve_http(http, self.station, lambda: self.ready))
            warm_once(settings)
            self._listener = stack.enter_context(closing(Listener(mrd, self.station)))
            self.station.announce()
            self._stack = stack.pop_all()

    @property
    def ready(self) -> bool:
        """Whether a scan would be accepted."""
        return self._listener is not None and self._listener.alive

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> "Service":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _check_folders(files: str | None, record: str | None) -> None:
    if files is not None and not Path(files).is_dir():
        raise InputError(f"{files} is not a folder. Give --files the folder that holds masks and forcing files.")
    if record is not None:
        try:
            Path(record).mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot record in {record}: {error.strerror}. Give --record another folder.") from None
        if not os.access(record, os.W_OK | os.X_OK):
            raise InputError(f"Cannot record in {record}: it is not writable. Give --record another folder.")
