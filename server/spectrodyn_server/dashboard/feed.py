"""The current scan's messages, kept so that a page that opens late is complete."""

from collections import deque
from itertools import islice

import numpy as np

from spectrodyn.results.layout import to_json
from spectrodyn.results.page import grey_levels, packed_basis
from spectrodyn_server.client import Received
from spectrodyn_server.messages import BasisMessage, ImageMessage

# Displacements: 30 s even with bins of one line at TR 5.5 ms. Models: ten minutes. Bases: 16 s.
_KEPT = {"displacement": 5500, "model": 600, "status": 1, "image": 1, "basis": 8}


class Feed:
    """Bounded, and the same for all pages: each asks for what came after its cursor, so a stalled one costs nothing."""

    def __init__(self) -> None:
        self.cursor = 0
        """Messages so far."""
        self._scan_id: str | None = None
        self._kept: dict[str, deque[tuple[int, bytes]]] = {topic: deque(maxlen=count) for topic, count in _KEPT.items()}
        self._image: tuple[ImageMessage, np.ndarray] | None = None
        self._lost = 0

    def add(self, received: Received) -> None:
        message = received.message
        if message.scan_id != self._scan_id:
            self._scan_id, self._lost = message.scan_id, 0
            for kept in self._kept.values():
                kept.clear()
        self.cursor += 1
        self._lost += received.lost
        body = received.body
        if isinstance(message, BasisMessage) and received.basis is not None:
            body = to_json(packed_basis(received.basis))
        self._kept[message.topic].append((self.cursor, body))
        if isinstance(message, ImageMessage) and received.pixels is not None:
            self._image = message, received.pixels

    def since(self, cursor: int, extras: dict[str, object]) -> bytes:
        """JSON with a list of bodies for each topic, and the newest image's pixels. Only a basis is packed anew."""
        bodies = {topic: _after(kept, cursor) for topic, kept in self._kept.items()}
        head = extras | {"cursor": self.cursor, "scan_id": self._scan_id, "lost": self._lost}
        if bodies["image"] and self._image is not None:
            pixels = self._image[1]
            head["pixels"] = grey_levels(pixels, float(np.fmax.reduce(pixels, axis=None)))
        lists = (b',"%s":[%s]' % (topic.encode(), b",".join(items)) for topic, items in bodies.items())
        return b"".join([to_json(head)[:-1], *lists, b"}"])


def _after(kept: deque[tuple[int, bytes]], cursor: int) -> list[bytes]:
    count = next((index for index, (number, _) in enumerate(reversed(kept)) if number <= cursor), len(kept))
    return [body for _, body in islice(reversed(kept), count)][::-1]
