"""The forcing and the surrogates, from a CSV or from waveforms, on the scan's clock."""

from collections import deque
from collections.abc import Mapping
from typing import get_args

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import FORCING_WAVEFORM, Header, Waveform, footprint
from spectrodyn.data.signals import Signal
from spectrodyn.intake.clock import Clock
from spectrodyn.intake.notices import Notices
from spectrodyn.settings.input import Surrogate
from spectrodyn.settings.root import Settings

WAVEFORM_NAMES: dict[int, str] = dict(enumerate(get_args(Surrogate)))
_WAVEFORM_IDS = {name: number for number, name in WAVEFORM_NAMES.items()}
_KEPT_S = 120.0
"""History kept by the sliding window: several times what the ξ block looks back."""
_HOLE_S = 0.5
"""A waveform that is missing for longer than this is worth a warning: scanners send one every 20 to 100 ms."""
_DWELL_US = (10.0, 1e7)
"""From 100 kHz to a sample every 10 s. Beyond that the field is in another unit."""
_EARLY_BYTES = 2**24
"""Waveforms kept while there is no clock yet to place them on."""
_FEW_ROWS = 32
"""A CSV with no more rows gives steps or ramps by their corners, and may be as coarse as it likes."""
_LONGEST_CSV_S, _COARSEST_S = 1000.0, 0.25
"""A scan of a second or more, with a forcing at up to 4 kHz, exceeds both when milliseconds are read as seconds."""
_TOO_LONG, _COARSE_S = 200.0, 0.02
"""The same once the scan's length is known: the CSV's length over it, and the step, which is one bin."""


def forcing_id(header: Header, choice: int | str | None) -> int:
    """The id of the waveform that the setting `choice` makes the forcing."""
    if isinstance(choice, int):
        return choice
    name = (choice or "forcing").strip().lower()
    ids = _WAVEFORM_IDS | {"forcing": FORCING_WAVEFORM} | {entry.name.lower(): entry.id for entry in header.waveforms}
    if name not in ids and not name.isdecimal():
        raise InputError(
            "The header describes no waveform with the name in input.forcing_waveform. Give its id, or a name that "
            "`spectrodyn inspect` lists."
        )
    return ids[name] if name in ids else int(name)


class WaveformTimes:
    """Places the successive waveforms of one id on the clock."""

    def __init__(self) -> None:
        self._next_s: float | None = None

    def place(self, waveform: Waveform, clock: Clock) -> tuple[float, float]:
        """The times of its first sample and of the one after its last. Without stamps, the first starts at 0."""
        start_s = self._next_s or 0.0
        if clock.stamps and (waveform.time_stamp or abs(clock.stamps.time_of(0) - clock.time_s) < _HOLE_S):
            stamped_s = clock.stamps.time_of(waveform.time_stamp)
            if self._next_s is None or abs(stamped_s - start_s) > 1.5 * clock.stamps.tick_s:
                start_s = stamped_s
        self._next_s = start_s + waveform.data.shape[1] * waveform.dwell_us * 1e-6
        return start_s, self._next_s


class _Trace:
    """The samples of one waveform id, in a buffer that grows and forgets in amortised constant time."""

    def __init__(self, kept_s: float) -> None:
        self.times = WaveformTimes()
        self.end_s = -np.inf
        self._kept_s = kept_s
        self._buffer = np.empty((2, 0))
        self._size = 0

    def extend(self, time_s: np.ndarray, values: np.ndarray) -> None:
        """Append the samples that are later than the last."""
        if time_s[0] <= self.end_s:
            time_s, values = time_s[time_s > self.end_s], values[time_s > self.end_s]
        if not (count := len(time_s)):
            return
        if self._size + count > self._buffer.shape[1]:
            first = np.searchsorted(self._buffer[0, : self._size], self.end_s - self._kept_s)
            kept = self._buffer[:, first : self._size]
            self._size = kept.shape[1]
            self._buffer = np.empty((2, 2 * (self._size + count)))
            self._buffer[:, : self._size] = kept
        new = slice(self._size, self._size + count)
        self._buffer[0, new], self._buffer[1, new] = time_s, values
        self._size, self.end_s = new.stop, float(time_s[-1])

    def at(self, time_s: np.ndarray) -> np.ndarray:
        return np.interp(time_s, self._buffer[0, : self._size], self._buffer[1, : self._size])


