"""The scan's clock: each readout's slot and time, from its stamp or else from counting."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Header
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.selection import Line, is_sorted_by_line
from spectrodyn.intake.timing import USUAL_TICKS_MS, CounterSteps, Timing, find_timing
from spectrodyn.settings.root import Settings

WRAP = 0.875
"""A step of a counter by more than this share of its period is an overflow, and not a pause."""
DAY_S = 86400  # a scanner's stamps start again at midnight
_JITTER = 0.05
"""Line spacings. A stamp this near to its slot, beyond its own rounding, is on it."""
_STRETCH = 0.02
"""A relative disagreement between the stamps and the spacing that is worth a warning."""
_AHEAD_S = 0.002
"""How much later than its stamp a readout may be put: 0.1 mm at 50 mm/s."""
_SETTLING = 32
"""Readouts over which the stamps' rounding is averaged after a pause. That leaves a twentieth of a tick."""
_COMPARED_S = 0.6
"""The stretch of time over which coarse stamps are compared with the line count: two frames or so."""


class Clock:
    """Learns the timing from the first readouts. Those, and then all others, go through `place` in order."""

    def __init__(self, opening: Sequence[Line], header: Header, settings: Settings, notices: Notices) -> None:
        if is_sorted_by_line([line.acquisition for line in opening]):
            raise InputError(
                "The readouts come sorted by line: one line runs through all the frames. Give them in the order of "
                "acquisition, or in an MRD file whose time stamps or scan_counter tell that order."
            )
        self._limits = settings.limits
        self._counting = _Counting(opening, settings.input.timing, notices)
        stamps = np.array([line.acquisition.time_stamp for line in opening])
        counted = np.array([self._counting.counted(*pair) for pair in pairwise(opening)], int)
        first = opening[0].acquisition
        readout_ms = first.data.shape[1] * first.dwell_us / 1e3 if 0 < first.dwell_us < 1e3 else 0.0
        counters = CounterSteps(np.diff(stamps), counted, self._counting.strides, _frame_lines(opening), readout_ms)
        timing = find_timing(counters, header, settings.input, notices)
        self.spacing_s = timing.spacing_s
        self.stamps = Stamps(stamps, timing, timing.tick_s, notices) if timing.tick_s else None
        """None if time comes from counting."""
        self.time_s = 0.0
        """The time of the latest readout."""
        watched = not self.stamps and settings.input.timing == "auto"
        self._coarse = _CoarseStamps(self.spacing_s, notices) if watched else None
        self._slot = self._pulses = 0
        self._last: Line | None = None

    def place(self, line: Line) -> tuple[int, float, int]:
        """The readout's slot, its time, and the RF pulses before its own. Lost readouts had one, and a pause none."""
        last, self._last = self._last, line
        if last is None:
            return 0, 0.0, 0
        counted = self._counting.counted(last, line)
        if self.stamps:
            slot, time_s = self.stamps.place(line.acquisition.time_stamp, counted)
        else:
            slot = self._slot + self._counting.slots(last, line)
            time_s = slot * self.spacing_s
            if self._coarse and line.acquisition.time_stamp != last.acquisition.time_stamp:
                self._coarse.compare(line.acquisition.time_stamp, time_s)
        if time_s - self.time_s > self._limits.gap_s:
            raise InputError(
                f"Time jumps by {time_s - self.time_s:.4g} s after {self.time_s:.3f} s, past the limit of "
                f'{self._limits.gap_s:g} s. If the stamps are damaged, set input.timing to "order"; if the pause is '
                "real, raise limits.gap_s."
            )
        if time_s > 3600 * self._limits.scan_hours:
            raise InputError(f"The scan exceeds the limit of {self._limits.scan_hours:g} h. Raise limits.scan_hours.")
        self._pulses += min(slot - self._slot, counted) if counted else slot - self._slot
        self._slot, self.time_s = slot, time_s
        return slot, time_s, self._pulses


