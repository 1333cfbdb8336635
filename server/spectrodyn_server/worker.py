"""One job on a thread of its own, so that tracking goes on if the job fails or hangs."""

import logging
import threading
import time
from typing import Any

from spectrodyn.settings.service import ServiceSettings
from spectrodyn.trackers.protocol import Job
from spectrodyn_server.process import lower_priority

_log = logging.getLogger(__name__)


class Worker:
    """Starts `job` at once."""

    def __init__(self, job: Job, settings: ServiceSettings) -> None:
        self.outcome: Any = None
        self.duration_s: float | None = None
        """None unless the job has returned."""
        self._settings = settings
        self._started_at = time.monotonic()
        self._thread = threading.Thread(target=self._run, args=(job,), name="discovery", daemon=True)
        self._thread.start()

    def _run(self, job: Job) -> None:
        lower_priority(self._settings)
        try:
            self.outcome = job()
        except Exception:
            _log.exception("A discovery job died")
        else:
            self.duration_s = time.monotonic() - self._started_at

    def over(self, allowance_s: float = 0.0) -> bool:
        """Whether the job has returned, died or been given up. Waits until it has run for `allowance_s`."""
        wait_s = self._started_at + min(allowance_s, self._settings.finish_s) - time.monotonic()
        if wait_s > 0:
            self._thread.join(wait_s)
        return not self._thread.is_alive() or time.monotonic() - self._started_at >= self._settings.finish_s
