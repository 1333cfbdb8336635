"""The line spacing and the time stamps' tick, neither of which a header states reliably.

Stamps give the ticks from line to line. The header gives TR and `echo_spacing`, and a TR may span a line, the lines of
several slices, a few lines or a frame. The timing is certain where two of these sources agree.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Header
from spectrodyn.intake.notices import Notices
from spectrodyn.settings.input import InputSettings

_SIEMENS_TICK_MS = 2.5  # the unit of Siemens' own stamps, which converters copy
USUAL_TICKS_MS = (_SIEMENS_TICK_MS, 1.0, 0.1, 0.01, 1e-3, 1e-6, 10.0)
"""MRD does not state the stamps' unit. These are tried in turn, the likeliest first."""
_USUAL_SPACINGS_MS = (2.0, 12.0)
"""The range of TR of real-time gradient-echo sequences. It decides between candidates that nothing confirms."""
_SHORTEST_TR_MS, _LONGEST_TR_MS = 0.5, 50.0
"""A shorter TR is more likely in seconds. A longer one is more likely a frame's or a shot's than a line's."""
_LEAST_RATE = 0.4
"""Ticks a line. Coarser stamps cannot show a lost readout."""
_LEAST_REGULAR = 0.55
"""The share of steps that must be alike. Stamps that a converter took from its own clock are less even."""
_ROUNDED_TR = 0.03
"""How far, relatively, a header's TR may be from the stamps' spacing and still identify their tick."""
_NEAR_TR = 0.15
"""The same for a TR in whole milliseconds, or for lines with others between them. That is no longer certain."""
_MOST_SEGMENTS = 32
"""The most lines that a Siemens TR is taken to span. With more, some whole number of them fits any stamps."""


@dataclass(frozen=True)
class Timing:
    """How readouts are placed in time."""

    spacing_s: float
    tick_s: float | None = None
    """None if the stamps are of no use."""
    exact_tick: bool = False
    """Whether the stamps overrule the spacing when the two drift apart. If not, the tick is an estimate."""
    regular: int = 0
    """The number of readouts before the first uneven step."""


@dataclass(frozen=True)
class CounterSteps:
    """The steps of the first readouts' stamps and counters."""

    steps: np.ndarray
    """The differences of their stamps."""
    counted: np.ndarray
    """The line spacings in each step, according to scan_counter."""
    strides: tuple[int, int]
    """The readouts of all slices and echoes for each tracked one, by their count and by scan_counter."""
    frame_lines: int
    readout_ms: float
    """The duration of one readout, or 0 if it is not stated."""


class _Candidate(NamedTuple):
    """A line spacing and a tick that fit the stamps."""

    spacing_ms: float
    tick_ms: float
    exact: bool = True
    certain: bool = True


def find_timing(counters: CounterSteps, header: Header, settings: InputSettings, notices: Notices) -> Timing:
    """Weigh the sources of time against each other, and warn if they leave a doubt."""
    regular = _regular(counters)
    rate = float(counters.steps[regular].mean()) if regular.any() else 0.0
    even = regular.sum() >= _LEAST_REGULAR * np.count_nonzero(counters.counted <= 1)
    if settings.timing in ("auto", "stamps") and rate >= _LEAST_RATE and (even or settings.timing == "stamps"):
        runs = 1 + np.count_nonzero(regular[1:] & ~regular[:-1])
        # Each run's length is rounded to a tick. With periodic gaps all may err alike; many short ones average out.
        error = max(1.5 * np.sqrt(runs) / regular.sum(), min(runs / regular.sum(), 0.06 * rate))
        least = rate - runs / regular.sum() if np.ptp(counters.steps[regular]) else rate
        stamps = _StampRate(rate, error + 1e-4 * rate, least, counters, header, settings)
        candidate = stamps.by_user(settings.tr_ms) if settings.tr_ms else stamps.by_header()
        if candidate.exact or rate >= 1 or settings.timing == "stamps":
            stamps.report(candidate, notices)
            first_uneven = 1 + int(np.append(regular, False).argmin())
            return Timing(candidate.spacing_ms / 1e3, candidate.tick_ms / 1e3, candidate.exact, first_uneven)
    if settings.timing == "stamps":
        raise InputError('The time stamps do not run, or are too coarse. Set input.timing to "auto".')
    if counters.steps.any() and settings.timing == "auto":
        notices.add("stamps_unused", "The time stamps are too coarse or uneven to use. Time is the line count × TR.")
    return Timing((settings.tr_ms or _unconfirmed_spacing(counters, header, notices)) / 1e3)


