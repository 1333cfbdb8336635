"""The stream in a terminal: a live view, plain lines where there is no terminal, or JSON lines."""

import json
import math
import sys
import time
from collections import deque
from collections.abc import Callable, Collection
from itertools import islice

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from spectrodyn.data.events import CompartmentState, TargetState
from spectrodyn_cli.laws import law_lines
from spectrodyn_server.client import Received, Subscriber
from spectrodyn_server.messages import DisplacementMessage, MessageError, ModelMessage, StatusMessage
from spectrodyn_server.station import printable

_REFRESH_S = 0.1  # fast enough to look continuous
_LINE_S = 1.0  # between lines, where there is no terminal
_STALE_S = 3.0  # three heartbeats
_TRACE_BINS, _TRACE_STEP = 160, 5  # bins: the last 3.5 s at 22 ms a bin, in 32 characters
_LEAST_TRACE_M = 1e-3  # so that the noise of a still compartment does not look like motion
_BARS = "▁▂▃▄▅▆▇█"
_STYLES = {"tracking": "green", "finished": "cyan", "failed": "red", "starting": "yellow", "idle": "dim"}


class View:
    """The latest of each topic. Everything that came from the publisher is shown as plain text."""

    def __init__(self, endpoint: str, kept_bins: int | None = _TRACE_BINS) -> None:
        self.status: StatusMessage | None = None
        self.model: ModelMessage | None = None
        self.ended = False
        """Whether a scan was seen to end: one that had ended before the subscription does not count."""
        self._endpoint = endpoint
        self.bins: deque[DisplacementMessage] = deque(maxlen=kept_bins)
        self._scan_id: str | None = None
        self._received_at = -math.inf
        self._running = False
        self._lost = 0

    def take(self, subscriber: Subscriber) -> Received | None:
        """Wait a moment for a message, and note it."""
        try:
            received = subscriber.receive(_REFRESH_S)
        except MessageError as error:
            print(f"warning: {printable(str(error))}", file=sys.stderr)
            return None
        if received is not None:
            self._note(received)
        return received

    def _note(self, received: Received) -> None:
        message, self._received_at = received.message, time.monotonic()
        self._lost += received.lost
        if message.scan_id != self._scan_id:
            self._scan_id, self.model = message.scan_id, None
            self.bins.clear()
        if isinstance(message, DisplacementMessage):
            self.bins.append(message)
        elif isinstance(message, ModelMessage):
            self.model = message
        elif isinstance(message, StatusMessage):
            self.status = message
            self.ended = self._running and message.state in ("finished", "failed")
            self._running |= message.state not in ("finished", "failed")

    def headline(self) -> Text:
        status = self.status
        if status is None:
            return Text(f"Waiting for {printable(self._endpoint)}", "dim")
        if status.state not in ("finished", "failed") and time.monotonic() - self._received_at > _STALE_S:
            return Text("stale: the publisher has gone silent", "bold red")
        parts = [] if status.state == "idle" else [f"{status.bins} bins"]
        parts += [] if status.form is None else [f"{printable(status.form)} form"]
        parts += [] if status.lag_s is None else [f"lag {1000 * status.lag_s:.0f} ms"]
        parts += [f"shedding {', '.join(status.shedding)}"] if status.shedding else []
        parts += [f"{self._lost} messages lost"] if self._lost else []
        return Text.assemble((status.state, f"bold {_STYLES[status.state]}"), "  ", ", ".join(parts))

    def notes(self) -> list[Text]:
        """The equations, the warnings and the error."""
        notes = []
        if self.model is not None:
            lines = law_lines(self.model.models, self.model.systems, self.model.pde)
            notes = [Text(printable(line), "bold") for line in lines]
            notes = notes or [Text("No equation of motion was found" if self.model.final else "No model yet", "dim")]
        if self.status is not None:
            notes += [Text(f"warning: {printable(notice.text)}", "yellow") for notice in self.status.warnings]
            notes += [Text(f"error: {printable(self.status.error)}", "red")] if self.status.error else []
        return notes

    def line(self) -> str:
        parts = [self.headline().plain]
        if self.bins and self.status is not None and self.status.state == "tracking":
            parts.append(f"t = {self.bins[-1].time_s:.1f} s")
            for state in self.bins[-1].compartments:
                parts += [f"{state.label}: ({_mm(state.x_m)}, {_mm(state.y_m)}) mm"] if state.label else []
            for target in self.bins[-1].targets:
                doubt = "" if target.quality == "good" else f" {target.quality}"
                parts.append(f"{printable(target.name)}: ({_mm(target.x_m)}, {_mm(target.y_m)}) mm{doubt}")
        return "  ".join(parts)

    def __rich__(self) -> RenderableType:
        if not self.bins:
            return Group(self.headline(), *self.notes())
        table = Table(f"t = {self.bins[-1].time_s:.2f} s", "x (mm)", "y (mm)", "quality", "", box=None)
        history = [_states(message) for message in islice(reversed(self.bins), 0, _TRACE_BINS, _TRACE_STEP)]
        history.reverse()
        for name, state in history[-1].items():
            x, y = (f"{_mm(value):>7} ± {_mm(sigma)}" for value, sigma in _axes(state))
            table.add_row(
                Text(printable(name)), x, y, state.quality, _trace([past[name] for past in history if name in past])
            )
        return Group(self.headline(), table, *self.notes())