class Stamps:
    """Snaps stamps to the line spacing. Times leave that grid only as far as the stamps prove that they must."""

    def __init__(self, stamps: np.ndarray, timing: Timing, tick_s: float, notices: Notices) -> None:
        self.tick_s = self._first_tick_s = tick_s
        self._spacing_s, self._exact, self._notices = timing.spacing_s, timing.exact_tick, notices
        self._periods = sorted((2**16, 2**32, round(DAY_S / tick_s)))
        self._stamp, self._elapsed = int(stamps[0]), 0
        self._slot, self._shift_s = 0, 0.0
        self._since_pause, self._off_grid = _SETTLING, False
        """Readouts since the last pause, and whether any pause has been no whole number of slots."""
        # Rounding errors span a tick. The more of that span the first ones show, the better its middle is known.
        errors = stamps[: timing.regular] - stamps[0] - np.arange(timing.regular) * timing.spacing_s / tick_s
        spans = np.maximum.accumulate(errors) - np.minimum.accumulate(errors)
        errors = errors[spans < 1 + _JITTER * timing.spacing_s / tick_s]  # a wider span holds a lost readout
        self._middle = float(errors.max() + errors.min()) / 2
        self._tolerance_s = (1 - min(float(np.ptp(errors)), 1) / 2) * tick_s + _JITTER * timing.spacing_s

    def time_of(self, stamp: int) -> float:
        """The time of a stamp near the latest readout's, such as a waveform's."""
        return (self._elapsed + self._step(stamp)) * self.tick_s

    def place(self, stamp: int, counted: int) -> tuple[int, float]:
        """The next readout's slot and time. The counters put it `counted` slots after the last."""
        spacing_s, step = self._spacing_s, self._step(stamp)
        if step * self.tick_s < -2 * spacing_s - self.tick_s:
            raise InputError(
                f"The time stamps go back by {-step * self.tick_s:.4g} s after {self._slot * spacing_s:.3f} s. "
                'Give one scan, in the order of acquisition, or set input.timing to "order" to ignore the stamps.'
            )
        self._stamp, self._elapsed = stamp, self._elapsed + step
        stamped_s = (self._elapsed - self._middle) * self.tick_s
        late_s = stamped_s - (self._slot + 1) * spacing_s - self._shift_s
        if counted <= 1 and abs(late_s) <= self._tolerance_s and self._since_pause >= _SETTLING:
            self._slot += 1  # the usual case: nothing is lost, and no pause is being averaged
            return self._slot, self._slot * spacing_s + self._shift_s
        lost = self._lost(late_s, counted - 1)
        paused = self._exact and late_s > self._tolerance_s + self.tick_s / 8 and not lost == counted - 1 > 0
        late_s -= lost * spacing_s
        earliest = self._slot + 1
        self._slot += 1 + lost
        self._since_pause = 1 if paused else self._since_pause + 1
        settling = self._since_pause <= _SETTLING
        self._off_grid |= settling and abs(late_s) > self._tolerance_s
        if settling and self._off_grid:
            self._follow(late_s / self._since_pause, stamped_s, earliest)  # a running mean of the stamps' offsets
        elif abs(late_s) > self._tolerance_s:
            self._follow(late_s - np.sign(late_s).item() * self._tolerance_s, stamped_s, earliest)
        return self._slot, self._slot * spacing_s + self._shift_s

    def _step(self, stamp: int) -> int:
        """Ticks since the latest readout, across midnight or an overflow."""
        step = stamp - self._stamp
        if abs(step) <= WRAP * self._periods[0]:
            return step
        for period in self._periods:
            # An estimated tick gives only an estimated length of the day.
            reach = period * (1 if self._exact or period in (2**16, 2**32) else 1.01)
            if WRAP * period < abs(step) and max(stamp, self._stamp) < reach:
                if reach == period:
                    return step - period if step > 0 else step + period
                return round(self._spacing_s / self.tick_s)
        return step

    def _lost(self, late_s: float, counted: int) -> int:
        if counted > 0 and abs(late_s - counted * self._spacing_s) <= min(self._tolerance_s, late_s):
            return counted
        return round(late_s / self._spacing_s) if late_s > self._tolerance_s else 0

    def _follow(self, excess_s: float, stamped_s: float, earliest: int) -> None:
        ahead_s = 0.0
        if self._exact:
            wanted_s = self._shift_s + excess_s
            move = max(round(wanted_s / self._spacing_s), earliest - self._slot)
            self._slot += move
            wanted_s -= move * self._spacing_s
            self._shift_s = max(wanted_s, -0.499 * self._spacing_s)
            # After a pause the slot may have been rounded up. That is no reason to doubt the tick.
            ahead_s = self._shift_s - wanted_s
            excess_s = min(self._spacing_s - ahead_s, 0.0)
        # What is left means that the tick is an estimate, or that lines come faster than slots can.
        self.tick_s *= 1 - excess_s / max(stamped_s, 32 * self._spacing_s)
        if abs(self.tick_s / self._first_tick_s - 1) > _STRETCH or ahead_s > _AHEAD_S + self._tolerance_s:
            self._notices.doubt(
                "stamps_drift",
                f"The time stamps no longer fit lines {1e3 * self._spacing_s:.4g} ms apart, so times and the "
                "equation may be wrong. Use a sequence with one constant TR, and flag its navigators.",
            )


