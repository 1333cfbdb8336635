"""Writes a scan's recording, away from the thread that tracks."""

import logging
import math
import os
import shutil
import threading
from collections import deque
from pathlib import Path
from typing import BinaryIO

from spectrodyn.data.events import Basis, Event, Image, Settled
from spectrodyn.data.raw import Header
from spectrodyn.formats import wire
from spectrodyn.results.layout import create_file
from spectrodyn.results.writer import ResultWriter
from spectrodyn_server.plan import Plan
from spectrodyn_server.process import lower_priority
from spectrodyn_server.recording import RAW, RESULT, begin_recording

_log = logging.getLogger(__name__)
_BATCH_S = 0.05  # the most that `kill -9` loses; waking for each readout would delay the tracker
_EVENT_BYTES = 2000  # about what an event holds besides its pixels or fields


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    _log.error("The recorder died", exc_info=error)
    return "a file could not be written"


class Recorder:
    """Writes on a thread of its own. Its methods never raise: after trouble it stops, and `failure` says why."""

    def __init__(self, folder: Path, header: Header, plan: Plan) -> None:
        self.failure: str | None = None
        self._folder, self._header, self._plan, self._settings = folder, header, plan, plan.settings.service
        self._queue: deque[tuple[bytes | Event, int]] = deque()
        self._queued_bytes = self._written_bytes = 0  # each has one writing thread
        self._error: str | None = None
        self._results_complete, self._results_closed = threading.Event(), threading.Event()
        self._closing, self._emptied = threading.Event(), threading.Event()
        self.add_message(wire.RECORDING_MARK)
        self.add_message(wire.HeaderXml(header.xml))
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def add_message(self, message: wire.Message) -> None:
        data = wire.encode(message)
        self._enqueue(data, len(data))

    def add_event(self, event: Event) -> None:
        basis = event.basis if isinstance(event, Settled) else event
        array = event.pixels if isinstance(event, Image) else basis.fields if isinstance(basis, Basis) else None
        self._enqueue(event, _EVENT_BYTES + (0 if array is None else array.nbytes))

    def _enqueue(self, entry: bytes | Event, size: int) -> None:
        if self.failure is None and self._queued_bytes - self._written_bytes > self._settings.backlog_mb * 2**20:
            self._emptied.clear()
            if self._settings.keep_pace or not self._emptied.wait(self._settings.finish_s):
                self._fail("the disk does not keep up")
        if self.failure is None:
            self._queued_bytes += size
            self._queue.append((entry, size))

    def close_results(self, error: str | None) -> None:
        """Wait until all so far is on the disk and the result is finished. The raw stream may go on."""
        self._error = error
        self._results_complete.set()
        if not self._results_closed.wait(self._settings.finish_s):
            self._fail("the disk does not answer")

    def close(self) -> None:
        self._closing.set()
        self._thread.join(self._settings.linger_s)

    def _fail(self, cause: str) -> None:
        if self.failure is None:
            self.failure = f"The recording stopped: {cause}. Tracking goes on. Check the disk of --record."
            _log.error(self.failure)

    def _run(self) -> None:
        lower_priority(self._settings)
        try:
            self._record()
        except Exception as error:
            self._fail(_cause(error))
        finally:
            self._queue.clear()
            self._emptied.set()
            self._results_closed.set()

    def _record(self) -> None:
        begin_recording(self._folder, self._plan)
        with create_file(self._folder / RAW) as raw:
            results = ResultWriter(self._folder / RESULT, self._header, self._plan.settings, private=True)
            try:
                self._write_until(self._results_complete, raw, results)
            except Exception as error:  # said now: closing the result takes a while, and may fail as well
                self._fail(_cause(error))
            results.close(self.failure or self._error)
            self._results_closed.set()
            self._write_until(self._closing, raw, results)

    def _write_until(self, end: threading.Event, raw: BinaryIO, results: ResultWriter) -> None:
        last = False
        while not last and self.failure is None:
            last = end.wait(_BATCH_S)
            # Stop short of a full disk, on which HDF5 cannot finish its file.
            free_mb = shutil.disk_usage(self._folder).free / 2**20 if self._queue else math.inf
            if free_mb < self._settings.free_disk_mb:
                return self._fail(f"the disk is full ({free_mb:.0f} MB free)")
            for _ in range(len(self._queue)):
                entry, size = self._queue.popleft()
                if isinstance(entry, bytes):
                    raw.write(entry)
                else:
                    results.add(entry)
                self._written_bytes += size
            raw.flush()
            self._emptied.set()
        os.fsync(raw.fileno())