def _states(message: DisplacementMessage) -> dict[str, CompartmentState | TargetState]:
    compartments = {f"compartment {state.label}": state for state in message.compartments}
    return {**compartments, **{f"target {state.name}": state for state in message.targets}}


def _trace(states: list[CompartmentState | TargetState]) -> str:
    """The recent motion along the axis that has more of it."""
    points = [(state.x_m, state.y_m) for state in states if state.x_m is not None and state.y_m is not None]
    if not points:
        return ""
    values = max(zip(*points, strict=True), key=lambda axis: max(axis) - min(axis))
    low, span = min(values), max(max(values) - min(values), _LEAST_TRACE_M)
    return "".join(_BARS[round((value - low) / span * (len(_BARS) - 1))] for value in values)


def _axes(state: CompartmentState | TargetState) -> tuple[tuple[float | None, float | None], ...]:
    return (state.x_m, state.sigma_x_m), (state.y_m, state.sigma_y_m)


def _mm(metres: float | None) -> str:
    return "?" if metres is None else f"{1000 * metres:.2f}"


def follow(subscriber: Subscriber, view: View, console: Console, until: Callable[[], bool]) -> None:
    """Keep `view` on the screen. Into a file or a pipe, write what has changed, once a second."""
    if console.is_terminal:
        with Live(view, console=console, auto_refresh=False) as live:
            _receive_until(subscriber, view, until, live.refresh, _REFRESH_S)
        return
    shown: list[str] = []

    def write_changes() -> None:
        lines = [view.line(), *(note.plain for note in view.notes())]
        for line in lines:
            if line not in shown:
                print(line, file=console.file, flush=True)
        shown[:] = lines

    _receive_until(subscriber, view, until, write_changes, _LINE_S)


def _receive_until(
    subscriber: Subscriber, view: View, until: Callable[[], bool], show: Callable[[], None], gap_s: float
) -> None:
    shown_at = time.monotonic()
    while not until():
        view.take(subscriber)
        if time.monotonic() - shown_at >= gap_s:
            show()
            shown_at = time.monotonic()
    show()


def print_json(subscriber: Subscriber, view: View, topics: Collection[str], until: Callable[[], bool]) -> None:
    """Each body of `topics` on a line, with `topic` added. An image's pixels are left out."""
    while not until():
        if (received := view.take(subscriber)) and received.message.topic in topics:
            if received.lost:
                print(f"warning: lost {received.lost} {received.message.topic} messages", file=sys.stderr)
            print(json.dumps({"topic": received.message.topic, **json.loads(received.body)}), flush=True)