def _stated_spacings(header: Header) -> list[float]:
    """The header's candidates in ms, the likelier first."""
    stated = [value for value in (header.tr_ms, header.echo_spacing_ms) if value and 1e-4 <= value <= 1e5]
    stated = [1e3 * value if value < _SHORTEST_TR_MS else value for value in stated]
    return stated[::-1] if stated and stated[0] > _LONGEST_TR_MS else stated


def _unconfirmed_spacing(counters: CounterSteps, header: Header, notices: Notices) -> float:
    """The line spacing in ms by the header alone."""
    if not (stated := _stated_spacings(header)):
        raise InputError(
            "The scan has neither a TR that is a number nor usable time stamps. Give --tr-ms (input.tr_ms)."
        )
    spacing = stated[0]
    if spacing > _LONGEST_TR_MS and spacing / counters.frame_lines >= _USUAL_SPACINGS_MS[0]:
        spacing /= counters.frame_lines
    if spacing not in (header.tr_ms, header.echo_spacing_ms) or not counters.readout_ms <= spacing <= _LONGEST_TR_MS:
        notices.doubt(
            "long_tr" if stated[0] > _LONGEST_TR_MS else "short_tr",
            f"The header's TR of {header.tr_ms or stated[0]:g} ms is not one line's: it may be a frame's, or in "
            f"another unit. No time stamps tell. Lines are taken to be {spacing:.4g} ms apart, and the equation "
            "depends on this. Give the time from line to line with --tr-ms.",
        )
    return spacing


def _regular(counters: CounterSteps) -> np.ndarray:
    """Marks the steps that are one line spacing."""
    steps = counters.steps
    forward = (counters.counted <= 1) & (steps >= 0)
    if not forward.any():
        return forward
    usual = np.quantile(steps[forward], 0.4, method="lower")  # below the median, since gaps only lengthen steps
    regular = forward & (np.abs(steps - usual) <= max(1, usual / 4))
    within = regular & (np.arange(1, len(steps) + 1) % counters.frame_lines > 0)
    return regular & (steps <= steps[within].max()) if within.any() else regular  # without short pauses after frames


