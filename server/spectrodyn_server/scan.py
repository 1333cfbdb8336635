"""One scan's life cycle, for the listener and the gadget alike: readouts in; messages, images and files out.

From the socket to ZeroMQ everything happens on the calling thread. Discovery and the disk have threads of their own.
"""

import math
import time
from collections.abc import Iterable

from spectrodyn.data.events import QUALITIES, Basis, Displacement, Event, FormChosen, GradientDelays, Image, Notice
from spectrodyn.data.geometry import Geometry
from spectrodyn.data.models import Models
from spectrodyn.data.raw import Acquisition, Header, Item
from spectrodyn.engine.engine import JOB_FAILED, Engine
from spectrodyn.formats.wire import ImageMessage
from spectrodyn.results.images import ImageEncoder
from spectrodyn.trackers.protocol import Effort
from spectrodyn_server.link import Link
from spectrodyn_server.pace import Pace
from spectrodyn_server.plan import Plan
from spectrodyn_server.process import warm_once
from spectrodyn_server.recorder import Recorder
from spectrodyn_server.station import Station
from spectrodyn_server.worker import Worker

_SHEDDING = {
    Effort.FULL: (),
    Effort.NO_IMAGES: ("images",),
    Effort.FEWER_SWEEPS: ("images", "sweeps"),
    Effort.NO_READOUTS: ("images", "sweeps", "readouts"),
}
_IMAGE_CONGESTION = 0.5  # images take at most this share of the queue to the peer; the rest is for passed readouts
_OVERLOAD = "The host fell behind the scanner, and precision was given up to keep pace. Free its processor."


class Scan:
    """Runs the engine for a scan that `station` has begun."""

    def __init__(self, station: Station, link: Link, header: Header, plan: Plan, recorder: Recorder | None) -> None:
        self._station, self._link, self._recorder = station, link, recorder
        self._settings = plan.settings.service
        self._pace = Pace(self._settings)
        self._worker: Worker | None = None
        self._job_began_s = 0.0  # how far the scanner had come
        self._warned: set[str] = set()
        warm_once(plan.settings)
        self._engine = Engine(
            header, plan.settings, mask=plan.mask, forcing=plan.forcing, basis=plan.basis, targets=plan.targets
        )
        encoder = ImageEncoder(header, self._settings.image_series, self._settings.image_type)
        self._images = encoder if self._settings.send_images else None
        self._emit(plan.notices)

    def track(self, item: Item) -> None:
        """Track the item and publish its events. The work that can wait is done after that."""
        engine, began = self._engine, time.perf_counter()
        if self._worker is not None:
            self._collect(self._worker)
        self._emit(engine.receive(item), began)
        self._emit(engine.rest())
        if isinstance(item, Acquisition):
            self._station.metrics.readouts.inc()
            self._keep_pace()
        if job := engine.take_job():
            self._worker, self._job_began_s = Worker(job, self._settings), engine.time_s + self._pace.lag_s
        self.check_recording()

    def finish(self) -> None:
        """Publish the final models."""
        if self._worker is not None:
            self._worker.over(math.inf)
            self._deliver(self._worker)
        self._emit(self._engine.finish())
        self._station.status["bins"] = self._engine.bins

    def check_recording(self) -> None:
        failure = None if self._recorder is None else self._recorder.failure
        if failure is not None and self._station.status["recording"] != "failed":
            self._station.status["recording"] = "failed"
            self._station.metrics.recording_failures.inc()
            self._emit([Notice("recording_failed", failure)])

    def _collect(self, worker: Worker) -> None:
        """Deliver a job that is over. One that is due is awaited only if the data run ahead of a scanner's."""
        allowance_s, began = 0.0, time.monotonic()
        if self._engine.job_due:
            share = self._settings.discovery_wait * (self._engine.time_s - self._job_began_s)
            allowance_s = share if self._settings.keep_pace else math.inf
        if worker.over(allowance_s):
            self._deliver(worker)
        if allowance_s > 0:
            self._pace.discount(time.monotonic() - began)

    def _deliver(self, worker: Worker) -> None:
        self._worker = None
        if worker.duration_s is None:
            self._station.metrics.discovery_failures.inc()
            self._emit([JOB_FAILED])
            self._engine.deliver(None)
        else:
            self._station.metrics.discovery_time.observe(worker.duration_s)
            self._engine.deliver(worker.outcome)

    def _keep_pace(self) -> None:
        engine, pace, station = self._engine, self._pace, self._station
        started = station.status["state"] == "tracking"
        pace.update(time.monotonic(), engine.time_s, self._link.awaited_at, started)
        station.status.update(readouts=engine.readouts, bins=engine.bins, time_s=engine.time_s, lag_s=pace.lag_s)
        if engine.started and not started:
            station.announce(state="tracking")
        if pace.effort != engine.effort:
            engine.effort = pace.effort
            station.announce(shedding=_SHEDDING[pace.effort])
            if pace.effort < Effort.NO_IMAGES:
                self._emit([Notice("overload", _OVERLOAD)])

    def _emit(self, events: Iterable[Event], began: float | None = None) -> None:
        for event in events:
            if isinstance(event, Displacement | Models | Image | Basis):
                self._station.publish(event)
            if isinstance(event, Displacement):
                self._count(event, began)
            elif isinstance(event, FormChosen):
                self._station.announce(form=event.form)
            elif isinstance(event, Geometry):
                self._station.announce(geometry=event)
            elif isinstance(event, GradientDelays):
                self._station.status["gradient_delays"] = event
            elif isinstance(event, Notice):
                if event.code in self._warned:
                    continue
                self._warned.add(event.code)
                self._station.warn(event)
            if self._recorder is not None:
                self._recorder.add_event(event)
            if self._images is not None and (image := self._images.add(event)):
                self._return(image)

    def _return(self, image: ImageMessage) -> None:
        if self._link.congestion < _IMAGE_CONGESTION:
            self._link.send(image)
        else:
            self._emit([Notice("images_unread", "The sender does not read the images, so some are not sent back.")])

    def _count(self, event: Displacement, began: float | None) -> None:
        metrics, status = self._station.metrics, self._station.status
        if began is not None:
            metrics.bin_time.observe(time.perf_counter() - began)
        quality = min((state.quality for state in event.compartments), key=QUALITIES.index, default="good")
        metrics.bins[quality].inc()
        if quality != "good":
            status[f"{quality}_bins"] = status.get(f"{quality}_bins", 0) + 1
        if self._engine.effort != Effort.FULL:
            metrics.shed_bins.inc()
