"""Targets for the forms whose fields are fixed: each target is a weighted sum of the form's own coordinates."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from spectrodyn.data.events import QUALITIES, Basis, Displacement, Event, Settled, SettledTargets, TargetState
from spectrodyn.data.grid import Bin
from spectrodyn.data.targets import START_S
from spectrodyn.operators.tissue import sample
from spectrodyn.trackers.protocol import Effort, Job, Setup, Tracker
from spectrodyn.trackers.quality import Source, known, live_state


@dataclass(frozen=True)
class Parts:
    """The compartments that a tracker is following."""

    mask: np.ndarray
    """uint8 labels on the grid."""
    labels: tuple[int, ...]
    start_m: np.ndarray | None = None
    """[compartment, (x, y)]: the mean over the first `START_S`. None if the first bins that settle are to give it."""


class PartsTracker(Tracker, Protocol):
    @property
    def parts(self) -> Parts:
        """It may be read once there is an estimate."""


def translations(parts: Parts, pixel_m: tuple[float, float], id: int) -> Basis:
    """The fields that move each compartment along x and along y."""
    inside = parts.mask == np.array(parts.labels)[:, None, None]
    fields = np.einsum("cyx,ab->cabyx", inside, np.eye(2)).reshape(-1, 2, *parts.mask.shape).astype(np.float32)
    return Basis(tuple(f"compartment_{label}_{axis}" for label in parts.labels for axis in "xy"), fields, pixel_m, id)


class WithTargets:
    """A `Tracker` that adds the basis, the coordinates and the targets to another's events."""

    def __init__(self, tracker: PartsTracker, setup: Setup) -> None:
        self.tracker, self._setup = tracker, setup
        self._names = tuple(target.name for target in setup.targets)
        self._parts: Parts | None = None
        self._basis: Basis | None = None
        self._rigid = True
        self._weights: np.ndarray
        """[coordinate, target, (x, y)]"""
        self._on_edge: np.ndarray
        """[target]: whether it is a point between two compartments, which may move with either."""
        self._early: list[np.ndarray] = []
        self._start_m: np.ndarray | float = np.nan
        """[coordinate]"""

    def add(self, bin: Bin, effort: Effort) -> list[Event]:
        return self._completed(self.tracker.add(bin, effort))

    def rest(self) -> list[Event]:
        return self._completed(self.tracker.rest())

    def job(self, discover: bool = True) -> Job | None:
        return self.tracker.job(discover)

    def apply(self, outcome: Any) -> list[Event]:
        return self._completed(self.tracker.apply(outcome))

    def finish(self, discover: bool = True) -> list[Event]:
        return self._completed(self.tracker.finish(discover))

    def _completed(self, events: list[Event]) -> list[Event]:
        completed: list[Event] = []
        for event in events:
            if isinstance(event, Basis):
                self._rigid = False
                self._use(event)
            elif isinstance(event, Displacement):
                completed += self._follow_parts()
                event = self._live(event)
            elif isinstance(event, Settled):
                completed += self._follow_parts()
                event = self._final(event)
            completed.append(event)
        return completed

    def _follow_parts(self) -> list[Basis]:
        """A new basis if the compartments have changed."""
        before, parts = self._parts, self.tracker.parts
        if not self._rigid or parts is before:
            return []
        self._parts = parts
        if parts.start_m is not None:
            self._start_m = parts.start_m.ravel()
        if before is not None and before.labels == parts.labels and np.array_equal(before.mask, parts.mask):
            return []
        basis = translations(parts, self._setup.grid.pixel_m, 0 if self._basis is None else self._basis.id + 1)
        self._use(basis)
        return [basis]

    def _use(self, basis: Basis) -> None:
        fields = basis.fields.reshape(-1, *basis.fields.shape[2:])
        means = [sample(fields, target.points_px).mean(axis=0) for target in self._setup.targets]
        self._basis, self._weights = basis, np.reshape(means, (len(means), len(basis.names), 2)).swapaxes(0, 1)
        points = np.array([len(target.points_px) == 1 for target in self._setup.targets], bool)
        self._on_edge = self._rigid & points & (self._weights[:, :, 0].max(axis=0) < 0.99)

    def _mix(self, values: np.ndarray) -> np.ndarray:
        """[..., target, (x, y)] from values [..., coordinate]. An unknown one matters only where it has weight."""
        return np.where(self._weights != 0, values[..., None, None] * self._weights, 0).sum(axis=-3)

    def _live(self, event: Displacement) -> Displacement:
        assert self._basis is not None
        if not self._rigid:
            position_m = self._mix(np.array(event.coordinates, float) - self._start_m)
            quality = max((state.quality for state in event.compartments), key=QUALITIES.index)
            rows = np.pad(position_m, ((0, 0), (0, 4)), constant_values=np.nan).tolist()
            targets = tuple(live_state(name, row, quality) for name, row in zip(self._names, rows, strict=True))
            return replace(event, targets=targets, basis_id=self._basis.id)
        q = np.array([value for state in event.compartments for value in (state.x_m, state.y_m)], float) - self._start_m
        targets = self._rigid_targets(event) if self._names else ()
        return Displacement(event.bin, event.time_s, event.compartments, targets, self._basis.id, (*known(q.tolist()),))

    def _rigid_targets(self, event: Displacement) -> tuple[TargetState, ...]:
        """Compartments' errors are taken as fully correlated, which errs on the safe side."""
        states = event.compartments
        now = [[(s.x_m, s.y_m), (s.vx_m_s, s.vy_m_s), (s.sigma_x_m, s.sigma_y_m)] for s in states]
        ahead = [[pair for f in s.forecast for pair in ((f.x_m, f.y_m), (f.sigma_x_m, f.sigma_y_m))] for s in states]
        values = np.array([a + b for a, b in zip(now, ahead, strict=True)], float).swapaxes(0, 1)
        values = values.reshape(len(values), -1)
        values[0] -= self._start_m
        values[3::2] -= self._start_m
        targets = []
        rows = self._mix(values).swapaxes(0, 1).reshape(len(self._names), -1).tolist()
        for name, row, shares, on_edge in zip(
            self._names, rows, self._weights[::2, :, 0].T, self._on_edge, strict=True
        ):
            quality = min((s.quality for s, w in zip(states, shares, strict=True) if w), key=QUALITIES.index)
            quality = "suspect" if on_edge and quality == "good" else quality
            forecast = states[shares.argmax()].forecast
            source: Source = forecast[0].source if forecast else "linear"
            targets.append(live_state(name, row, quality, [each.horizon_s for each in forecast], source))
        return tuple(targets)

    def _final(self, settled: Settled) -> Settled:
        bins = len(settled.time_s)
        q = settled.position_m.reshape(bins, -1) if self._rigid else settled.coordinates
        assert q is not None
        if (self._parts is None or self._parts.start_m is None) and settled.time_s[0] < START_S:
            self._early.append(q[settled.time_s < START_S])
            self._start_m = np.ma.masked_invalid(np.concatenate(self._early)).mean(axis=0).filled(np.nan)
        position_m = self._mix(q - self._start_m)
        sigma_m = self._mix(settled.sigma_m.reshape(bins, -1)) if self._rigid else np.full_like(position_m, np.nan)
        quality = np.where(np.isfinite(position_m).all(axis=2), np.array(settled.quality)[:, None], "unknown")
        quality = np.where(self._on_edge & (quality == "good"), "suspect", quality)
        targets = SettledTargets(self._names, position_m, sigma_m, quality) if self._names else None
        return replace(settled, coordinates=q - self._start_m if self._rigid else q, basis=self._basis, targets=targets)
