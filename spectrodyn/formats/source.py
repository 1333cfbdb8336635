"""What every reader of a scan file provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack
from typing import ClassVar

from spectrodyn.data.events import Notice
from spectrodyn.data.raw import Header, Item
from spectrodyn.formats.pace import paced
from spectrodyn.settings.root import Settings


class Scan(ABC):
    """An open scan file. Use it as a context manager."""

    kind: ClassVar[str]
    """The format's name."""
    header: Header
    count: int | None = None
    """The number of readouts, if that is known without reading them."""

    def __init__(self, settings: Settings, files: ExitStack) -> None:
        self._settings, self._files = settings, files
        self.notices: list[Notice] = []
        """Warnings about the file. They are complete once its items have been read."""

    @abstractmethod
    def items(self) -> Iterator[Item]:
        """Readouts and waveforms in the order in which a scanner would send them, from the start at each call."""

    def timed_items(self) -> Iterator[tuple[float, Item]]:
        """The same, each with the time at which it is sent, in seconds from the first imaging readout."""
        return ((time_s, item) for time_s, item, _ in paced(self.items(), self.header, self._settings))

    def close(self) -> None:
        self._files.close()

    def __enter__(self) -> "Scan":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
