"""What the benchmarks of the service share: a real `spectrodyn serve` in a process of its own."""

import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection

from spectrodyn.data.raw import Item
from spectrodyn.formats.pace import paced
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import SimulatedScan


@dataclass(frozen=True)
class Ports:
    mrd: int
    endpoint: str
    http: int
    pid: int = 0


@contextmanager
def child(*arguments: str) -> Iterator[tuple[int, str]]:
    """Run Python with `arguments` for the length of the block, which gets its id and the first line that it prints."""
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.pid, process.stdout.readline()
        finally:
            process.terminate()


@contextmanager
def served(*flags: str) -> Iterator[Ports]:
    ports = ("--mrd-port", "0", "--http-port", "0", "--publish", "tcp://127.0.0.1:*")
    with child("-m", "spectrodyn_cli", "serve", *ports, *flags) as (pid, ready):
        mrd, publish, http = re.findall(r":(\d+)", ready)
        yield Ports(int(mrd), f"tcp://127.0.0.1:{publish}", int(http), pid)


def get(connection: HTTPConnection, path: str) -> str:
    connection.request("GET", path)
    return connection.getresponse().read().decode()


def timed_items(scan: SimulatedScan) -> list[tuple[float, Item]]:
    return [(time_s, item) for time_s, item, _ in paced(scan.items(), scan.header, Settings())]
