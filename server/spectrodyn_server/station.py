"""What is kept from scan to scan: the operator's settings, the publisher, the metrics, and the status."""

import logging
import secrets
import threading
import time
from typing import Any

from spectrodyn.data.events import Basis, Displacement, Image, Notice
from spectrodyn.data.models import Models
from spectrodyn.settings.root import Settings
from spectrodyn_server.messages import EVENT_TOPICS, BasisMessage, ModelMessage, StatusMessage, encode, encode_event
from spectrodyn_server.metrics import Metrics
from spectrodyn_server.publisher import Publisher

_log = logging.getLogger(__name__)
_HEARTBEAT_S = 1.0  # subscribers rely on a status once a second


class Station:
    """Tells subscribers, metrics and the log about one scan at a time. It is silent until `announce` or `begin`."""

    def __init__(self, settings: Settings, patience_s: float = 0.0) -> None:
        self.settings = settings
        self.metrics = Metrics()
        self.publisher = Publisher(settings.service, patience_s)
        self.status: dict[str, Any] = {"state": "idle", "scan_id": None, "scans": 0}
        """Fields of the next StatusMessage. Counts are written here directly, and leave with the heartbeat."""
        self._lock = threading.RLock()
        self._closing = threading.Event()
        self._heartbeat: threading.Thread | None = None

    def announce(self, **changes: Any) -> None:
        """Change the status, and publish it."""
        with self._lock:
            self.status.update(changes)
            status = self.status.copy()
            self.publisher.send(StatusMessage.topic, lambda number: encode(StatusMessage(sequence=number, **status)))
            self.metrics.state.state(status["state"])
            self.metrics.lag.set(status.get("lag_s") or 0.0)
            if self._heartbeat is None:
                self._heartbeat = threading.Thread(target=self._send_heartbeats, name="heartbeat", daemon=True)
                self._heartbeat.start()

    def _send_heartbeats(self) -> None:
        while not self._closing.wait(_HEARTBEAT_S):
            self.announce()

    def begin(self) -> str:
        """Start a scan, and return its id: the time in UTC and a random part, so nothing from the header."""
        scan_id = f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{secrets.token_hex(3)}"
        with self._lock:
            self.publisher.forget(ModelMessage.topic)
            self.publisher.forget(BasisMessage.topic)
            self.status = {"scans": self.status["scans"] + 1, "warnings": ()}
            self.announce(state="starting", scan_id=scan_id)
        _log.info("Scan %s began", scan_id)
        return scan_id

    def publish(self, event: Displacement | Models | Image | Basis) -> None:
        scan_id, geometry = self.status["scan_id"], self.status.get("geometry")
        self.publisher.send(EVENT_TOPICS[type(event)], lambda number: encode_event(event, scan_id, number, geometry))

    def warn(self, notice: Notice) -> None:
        """Add a warning to the scan's status."""
        _log.warning("Scan %s: %s", self.status["scan_id"], printable(notice.text))
        self.announce(warnings=(*self.status["warnings"], notice))

    def end(self, error: str | None) -> None:
        """End the scan. Its status stands until the next begins."""
        state = "finished" if error is None else "failed"
        if error is None:
            _log.info("Scan %s finished after %d bins", self.status["scan_id"], self.status.get("bins", 0))
        else:
            _log.error("Scan %s failed: %s", self.status["scan_id"], printable(error))
        self.metrics.scans[state].inc()
        self.announce(state=state, error=error, lag_s=None, shedding=())

    def close(self) -> None:
        self._closing.set()
        if self._heartbeat is not None:
            self._heartbeat.join()
        self.publisher.close()


def printable(text: str) -> str:
    """`text` on one line and without control codes, for a log or a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