class _CoarseStamps:
    """Stamps that are too coarse to place a readout still show, over a second, whether the counted time is right."""

    def __init__(self, spacing_s: float, notices: Notices) -> None:
        self._spacing_s, self._notices = spacing_s, notices
        self._start: tuple[int, float] | None = None

    def compare(self, stamp: int, time_s: float) -> None:
        """Take the first readout that has a new stamp. Its time is known to within about a line."""
        if self._start is None or stamp < self._start[0]:
            self._start = (stamp, time_s)
        ticks, counted_s = stamp - self._start[0], time_s - self._start[1]
        if counted_s < _COMPARED_S:
            return
        self._start = (stamp, time_s)
        allowed_s = _STRETCH * counted_s + 2 * self._spacing_s
        if all(abs(ticks * tick_ms / 1e3 - counted_s) > allowed_s for tick_ms in (*USUAL_TICKS_MS, 100, 1000)):
            self._notices.doubt(
                "stamps_disagree",
                f"The coarse time stamps advance by {ticks} ticks while the line count × TR gives {counted_s:.3g} s, "
                "which fits no usual tick. There may be pauses between the frames, or the TR may be wrong. Store a "
                'stamp for each readout, or give --tr-ms. If the stamps mean nothing, set input.timing to "order".',
            )


class _Counting:
    """Slots between readouts without stamps.

    philips_to_ismrmrd's scan_counter also jumps where no time passes, so a jump counts as lost readouts only if the
    line order is broken at the same place.
    """

    def __init__(self, opening: Sequence[Line], timing: str, notices: Notices) -> None:
        self._timing, self._notices = timing, notices
        pairs = list(pairwise(opening))
        self._count_stride = _usual([after.ordinal - before.ordinal for before, after in pairs])
        self._counter_stride = _usual([_counter_step(before.acquisition, after.acquisition) for before, after in pairs])
        self.strides = (self._count_stride, self._counter_stride)
        steps = [(a.acquisition.line, b.acquisition.line) for a, b in pairs if self.counted(a, b) <= 1]
        # A repeating order gives each line one successor, every time.
        repeating = len(steps) > len(set(steps)) == len(dict(steps))
        self._next = dict(steps) if repeating else {}
        self._previous = {after: before for before, after in self._next.items()}
        self._period = len({line.acquisition.line for line in opening})

    def counted(self, before: Line, after: Line) -> int:
        """Slots from one readout to the next according to scan_counter."""
        return round(_counter_step(before.acquisition, after.acquisition) / self._counter_stride)

    def slots(self, before: Line, after: Line) -> int:
        arrived = max(round((after.ordinal - before.ordinal) / self._count_stride), 1)
        if self._timing == "order":
            return arrived
        counted, first, second = self.counted(before, after), before.acquisition, after.acquisition
        if self._timing == "counter":
            return max(counted, 1)
        if after.blank:
            self._notices.doubt(
                "zero_lines_time",
                "No time stamps say whether the zero-filled lines took time. Each is taken to have taken one TR. If "
                'so, set input.timing to "order". If they were never acquired, leave them out of the file.',
            )
        broken = (
            self._next.get(first.line, second.line) != second.line
            or self._previous.get(second.line, first.line) != first.line
        )
        if counted > arrived:
            frames = counted // self._period
            if broken or (counted % self._period == 1 and second.repetition - first.repetition >= frames):
                return counted
            if not self._next:
                self._notices.doubt(
                    "counter_jumps",
                    "scan_counter jumps, and there are no time stamps to say whether time passed. It is taken that "
                    'none did. If readouts were lost, set input.timing to "counter".',
                )
        elif broken and arrived == 1:
            self._notices.doubt(
                "order_broken",
                f"The line order changes at readout {after.ordinal}, and neither stamps nor counters show a gap. If "
                "readouts were lost there, all later times are too early. If none were, set input.timing to "
                '"order".',
            )
        return arrived


def _frame_lines(opening: Sequence[Line]) -> int:
    """The readouts of one frame, by the repetition counter, or else by the lines that there are."""
    first = opening[0].acquisition.repetition
    counted = next((index for index, line in enumerate(opening) if line.acquisition.repetition != first), 0)
    return counted or len({line.acquisition.line for line in opening})


def _counter_step(before: Acquisition, after: Acquisition) -> int:
    """The step of a counter of 16 or 32 bits. One that goes back, or restarts, gives 0."""
    period = 2**16 if before.scan_counter < 2**16 and after.scan_counter < 2**16 else 2**32
    step = (after.scan_counter - before.scan_counter) % period
    return step if step < period // 2 else 0


def _usual(steps: list[int]) -> int:
    return max(Counter(steps).most_common(1)[0][0], 1) if steps else 1