class _StampRate:
    """Stamps that advance by `rate` ± `error` ticks a line.

    A spacing that only they give is taken from their `least` rate. The clock can leave a slot empty to keep up with
    the stamps, but cannot put two readouts into one.
    """

    def __init__(
        self, rate: float, error: float, least: float, counters: CounterSteps, header: Header, settings: InputSettings
    ) -> None:
        self._rate, self._error, self._least = rate, error, max(least, (1 - _ROUNDED_TR) * rate)
        self._counters, self._header, self._settings = counters, header, settings
        self._stated = _stated_spacings(header)
        self._ticks = (settings.tick_ms,) if settings.tick_ms else USUAL_TICKS_MS

    def by_user(self, tr_ms: float) -> _Candidate:
        return self._match([tr_ms], self._ticks) or _Candidate(tr_ms, tr_ms / self._rate, exact=False)

    def by_header(self) -> _Candidate:
        stated, counters, rate = self._stated, self._counters, self._rate
        derived = [tr * share for tr in stated for share in (*counters.strides, 1 / counters.frame_lines)]
        derived += [tr / 1e3 for tr in stated if tr > 1e3]  # in microseconds
        if tick := self._settings.tick_ms:
            return self._match(stated + derived, [tick]) or self._by_tick(tick)
        siemens_ms = rate * _SIEMENS_TICK_MS
        segments = [tr / count for tr in stated if 1 <= (count := round(tr / siemens_ms)) <= _MOST_SEGMENTS]
        if self._header.siemens and (found := self._match(stated + derived + segments, [_SIEMENS_TICK_MS])):
            return found
        if found := self._match(stated, self._ticks) or self._match(derived, self._ticks):
            if found.tick_ms <= _SIEMENS_TICK_MS or siemens_ms < _USUAL_SPACINGS_MS[0]:
                return found
            # A tick of 10 ms is as well explained by a TR that spans four lines.
            if found.spacing_ms > _USUAL_SPACINGS_MS[1]:
                return _Candidate(found.spacing_ms / 4, _SIEMENS_TICK_MS, certain=False)
            return found._replace(certain=False)
        if tick := self._tick_by_frames() or self._tick_near(stated, _ROUNDED_TR):
            return self._by_tick(tick)
        of_a_line = bool(stated) and stated[0] <= _LONGEST_TR_MS
        if self._header.siemens:
            return self._by_tick(_SIEMENS_TICK_MS, certain=not of_a_line and siemens_ms <= _USUAL_SPACINGS_MS[1])
        if of_a_line and not (tick := self._tick_near(stated, _NEAR_TR)):
            return _Candidate(stated[0], stated[0] / rate, exact=False, certain=False)
        usual = math.sqrt(math.prod(_USUAL_SPACINGS_MS))
        likeliest = min(USUAL_TICKS_MS, key=lambda tick: abs(math.log(rate * tick / usual)))
        tick = tick or (_SIEMENS_TICK_MS if siemens_ms <= _USUAL_SPACINGS_MS[1] else likeliest)
        return self._by_tick(tick, certain=False)

    def report(self, candidate: _Candidate, notices: Notices) -> None:
        """Refuse a senseless candidate, and warn of one that is not certain."""
        spacing, tick, given = candidate.spacing_ms, candidate.tick_ms, self._settings
        if not 0.05 <= spacing <= 1e4:
            raise InputError(f"The time stamps put lines {spacing:.3g} ms apart. Give --tr-ms (input.tr_ms).")
        if given.tr_ms:
            own = self.by_header()
            if own.certain and abs(own.spacing_ms / spacing - 1) > max(0.01, 2 * self._error / self._rate):
                notices.doubt(
                    "tr_contradicted",
                    f"The given TR of {spacing:g} ms is used, but the time stamps put the tracked lines "
                    f"{own.spacing_ms:.4g} ms apart. Leave --tr-ms out, or, if the stamps are wrong, set input.timing "
                    'to "order".',
                )
        elif not candidate.certain or (spacing < self._counters.readout_ms and not given.tick_ms):
            notices.doubt(
                "tick_assumed",
                f"The header's TR does not confirm the time stamps. Lines are taken to be {spacing:.4g} ms apart, and "
                f"a stamp's tick to be {tick:.4g} ms. The TR may be a frame's or rounded, or navigators may lack their "
                "flag. The equation depends on this: give --tr-ms or input.tick_ms.",
            )
        elif self._header.siemens and tick != _SIEMENS_TICK_MS and not given.tick_ms:
            notices.add(
                "tick_differs",
                f"The header says Siemens, but its TR shows that the time stamps count ticks of {tick:g} ms, not of "
                "2.5 ms. If the TR is wrong instead, set input.tick_ms.",
            )

    def _by_tick(self, tick_ms: float, certain: bool = True) -> _Candidate:
        return _Candidate(float(self._least * tick_ms), tick_ms, certain=certain)

    def _match(self, spacings: list[float], ticks: tuple[float, ...] | list[float]) -> _Candidate | None:
        pairs = ((spacing, tick) for tick in ticks for spacing in spacings)
        return next((_Candidate(*pair) for pair in pairs if self._fits(pair[0] / pair[1])), None)

    def _fits(self, rate: float) -> bool:
        """Whether the stamps can have this rate. Regular gaps bias their mean step, but leave them on its lattice."""
        if abs(rate - self._rate) <= self._error:
            return True
        steps, counted = self._counters.steps, self._counters.counted
        slots = np.where(counted > 1, counted, np.where(steps > rate + 1, np.round(steps / rate), 1))
        return bool(abs(rate / self._rate - 1) <= 2 * _NEAR_TR and np.ptp(np.cumsum(steps - rate * slots)) <= 1)

    def _tick_near(self, spacings: list[float], within: float) -> float | None:
        pairs = ((spacing, tick) for tick in self._ticks for spacing in spacings)
        return next((tick for spacing, tick in pairs if abs(self._rate * tick / spacing - 1) <= within), None)

    def _tick_by_frames(self) -> float | None:
        """The tick with which TR is the time from frame to frame, or its mean for a line, with a pause included."""
        lines = self._counters.frame_lines
        ticks = int(self._counters.steps[:lines].sum())
        periods = [period for tr in self._stated for period in (tr, tr * lines)]
        fitting = (tick for tick in self._ticks for period in periods if abs(period / tick - ticks) <= 1 + 1e-3 * ticks)
        return next(fitting, None) if len(self._counters.steps) >= lines else None
