"""What the published messages become in OpenIGTLink. No I/O."""

import logging
import time
from collections.abc import Iterator

import numpy as np

from spectrodyn.data.geometry import LPS_TO_RAS, Geometry, Orientation
from spectrodyn_server.client import Received
from spectrodyn_server.igtl import wire
from spectrodyn_server.messages import DisplacementMessage, ImageMessage, StatusMessage

_log = logging.getLogger(__name__)
_IMAGE_NAME = b"spectrodyn"
_IMAGE_AXES = Orientation((0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
"""For --image-axes: x is left and y is posterior, about the origin."""
_UNORIENTED = "no orientation"

Outgoing = tuple[str, bytes, bytes]
"""The type, the device name, and the whole message."""


class Translator:
    """A target's TRANSFORM goes out only while its value is `good`. A STATUS of the same name tells of every change.

    Nothing is placed in the patient if the scan states no orientation, unless `image_axes` takes x for L and y for P.
    """

    def __init__(self, *, image_axes: bool = False) -> None:
        self._fallback = _IMAGE_AXES if image_axes else None
        self._scan_id: str | None = None
        self._geometry: Geometry | None = None
        self._devices: dict[str, bytes] = {}
        self._starts_mm: dict[str, np.ndarray] = {}
        self._axes = np.eye(3)
        self._centre_mm: np.ndarray | None = None
        self._words: dict[bytes, str] = {}

    def translate(self, received: Received) -> Iterator[Outgoing]:
        message = received.message
        if message.scan_id != self._scan_id:
            yield from self.withdraw("ended")
            self._scan_id, self._geometry, self._devices, self._words = message.scan_id, None, {}, {}
        if isinstance(message, StatusMessage):
            if message.geometry is not None and self._geometry is None:
                self._place(message.geometry)
            if message.state != "tracking" and (message.state != "starting" or not self._words):
                yield from self.withdraw(message.state)
        elif self._geometry is None:
            return  # this subscriber is new, and the status is on its way
        elif isinstance(message, DisplacementMessage):
            yield from self._targets(message)
        elif isinstance(message, ImageMessage) and received.pixels is not None and self._centre_mm is not None:
            size = np.array(message.shape[::-1])
            spacing_mm = 1e3 * np.array([*(message.fov_m[::-1] / size), self._geometry.thickness_m or 1e-3])
            steps_mm = spacing_mm[:, None] * self._axes
            middle_mm = self._centre_mm + ((size - 1) / 2 - size // 2) @ steps_mm[:2]
            body = wire.image(_IMAGE_NAME, message.published_at, received.pixels, steps_mm, middle_mm)
            yield "IMAGE", _IMAGE_NAME, body

    def withdraw(self, word: str) -> Iterator[Outgoing]:
        """Say of every target that its last transform no longer holds."""
        for device in self._devices.values():
            yield from self._status(device, word)

    def statuses(self) -> Iterator[Outgoing]:
        """The present status of every target, for a client that is new."""
        for device, word in self._words.items():
            code = wire.OK if word == "good" else wire.NOT_READY
            yield "STATUS", device, wire.status(device, time.time(), code, word)

    def _status(self, device: bytes, word: str) -> Iterator[Outgoing]:
        if self._words.get(device) != word:
            self._words[device] = word
            yield from (outgoing for outgoing in self.statuses() if outgoing[1] == device)

    def _targets(self, message: DisplacementMessage) -> Iterator[Outgoing]:
        for target in message.targets:
            if (device := self._devices.get(target.name)) is None:
                continue
            word: str = "unknown" if target.x_m is None or target.y_m is None else target.quality
            if self._centre_mm is None:
                word = _UNORIENTED
            elif word == "good":
                position_mm = self._starts_mm[target.name] + 1e3 * np.array([target.x_m, target.y_m]) @ self._axes[:2]
                yield "TRANSFORM", device, wire.transform(device, message.published_at, position_mm)
            yield from self._status(device, word)

    def _place(self, geometry: Geometry) -> None:
        self._geometry, self._devices = geometry, device_names([place.name for place in geometry.targets])
        if not geometry.targets:
            _log.warning("This scan has no targets, so no transform is sent. Give the service --targets.")
        if (orientation := geometry.orientation or self._fallback) is None:
            _log.warning("This scan states no orientation, so nothing is placed. --image-axes uses the image's axes.")
            self._centre_mm = None
            return
        self._axes, self._centre_mm = orientation.axes * LPS_TO_RAS, 1e3 * LPS_TO_RAS * orientation.centre_m
        self._starts_mm = {
            place.name: 1e3 * LPS_TO_RAS * (place.lps_m or (place.x_m, place.y_m, 0.0)) for place in geometry.targets
        }


def device_names(names: list[str]) -> dict[str, bytes]:
    """Each target's name. One that is too long is cut, and ends in ~ and its number in the list."""
    devices = {name: name.encode() for name in names if len(name.encode()) <= wire.NAME_BYTES}
    for number, name in enumerate(names, start=1):
        while name not in devices:
            ending = b"~%d" % number
            device = name.encode()[: wire.NAME_BYTES - len(ending)].decode(errors="ignore").encode() + ending
            if device not in devices.values():
                devices[name] = device
                _log.warning("The target %r is sent as %r, since a device name has 20 bytes.", name, device.decode())
            number += len(names)
    return devices