class Drive:
    """Implements `signals.Drive`. A CSV takes the place of the forcing waveform."""

    def __init__(self, header: Header, settings: Settings, forcing: Signal | None, notices: Notices) -> None:
        self._csv, self._notices, self._settings = forcing, notices, settings
        given = settings.input
        self._id = forcing_id(header, given.forcing_waveform)
        own = next((entry.parameters for entry in header.waveforms if entry.id == self._id), {})
        stated = {**header.parameters, **own}
        self._scale = stated.get("forcing_scale") if given.forcing_scale is None else given.forcing_scale
        self._offset = stated.get("forcing_offset", 0.0) if given.forcing_offset is None else given.forcing_offset
        chosen = [_WAVEFORM_IDS[entry] if isinstance(entry, str) else entry for entry in given.surrogates]
        if forcing is None and given.forcing_waveform is not None and self._scale is None:
            chosen.append(self._id)
            notices.add(
                "forcing_unscaled",
                f"Waveform {self._id} has no forcing_scale, so it joins the equation as a signal of unknown gain and "
                "offset. Set input.forcing_scale and input.forcing_offset to have it in m/s².",
            )
        if forcing is None and self._scale == 0:
            notices.doubt(
                "forcing_scale_zero",
                "forcing_scale is 0, so the equation is fitted without the forcing. Gadgetron before 4.7.1 rounds the "
                "header's numbers to six decimals. Give the scale with input.forcing_scale, or use a larger one.",
            )
        self._surrogates = {number: WAVEFORM_NAMES.get(number, f"waveform{number}") for number in chosen}
        self._forced = forcing is None and bool(self._scale) and self._id not in chosen
        self._wanted = self._surrogates | ({self._id: "forcing"} if self._forced else {})
        self._traces: dict[int, _Trace] = {}
        self._early: deque[Waveform] = deque()
        self._early_bytes = 0
        self._clock: Clock | None = None
        self._checked_s = 0.0
        if forcing is not None:
            self._check_time_unit(forcing, _LONGEST_CSV_S, _COARSEST_S)
        if forcing is not None and forcing.time_s[0] > settings.input.forcing_margin_s:
            raise InputError(
                f"The forcing CSV starts at {forcing.time_s[0]:g} s. Time 0 is the first imaging readout: shift the "
                "times, or add rows from 0 on."
            )

    def forcing(self, time_s: np.ndarray) -> np.ndarray | None:
        if self._csv is not None:
            return self._csv.at(time_s)
        trace = self._traces.get(self._id) if self._forced else None
        return None if trace is None or self._scale is None else trace.at(time_s) * self._scale + self._offset

    def surrogates(self, time_s: np.ndarray) -> Mapping[str, np.ndarray]:
        return {name: self._traces[key].at(time_s) for key, name in self._surrogates.items() if key in self._traces}

    def start(self, clock: Clock) -> None:
        """Place the waveforms that came before there was a clock."""
        self._clock = clock
        while self._early:
            self._place(self._early.popleft(), clock)

    def add(self, waveform: Waveform) -> None:
        if waveform.id not in self._wanted:
            if waveform.id == self._id and self._csv is None and self._scale is None:
                self._notices.add(
                    "forcing_unscaled",
                    f"Waveform {self._id} is not used as the forcing, since the header has no forcing_scale. Add that "
                    "user parameter, set input.forcing_scale, or give --forcing.",
                )
        elif not waveform.data.size:
            return
        elif not _DWELL_US[0] <= waveform.dwell_us <= _DWELL_US[1]:
            raise InputError(f"Waveform {waveform.id} has a sample_time_us of {waveform.dwell_us:g}. Set 10 to 1e7.")
        elif self._clock:
            self._place(waveform, self._clock)
        else:
            self._early.append(waveform)
            self._early_bytes += footprint(waveform)
            while self._early_bytes > _EARLY_BYTES:
                self._early_bytes -= footprint(self._early.popleft())

    def reach(self, time_s: float, *, final: bool = False) -> None:
        """Check that the signals cover a scan that has come as far as `time_s`."""
        if self._csv is not None and time_s > self._csv.time_s[-1] + self._settings.input.forcing_margin_s:
            raise InputError(
                f"The forcing CSV ends at {self._csv.time_s[-1]:g} s, but the scan goes on. Add rows up to the scan's "
                "end (zeros, if the forcing has stopped), with times in seconds."
            )
        if final and self._csv is not None:
            self._check_time_unit(self._csv, _TOO_LONG * time_s, _COARSE_S)
        if final or time_s > self._checked_s + _HOLE_S:
            self._checked_s = time_s
            for number in self._wanted:
                if final and number not in self._traces:
                    self._warn(number, "missing", "never came, so the equation is fitted without it")
                elif number in self._traces and time_s > self._traces[number].end_s + (1 if final else 4) * _HOLE_S:
                    self._warn(
                        number, "stopped", f"stops at {self._traces[number].end_s:.2f} s. Its last value is held"
                    )

    def _check_time_unit(self, forcing: Signal, longest_s: float, coarsest_s: float) -> None:
        """Times in a smaller unit than their heading says make a CSV both very long and very coarse."""
        span_s = float(forcing.time_s[-1] - forcing.time_s[0])
        if len(forcing.time_s) > _FEW_ROWS and span_s > longest_s and span_s / len(forcing.time_s) > coarsest_s:
            self._notices.doubt(
                "forcing_time_unit",
                f"The forcing CSV lasts {span_s:.4g} s, with a row every {span_s / len(forcing.time_s):.3g} s. Its "
                "time column may be in milliseconds or microseconds, or count samples. Give the times in seconds, or "
                "name their unit in the heading, as in time_ms. If they are right, cut the file to the scan.",
            )

    def _place(self, waveform: Waveform, clock: Clock) -> None:
        channel = self._settings.input.forcing_channel if waveform.id == self._id else 0
        if channel >= len(waveform.data):
            raise InputError(f"Waveform {waveform.id} has {len(waveform.data)} channels. Lower input.forcing_channel.")
        trace = self._traces.get(waveform.id) or _Trace(_KEPT_S if self._settings.method == "realtime" else np.inf)
        start_s, _ = trace.times.place(waveform, clock)
        if not clock.stamps:
            self._warn(waveform.id, "unstamped", "is taken to start with the first readout, as there are no stamps")
        if abs(start_s - clock.time_s) > self._settings.limits.gap_s:
            self._warn(waveform.id, "misplaced", "is stamped far from the readouts' time, and is left out there")
            return
        if start_s > max(trace.end_s, 0) + _HOLE_S + waveform.dwell_us * 1e-6:
            self._warn(waveform.id, "hole", f"is missing before {start_s:.2f} s, and is interpolated there")
        trace.extend(start_s + np.arange(waveform.data.shape[1]) * (waveform.dwell_us * 1e-6), waveform.data[channel])
        self._traces[waveform.id] = trace

    def _warn(self, number: int, code: str, text: str) -> None:
        name = self._wanted[number]
        self._notices.add(f"{name}_{code}", f"The {name} waveform (id {number}) {text}.")
